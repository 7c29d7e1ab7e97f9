// Package metrics turns a brain's status into Prometheus metrics.
//
// No label holds the name of a VM or a host, so a brain has the same series whatever its cluster's size.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"huddle/internal/api"
)

// Handler serves one reading of the backend's status at each scrape. If that cannot be had the scrape
// fails, which Prometheus shows as the brain being down.
func Handler(backend api.Backend) http.Handler {
	process := prometheus.NewRegistry()
	process.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, err := backend.Status(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		brain := prometheus.NewRegistry()
		brain.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { sink(out).status(status) }))
		promhttp.HandlerFor(prometheus.Gatherers{brain, process}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
	})
}

const prefix = "huddle_brain_"

type sink chan<- prometheus.Metric

func (s sink) gauge(name, help string, value float64) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, nil, nil), prometheus.GaugeValue, value)
}

func (s sink) counter(name, help string, value float64) {
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, nil, nil), prometheus.CounterValue, value)
}

// gauges sends a series for each of a fixed set of label values, zeros included.
func gauges[L ~string](s sink, name, help, label string, all []L, values map[L]float64) {
	desc := prometheus.NewDesc(prefix+name, help, []string{label}, nil)
	for _, value := range all {
		s <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, values[value], string(value))
	}
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (s sink) status(status api.Status) {
	info := prometheus.NewDesc(prefix+"info", "Always 1; the labels say what runs.", []string{"release", "mode", "policy"}, nil)
	s <- prometheus.MustNewConstMetric(info, prometheus.GaugeValue, 1, status.Release, string(status.Mode), status.Policy)
	s.gauge("leading", "1 on the leader, 0 on a standby.", flag(status.Leading))
	s.gauge("holds", "Reasons why no move can start now.", float64(len(status.Holds)))
	// A standby knows no more, and zeros from it would spoil sums and look like counter resets.
	if !status.Leading {
		return
	}
	s.gauge("term", "The leader's term, which rises at each takeover.", float64(status.Term))
	s.gauge("paused", "1 while moves are paused.", flag(status.Paused))
	alerts := map[api.AlertKind]float64{}
	for _, alert := range status.Alerts {
		alerts[alert.Kind]++
	}
	gauges(s, "alerts", "Alerts that stand now.", "kind", api.AlertKinds, alerts)

	s.traffic(status.Traffic)
	s.moves(status.Moves)
	s.hosts(status.Hosts)
	s.gauge("vms", "Running VMs.", float64(status.VMs))
	s.gauge("pairs", "Pairs of VMs whose traffic is tracked.", float64(status.Pairs))
	s.gauge("pair_limit", "The most pairs that are tracked.", float64(status.PairLimit))
	s.counter("pairs_dropped_total", "Light pairs forgotten to keep within the limit.", float64(status.PairsDropped))
	s.counter("decisions_total", "Rounds of the policy.", float64(status.Decisions))
	s.gauge("decision_seconds", "How long the last round took.", status.DecisionSeconds)
}

func (s sink) traffic(t api.Traffic) {
	s.gauge("cross_host_bytes_per_second", "Traffic between VMs on different hosts.", float64(t.CrossHost))
	s.gauge("same_host_bytes_per_second", "Traffic between VMs on one host.", float64(t.SameHost))
	s.gauge("planned_bytes_per_second", "Cross-host traffic once the plan has run.", float64(t.Planned))
	s.gauge("baseline_bytes_per_second", "Cross-host traffic had Huddle moved nothing.", float64(t.Baseline))
	s.gauge("routed_bytes_per_second", "Traffic between VMs that goes through a router.", float64(t.Routed))
	s.counter("captured_bytes_total", "Bytes between VMs that agents have reported.", float64(t.CapturedBytes))
	s.counter("migration_bytes_total", "Bytes sent by Huddle's migrations, failed ones included.", float64(t.MigrationBytes))
	s.gauge("saved_bytes", "Bytes kept off the network, less those of migrations. It can be negative.", float64(t.SavedBytes))
	s.gauge("dry_run_saved_bytes", "What the moves of a dry run would have saved.", float64(t.DryRunSavedBytes))
}

func (s sink) moves(m api.Moves) {
	s.counter("moves_planned_total", "Moves planned.", float64(m.Planned))
	s.counter("moves_done_total", "Moves completed.", float64(m.Done))
	s.counter("moves_failed_total", "Moves that failed.", float64(m.Failed))
	s.gauge("moves_waiting", "Planned moves that have not started.", float64(m.Waiting))
	s.gauge("moves_running", "Migrations under way.", float64(m.Running))
}

func (s sink) hosts(hosts []api.Host) {
	states := map[api.HostState]float64{}
	var capacity, used, dropped float64
	for _, host := range hosts {
		states[host.State]++
		capacity += float64(host.Cores + host.SpareCores)
		used += float64(host.UsedCores)
		dropped += float64(host.DroppedFrames)
	}
	all := []api.HostState{api.HostReady, api.HostBusy, api.HostDraining, api.HostFrozen, api.HostSilent}
	gauges(s, "hosts", "Hosts in each state.", "state", all, states)
	s.gauge("cores", "Cores of all hosts, spare ones included.", capacity)
	s.gauge("used_cores", "Cores that VMs take.", used)
	s.gauge("dropped_frames", "Frames that the present agents missed. It falls when a host leaves.", dropped)
}
