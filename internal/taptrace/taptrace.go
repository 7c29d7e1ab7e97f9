// Package taptrace watches one VM's tap as an agent would, and prints what it sends as a trace.
package taptrace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/plain"
	"huddle/internal/trace"
)

// Tracer turns the counts of one tap into rows.
type Tracer struct {
	vms    []hwmodel.VM
	sender int
	owners map[hwmodel.MAC]int
	tap    capture.Tap

	rows    *trace.Writer
	notes   io.Writer
	account account
	// lost is set while the device is gone.
	lost bool
}

// New prepares to trace the VM with that name. Rows go to out, and all else to notes.
func New(cluster *hwmodel.Cluster, vm string, out, notes io.Writer) (*Tracer, error) {
	t := &Tracer{vms: cluster.VMs(), owners: map[hwmodel.MAC]int{}, rows: trace.NewWriter(out), notes: notes}
	if t.sender = slices.IndexFunc(t.vms, func(candidate hwmodel.VM) bool { return candidate.Name == vm }); t.sender < 0 {
		return nil, input.Errorf("the cluster file has no VM named %q", vm)
	}
	for owner := range t.vms {
		for _, mac := range t.vms[owner].MACs {
			t.owners[mac] = owner
		}
	}
	return t, nil
}

// Run prints a row for each peer at each interval, and the last counts once ctx ends. It closes the engine.
func (t *Tracer) Run(ctx context.Context, engine capture.Engine, device Device, interval time.Duration) error {
	defer engine.Close()
	t.tap = capture.Tap{VM: t.vms[t.sender].ID, Device: device.Name, Reversed: device.Macvtap}
	engine.Know(capture.Addresses{MACs: slices.Collect(maps.Keys(t.owners))}, capture.Addresses{})
	if err := t.watch(engine); err != nil {
		return fmt.Errorf("cannot watch %s: %w", device.Name, err)
	}
	if len(t.owners) == len(t.vms[t.sender].MACs) {
		t.note("warning: no other VM in the cluster file has a mac, so the trace will have no rows")
	}
	t.note("attached to %s with %s: counting what %s sends, until interrupted", device, engine.Name(), t.vms[t.sender].Name)
	if err := t.rows.Flush(); err != nil {
		return err
	}

	// Times follow the monotonic clock, since a trace may not run backwards.
	start := time.Now()
	now := func() time.Time { return start.Add(time.Since(start)).Truncate(time.Millisecond) }
	// However long the interval, a device that comes back is found within a second.
	ticksPerRow := int64((interval-1)/time.Second) + 1
	ticker := time.NewTicker(interval / time.Duration(ticksPerRow))
	defer ticker.Stop()
	for tick := int64(1); ; tick++ {
		select {
		case <-ticker.C:
			if t.follow(engine); tick%ticksPerRow != 0 {
				continue
			}
			if err := t.print(engine, now()); err != nil {
				return err
			}
		case <-ctx.Done():
			// Closing first leaves no frame between the last counts and the end.
			err := errors.Join(engine.Close(), t.print(engine, now()))
			t.account.print(t.notes)
			return err
		}
	}
}

func (t *Tracer) watch(engine capture.Engine) error {
	return engine.Watch([]capture.Tap{t.tap})[t.tap.Device]
}

// follow attaches again to a device that has come back, as when its VM restarts.
func (t *Tracer) follow(engine capture.Engine) {
	err := t.watch(engine)
	switch {
	case err != nil && !t.lost:
		t.note("warning: %v; waiting for it", err)
	case err == nil && t.lost:
		t.note("attached to %s again", t.tap.Device)
	}
	t.lost = err != nil
}

func (t *Tracer) print(engine capture.Engine, now time.Time) error {
	all, failure := engine.Drain()
	byPeer := map[int]hwmodel.Bytes{}
	for _, sent := range all {
		for mac, size := range sent.Direct {
			switch peer, known := t.owners[mac]; {
			case !known:
				t.account.addStranger(mac, size)
			case peer == t.sender:
				t.account.itself += size
			default:
				t.account.peers += size
				byPeer[peer] += size
			}
		}
		t.account.other += sent.Other
		if sent.DroppedFrames > 0 && t.account.dropped == 0 {
			t.note("warning: the kernel is dropping frames before they are counted; the guest loses none")
		}
		t.account.dropped += sent.DroppedFrames
	}
	for _, peer := range slices.Sorted(maps.Keys(byPeer)) {
		if err := t.rows.Write(now, t.vms[t.sender].Name, t.vms[peer].Name, byPeer[peer]); err != nil {
			return err
		}
	}
	return errors.Join(t.rows.Flush(), failure)
}

func (t *Tracer) note(format string, args ...any) {
	fmt.Fprintln(t.notes, plain.Text(fmt.Sprintf(format, args...)))
}
