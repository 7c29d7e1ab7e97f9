package agent

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"huddle/capture"
	"huddle/internal/wire"
	"huddle/migrate"
)

// slowLook is how long the hypervisor may take to answer before that is a fault.
const slowLook = 5 * time.Second

// moment is how things stood just before a look at the hypervisor. A report vouches for nothing
// later than the moment of its inventory, however long the look took.
type moment struct {
	// number counts looks from 1.
	number     uint64
	echo       string
	ordersFrom uint64
}

// look is one reading of the hypervisor.
type look struct {
	moment
	mustReport bool
	host       migrate.Host
	domains    []migrate.Domain
	err        error
}

// view is the host as the last good look showed it.
type view struct {
	moment
	started   uint64
	inventory *wire.Inventory
	revision  uint64
	busy      float64
	fault     string
	// failedTaps has the devices whose failure has been logged.
	failedTaps map[string]error
}

func (a *Agent) startLook(ctx context.Context, mustReport bool) {
	a.view.started++
	seen := look{moment: moment{a.view.started, a.answers.stamp, a.tickets.oldestAlive()}, mustReport: mustReport}
	a.tasks.Go(func() {
		if seen.host, seen.err = a.hypervisor.Host(ctx); seen.err == nil {
			seen.domains, seen.err = a.hypervisor.Domains(ctx)
		}
		if len(seen.domains) > wire.MaxVMs {
			seen.err = fmt.Errorf("it runs %d VMs, over the limit of %d", len(seen.domains), wire.MaxVMs)
		}
		if ctx.Err() == nil {
			a.looks <- seen
		}
	})
}

func (a *Agent) takeLook(seen look) {
	a.schedule.looking = false
	oldFault, oldRevision := a.view.fault, a.view.revision
	if seen.err != nil {
		a.setFault("cannot read the hypervisor: " + seen.err.Error())
		// A daemon that is starting, or restarting, is worth another try before the next report.
		a.schedule.wantLook(2 * heartbeat)
	} else {
		a.takeInventory(seen)
	}
	if seen.mustReport || a.view.revision != oldRevision || (a.view.fault == "") != (oldFault == "") {
		a.report()
	}
}

func (a *Agent) noteSlowLook(taken time.Duration) {
	if taken >= slowLook && (a.view.fault == "" || a.view.started == 1) {
		a.setFault("the hypervisor does not answer")
	}
}

func (a *Agent) setFault(fault string) {
	// The text of one fault may differ from try to try, as when it holds a port.
	if fault = wire.Clip(fault); a.view.fault == "" {
		delete(a.complained, hypervisorAway)
	}
	a.complain(hypervisorAway, errors.New(fault))
	a.view.fault = fault
}

const hypervisorAway = "waiting for the hypervisor; no VM comes or goes meanwhile"

func (a *Agent) takeInventory(seen look) {
	v := &a.view
	inventory := describeHost(&a.config, seen.host, seen.domains, a.watchTaps(seen.domains))
	if v.fault != "" {
		a.log.Info("the hypervisor answers", "vms", len(inventory.VMs), "cpus", inventory.CPUs,
			"cores", inventory.Cores, "spare_cores", inventory.SpareCores, "memory", inventory.Memory)
	}
	v.moment, v.fault, v.busy = seen.moment, "", 0
	if seen.host.Busy > 0 {
		v.busy = min(seen.host.Busy, 1)
	}
	if !reflect.DeepEqual(inventory, v.inventory) {
		v.inventory = inventory
		v.revision++
		a.announce()
	}
}

// watchTaps takes those of incoming VMs too, so that their first frames here are counted.
func (a *Agent) watchTaps(domains []migrate.Domain) (failed map[string]error) {
	var taps []capture.Tap
	blind := 0
	for _, domain := range domains {
		for _, nic := range domain.NICs {
			if nic.Blind == "" && nic.Device != "" {
				taps = append(taps, capture.Tap{VM: domain.ID, Device: nic.Device, Reversed: nic.Reversed})
			} else {
				blind++
			}
		}
	}
	failed = a.engine.Watch(taps)
	for device, err := range failed {
		if errors.Is(err, capture.ErrPostponed) {
			a.schedule.wantLook(0)
		} else if last := a.view.failedTaps[device]; last == nil || errors.Is(last, capture.ErrPostponed) {
			a.log.Warn("cannot watch a tap; trying again", "device", device, "error", err)
		}
	}
	a.view.failedTaps = failed
	a.stats.watchedTaps, a.stats.blindTaps, a.stats.failedTaps = len(taps)-len(failed), blind, len(failed)
	return failed
}
