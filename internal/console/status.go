package console

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"huddle/internal/api"
	"huddle/internal/table"
)

// What a status shows unless asked for all.
const (
	maxHosts        = 30
	maxAlertsOfKind = 5
)

var modeNotes = map[api.Mode]string{
	api.DryRun:    "moves are planned, and nothing moves",
	api.Approve:   "each plan waits for 'huddle approve'",
	api.Automatic: "moves that pay start by themselves",
}

// Status writes a brain's state. Unless all is set, it keeps a large cluster to about a screen.
func (p *Printer) Status(s api.Status, all bool) {
	role := "leading"
	if !s.Leading {
		role = "standby"
	}
	p.field("Brain", "%s, %s, release %s", s.Brain, role, s.Release)
	if !s.Leading {
		p.field("Leader", "%s", cmp.Or(s.Leader, "none; nothing moves until a brain leads"))
	}
	p.field("Mode", "%s", joined(string(s.Mode), modeNotes[s.Mode]))
	p.field("Policy", "%s", joined(s.Policy, s.PolicyNote))
	p.Holds(s.Holds)
	if !s.Leading {
		return
	}
	p.traffic(s)
	p.field("Moves", "%d running, %d waiting; %d done, %d failed", s.Moves.Running, s.Moves.Waiting, s.Moves.Done, s.Moves.Failed)
	pairs := count(s.Pairs, "talking pair")
	if s.PairsDropped > 0 {
		pairs += fmt.Sprintf(" (%s light ones dropped at the limit of %s)",
			humanize.Comma(s.PairsDropped), humanize.Comma(int64(s.PairLimit)))
	}
	p.field("Cluster", "%s, %s, %s", count(len(s.Hosts), "host"), count(s.VMs, "VM"), pairs)
	if len(s.Hosts) > maxHosts {
		p.hostSummary(s.Hosts)
	}
	p.alerts(s.Alerts, all)
	p.gap()
	p.hosts(s.Hosts, all)
}

// Holds writes the reasons why no move can start.
func (p *Printer) Holds(holds []string) {
	for _, hold := range holds {
		p.field("On hold", "%s", hold)
	}
}

func (p *Printer) traffic(s api.Status) {
	t := s.Traffic
	p.field("Traffic", "%s between hosts, %s within hosts", t.CrossHost, t.SameHost)
	if t.Routed > 0 {
		p.field("Routed", "%s between VMs goes through a router", t.Routed)
	}
	if t.Planned.String() != t.CrossHost.String() {
		p.field("Plan", "would make it %s between hosts; see 'huddle plan'", t.Planned)
	}
	if s.Mode == api.DryRun {
		p.field("Dry run", "its moves would have saved %s so far, net of migrations", t.DryRunSavedBytes)
	}
	if t.MigrationBytes > 0 || t.SavedBytes != 0 {
		p.field("Saved", "%s so far, net of %s of migrations; without them %s would cross hosts",
			t.SavedBytes, t.MigrationBytes, t.Baseline)
	} else if s.Mode != api.DryRun {
		p.field("Saved", "nothing yet")
	}
}

func (p *Printer) hostSummary(hosts []api.Host) {
	states, engines, dropped := map[string]int{}, map[string]int{}, uint64(0)
	for _, host := range hosts {
		states[string(host.State)]++
		engines[cmp.Or(host.Engine, "unknown")]++
		dropped += host.DroppedFrames
	}
	p.field("Hosts", "%s", tally(states))
	p.field("Capture", "%s; %d frames dropped", tally(engines), dropped)
}

func tally(counts map[string]int) string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, fmt.Sprint(counts[name], " ", name))
	}
	return strings.Join(parts, ", ")
}

// alerts shortens each kind by itself, so that a flood of one cannot hide another.
func (p *Printer) alerts(alerts []api.Alert, all bool) {
	if len(alerts) == 0 {
		return
	}
	t, seen, hidden := table.New("ALERT", "MESSAGE"), map[api.AlertKind]int{}, 0
	for _, alert := range alerts {
		if seen[alert.Kind]++; all || seen[alert.Kind] <= maxAlertsOfKind {
			t.Add(string(alert.Kind), alert.Message)
		} else {
			hidden++
		}
	}
	p.gap()
	p.table(t)
	if hidden > 0 {
		p.linef("%d more of these kinds; --all lists them.", hidden)
	}
}

// concern ranks a host by how much it needs an operator's eye.
func concern(host api.Host) int {
	switch {
	case host.State == api.HostSilent, host.State == api.HostFrozen:
		return 3
	case host.State != api.HostReady:
		return 2
	case host.DroppedFrames > 0, host.EngineNote != "", host.Note != "":
		return 1
	default:
		return 0
	}
}

func (p *Printer) hosts(hosts []api.Host, all bool) {
	if len(hosts) == 0 {
		p.linef("No agent has reported yet. Start huddle-agent on each host; 'huddle doctor' there says what is missing.")
		return
	}
	shown := hosts
	if !all && len(hosts) > maxHosts {
		shown = slices.DeleteFunc(slices.Clone(hosts), func(host api.Host) bool { return concern(host) == 0 })
		slices.SortStableFunc(shown, func(a, b api.Host) int { return concern(b) - concern(a) })
		shown = shown[:min(len(shown), maxHosts)]
	}
	t := table.New("HOST", "STATE", "VMS", "CORES", "MEMORY", "CPU", "ENGINE", "DROPPED", "NOTE").AlignRight(2, 3, 4, 5, 7)
	for _, h := range shown {
		t.Add(h.Name, string(h.State), strconv.Itoa(h.VMs), fmt.Sprintf("%d/%d", h.UsedCores, h.Cores+h.SpareCores),
			h.UsedMemory.String()+"/"+h.Memory.String(), fmt.Sprintf("%.0f%%", 100*h.CPUBusy),
			cmp.Or(h.Engine, none), strconv.FormatUint(h.DroppedFrames, 10), joined(h.Note, h.EngineNote))
	}
	if len(shown) > 0 {
		p.table(t)
	}
	if len(shown) < len(hosts) {
		p.linef("%s not shown; --all lists every host.", count(len(hosts)-len(shown), "host"))
	}
}
