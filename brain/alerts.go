package brain

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"huddle/brain/internal/census"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/wire"
)

const (
	// alertsOfAKind bounds the list when the same thing is wrong all over a large cluster.
	alertsOfAKind    = 20
	alertLogInterval = 10 * time.Second
)

type alertList struct {
	alerts []api.Alert
	count  map[api.AlertKind]int
}

func (a *alertList) add(kind api.AlertKind, message string) {
	if a.count[kind]++; a.count[kind] <= alertsOfAKind {
		a.alerts = append(a.alerts, api.Alert{Kind: kind, Message: message})
	}
}

func (l *leader) alerts() []api.Alert {
	list := &alertList{count: map[api.AlertKind]int{}}
	l.alertOnMoves(list)
	l.alertOnBrain(list)
	l.alertOnHosts(list)
	l.alertOnVMs(list)
	l.alertOnRules(list)
	for _, kind := range api.AlertKinds {
		if more := list.count[kind] - alertsOfAKind; more > 0 {
			list.alerts = append(list.alerts, api.Alert{Kind: kind, Message: fmt.Sprintf("and %d more of this kind", more)})
		}
	}
	slices.SortStableFunc(list.alerts, func(a, b api.Alert) int {
		return slices.Index(api.AlertKinds, a.Kind) - slices.Index(api.AlertKinds, b.Kind)
	})
	return list.alerts
}

func (l *leader) alertOnMoves(list *alertList) {
	for _, f := range l.flights {
		if f.inDoubt() {
			list.add(api.AlertInDoubt, fmt.Sprintf("the migration of %s from %s to %s is in doubt, and Huddle leaves the VM alone: %s", f.VM, f.From, f.To, f.Detail))
		}
	}
	if l.resting() {
		list.add(api.AlertFailures, fmt.Sprintf("%d migrations in a row have failed, so moves are paused", l.cfg.Moves.FailureLimit))
	}
	for _, task := range l.ledger.Tasks {
		_, refused := l.refusedSince[task]
		held := l.flightOf(task) == nil && l.rounds.warm && (refused || !l.mayMigrate() || l.awaitsHost(task))
		if len(task.Moves) > 1 && (task.Failures > 0 || held) {
			list.add(api.AlertFailures, "a step on "+strings.Join(hostsOf(task.Moves), ", ")+" is half done; 'huddle plan' shows the moves that will mend it")
		}
	}
	for _, host := range l.ledger.State.Draining {
		for _, stuck := range l.drainStuck[host] {
			list.add(api.AlertDrain, fmt.Sprintf("%s cannot leave %s: %s", stuck.VM, host, stuck.Reason))
		}
	}
}

func (l *leader) alertOnBrain(list *alertList) {
	if fault := l.storeFault(); fault != nil {
		list.add(api.AlertStore, "nothing moves while the store cannot be written: "+fault.Error())
	}
	for _, other := range l.contact.otherBrains {
		list.add(api.AlertSecondBrain, fmt.Sprintf("nothing moves while there is a second brain (%s); stop it, or let both share an etcd store", other))
	}
	for _, member := range l.members {
		if !member.Compatible() {
			list.add(api.AlertIncompatible, fmt.Sprintf("%s %s (release %s) speaks protocols %d to %d, and this brain %d to %d; upgrade the older",
				member.Role, member.Name, member.Release, member.Oldest, member.Version, wire.OldestVersion, wire.Version))
		}
	}
	last := &l.rounds.last
	if last.fault != nil {
		list.add(api.AlertPolicy, last.fault.Error())
	}
	if last.recordFault != nil {
		list.add(api.AlertRecording, "traffic is not being recorded: "+last.recordFault.Error())
	}
	if l.rounds.fellBehind {
		list.add(api.AlertBehind, fmt.Sprintf("the policy is behind: a decision takes longer than the interval of %v. No traffic is lost; raise the interval, or choose a faster policy", l.cfg.Interval.Duration()))
	}
	if l.now.Sub(l.rounds.droppedPairsAt) < time.Hour {
		list.add(api.AlertPairLimit, fmt.Sprintf("more than %d pairs of VMs talk, so the lightest are forgotten; max_pairs raises the limit", l.cfg.MaxPairs))
	}
}

