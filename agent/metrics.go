package agent

import (
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"huddle/internal/plain"
	"huddle/internal/release"
	"huddle/internal/wire"
)

// stallLimit is how long the agent's loop may be silent before it counts as stuck. The kernel takes
// tens of milliseconds to detach a tap, and thousands may go at once.
const stallLimit = 2 * time.Minute

// stats is what metrics and health are made of. No label holds a name, so the series are always the same.
type stats struct {
	at, acknowledged                   time.Time
	interval                           time.Duration
	fault                              string
	capture                            wire.Capture
	vms, brains, migrations            int
	watchedTaps, blindTaps, failedTaps int
	captured, unacknowledged           float64
	reports, term                      uint64
	accepted, refused, rejected        uint64
}

// publish hands other goroutines a copy.
func (a *Agent) publish() {
	s := a.stats
	s.at, s.interval, s.fault, s.capture = time.Now(), a.config.ReportInterval.Duration(), a.view.fault, a.capture
	s.brains, s.term, s.unacknowledged = len(a.brains), a.term.highest, a.backlog.sealedBytes+a.backlog.gatheredBytes
	if a.view.inventory != nil {
		s.vms = len(a.view.inventory.VMs)
	}
	for _, o := range a.orders {
		if o.status.State == wire.Active && o.Kind != wire.Welcome {
			s.migrations++
		}
	}
	a.published.Store(&s)
}

// trouble is empty for a healthy agent.
func (s *stats) trouble() string {
	switch {
	case time.Since(s.at) > stallLimit:
		return "the agent is stuck"
	case s.fault != "":
		return s.fault
	case s.brains == 0:
		return "no brain is in sight"
	case time.Since(s.acknowledged) > 3*s.interval+wire.TicketLife:
		return "no brain answers"
	}
	return ""
}

func (a *Agent) routes() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		prometheus.CollectorFunc(func(out chan<- prometheus.Metric) { a.published.Load().collect(out) }),
	)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if trouble := a.published.Load().trouble(); trouble != "" {
			http.Error(w, plain.Text(trouble), http.StatusServiceUnavailable)
		} else {
			fmt.Fprintln(w, "ok")
		}
	})
	return mux
}

func (s *stats) collect(out chan<- prometheus.Metric) {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	const tapsHelp, ordersHelp = "Guest NICs, by whether their traffic is counted.", "Orders from the brain. One that the hypervisor refuses counts as both."
	var up, acknowledged float64
	if s.fault == "" {
		up = 1
	}
	if !s.acknowledged.IsZero() {
		acknowledged = float64(s.acknowledged.UnixMilli()) / 1000
	}
	for _, m := range []struct {
		name, help string
		kind       prometheus.ValueType
		value      float64
		labels     prometheus.Labels
	}{
		{"build_info", "Always 1.", gauge, 1, prometheus.Labels{"version": release.Version}},
		{"capture_engine_info", "Always 1.", gauge, 1, prometheus.Labels{"engine": s.capture.Engine}},
		{"vms", "Active VMs on this host.", gauge, float64(s.vms), nil},
		{"taps", tapsHelp, gauge, float64(s.watchedTaps), prometheus.Labels{"state": "watched"}},
		{"taps", tapsHelp, gauge, float64(s.blindTaps), prometheus.Labels{"state": "blind"}},
		{"taps", tapsHelp, gauge, float64(s.failedTaps), prometheus.Labels{"state": "failed"}},
		{"captured_bytes_total", "Bytes that guests sent.", counter, s.captured, nil},
		{"dropped_frames_total", "Frames that the kernel lost before they were counted.", counter, float64(s.capture.DroppedFrames), nil},
		{"unacknowledged_bytes", "Bytes counted that no brain has confirmed yet.", gauge, s.unacknowledged, nil},
		{"reports_total", "Reports sent.", counter, float64(s.reports), nil},
		{"last_ack_timestamp_seconds", "When a brain last answered, or 0.", gauge, acknowledged, nil},
		{"brains", "Brains in sight.", gauge, float64(s.brains), nil},
		{"hypervisor_up", "1 if the hypervisor can be read.", gauge, up, nil},
		{"migrations_active", "Outgoing migrations that are being watched.", gauge, float64(s.migrations), nil},
		{"orders_total", ordersHelp, counter, float64(s.accepted), prometheus.Labels{"result": "accepted"}},
		{"orders_total", ordersHelp, counter, float64(s.refused), prometheus.Labels{"result": "refused"}},
		{"rejected_messages_total", "Messages ignored as malformed, unsigned, misdirected or stale.", counter, float64(s.rejected), nil},
		{"term", "The highest term of a leading brain that this agent has heard.", gauge, float64(s.term), nil},
	} {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("huddle_agent_"+m.name, m.help, nil, m.labels), m.kind, m.value)
	}
}