func (l *leader) alertOnHosts(list *alertList) {
	for _, host := range l.census.Hosts() {
		switch why := host.Unsure(l.now); {
		case len(host.Members) > 1:
			list.add(api.AlertDuplicateHost, fmt.Sprintf("two hosts are named %s (%s and %s), and neither gives nor takes VMs; set name in one agent's config",
				host.Name, host.Members[0].ID, host.Members[1].ID))
		case why != "" && l.rounds.warm:
			list.add(api.AlertSilentHost, fmt.Sprintf("%s neither gives nor takes VMs: %s", host.Name, why))
		}
	}
}

func (l *leader) alertOnVMs(list *alertList) {
	for _, vm := range l.view().vms {
		if twin, mac := l.census.Twin(vm); twin != nil && vm.Slot < twin.Slot {
			list.add(api.AlertDuplicateMAC, fmt.Sprintf("%s and %s share the MAC address %v, so neither is counted or moved", vm.Name, twin.Name, mac))
		}
		for _, blind := range vm.Blind {
			list.add(api.AlertUnseen, fmt.Sprintf("traffic of %s on %s is not seen: %s", vm.Name, vm.Host.Name, blind))
		}
		if l.openFlight(vm.ID) != nil {
			continue
		}
		if other := l.otherCopy(vm); other != nil && l.lastingDouble(vm, other) {
			list.add(api.AlertInDoubt, fmt.Sprintf("%s is %s on %s and %s on %s, and Huddle leaves it alone", vm.Name, vm.State, vm.Host.Name, other.State, other.Host.Name))
		} else if vm.State == wire.Stranded && len(vm.Copies) > 0 {
			list.add(api.AlertInDoubt, fmt.Sprintf("a migration left %s paused on %s, and Huddle leaves it alone", vm.Name, vm.Host.Name))
		}
	}
}

// lastingDouble tells a VM on two hosts from a migration of which one host has yet to report the end.
func (l *leader) lastingDouble(vm *census.VM, other *census.Copy) bool {
	migrating := func(state wire.VMState) bool { return state == wire.Incoming || state == wire.Outgoing }
	return !migrating(vm.State) && !migrating(other.State) && other.Host.AsOf.After(vm.Since)
}

func (l *leader) alertOnRules(list *alertList) {
	v := l.view()
	// A together group is apart while it moves, which is no news.
	for _, broken := range l.afterTasks(v).BrokenRules() {
		list.add(api.AlertBrokenRule, broken)
	}
	if !l.rounds.warm {
		return
	}
	for _, warning := range v.bare.UnmatchedPatterns() {
		list.add(api.AlertUnmatched, warning)
	}
	for _, tenant := range l.cfg.Tenants {
		for _, pattern := range tenant.VMs {
			if !slices.ContainsFunc(v.bare.VMs(), func(vm hwmodel.VM) bool { return pattern.Matches(vm.Name) }) {
				list.add(api.AlertUnmatched, fmt.Sprintf("tenant %s: pattern %q matches no VM", tenant.Name, pattern))
			}
		}
	}
}

// alertLog writes each alert to the log when it begins and when it ends.
type alertLog struct {
	at     time.Time
	logged []api.Alert
}

func (l *leader) logAlerts() {
	if l.now.Sub(l.alertLog.at) < min(alertLogInterval, l.cfg.Interval.Duration()) {
		return
	}
	alerts := l.alerts()
	for _, alert := range alerts {
		if !slices.Contains(l.alertLog.logged, alert) {
			l.log.Warn(alert.Message, "alert", alert.Kind)
		}
	}
	for _, alert := range l.alertLog.logged {
		if !slices.Contains(alerts, alert) {
			l.log.Info("no longer so: "+alert.Message, "alert", alert.Kind)
		}
	}
	l.alertLog = alertLog{l.now, alerts}
}
