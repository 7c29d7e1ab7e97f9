package brain

import (
	"cmp"
	"slices"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/traffic"
	"huddle/hwmodel"
	"huddle/internal/api"
)

const (
	samplesKept = 720
	seriesSpan  = 7 * 24 * time.Hour
)

// meter adds up what the traffic came to, and what it would have without Huddle's moves.
type meter struct {
	totals
	routed     hwmodel.Bytes
	routedRate api.Rate
	// roundStart is by slot. A round is charged by where its VMs were when it began, so no saving is claimed early.
	roundStart []whereabouts
}

// totals outlive the brain. The savings are gross of migrations.
type totals struct {
	Captured    hwmodel.Bytes `json:"captured_bytes"`
	Saved       hwmodel.Bytes `json:"saved_bytes"`
	DryRunSaved hwmodel.Bytes `json:"dry_run_saved_bytes"`
	Series      []api.Sample  `json:"series"`
}

// whereabouts is where a VM is, where it would be without Huddle, and where the plan would have it.
type whereabouts struct{ real, home, planned *census.Host }

func (l *leader) whereabouts() []whereabouts {
	v, end := l.view(), l.plan().shown
	all := make([]whereabouts, len(v.index))
	for i, vm := range v.vms {
		all[vm.Slot] = whereabouts{vm.Host, l.homeOf(vm), v.hosts[end.HostOf(hwmodel.VMIndex(i))]}
	}
	return all
}

func (l *leader) homeOf(vm *census.VM) *census.Host {
	if note := l.ledger.Notes[vm.ID]; note != nil && note.Home != "" {
		return cmp.Or(l.describedHost(note.Home), vm.Host)
	}
	return vm.Host
}

func (l *leader) describedHost(name string) *census.Host {
	if host := l.census.Host(name); host != nil && host.Described {
		return host
	}
	return nil
}

func (l *leader) meterRound(elapsed time.Duration) {
	m, present := &l.meter, l.whereabouts()
	at := slices.Clone(present)
	for slot, old := range m.roundStart {
		if old.real != nil {
			at[slot] = old
		}
	}
	var total, crossed, baseline, planned hwmodel.Bytes
	l.pairs.EndRound(elapsed, func(pair traffic.Pair, bytes hwmodel.Bytes) {
		a, b := &at[pair.A], &at[pair.B]
		total = total.Plus(bytes)
		crossed = crossed.Plus(cut(a.real != b.real, bytes))
		baseline = baseline.Plus(cut(a.home != b.home, bytes))
		planned = planned.Plus(cut(a.planned != b.planned, bytes))
	})
	m.Saved += baseline - crossed
	if l.cfg.Mode == api.DryRun {
		m.DryRunSaved += crossed - planned
	}
	rate := func(bytes hwmodel.Bytes) api.Rate { return api.Rate(float64(bytes) / elapsed.Seconds()) }
	m.routedRate, m.routed, m.roundStart = rate(m.routed), 0, present
	m.addSample(api.Sample{Time: l.now, CrossHost: rate(crossed), SameHost: rate(total - crossed), Baseline: rate(baseline), Planned: rate(planned)})
}

// whyUnmeasured is empty once a round has been metered. Until then every rate is zero, whatever VMs send.
func (l *leader) whyUnmeasured() string {
	if len(l.meter.Series) > 0 {
		return ""
	}
	return "there are no rates to decide on until the brain's first interval, of " + api.Span(l.cfg.Interval.Duration().Seconds()) + ", has ended"
}

// addSample thins out the older half when the series is full.
func (m *meter) addSample(sample api.Sample) {
	m.Series = append(m.Series, sample)
	if len(m.Series) <= samplesKept {
		return
	}
	var thinned []api.Sample
	for i := 0; i < samplesKept/2; i += 2 {
		if a, b := m.Series[i], m.Series[i+1]; sample.Time.Sub(b.Time) < seriesSpan {
			thinned = append(thinned, api.Sample{
				Time: b.Time, CrossHost: (a.CrossHost + b.CrossHost) / 2, SameHost: (a.SameHost + b.SameHost) / 2,
				Baseline: (a.Baseline + b.Baseline) / 2, Planned: (a.Planned + b.Planned) / 2,
			})
		}
	}
	m.Series = slices.Concat(thinned, m.Series[samplesKept/2:])
}

func (l *leader) traffic() api.Traffic {
	v := l.view()
	if v.traffic == nil {
		v.traffic = &api.Traffic{}
		at := l.whereabouts()
		for pair, perSecond := range l.pairs.Rates() {
			a, b, rate := &at[pair.A], &at[pair.B], api.Rate(perSecond)
			v.traffic.CrossHost += cut(a.real != b.real, rate)
			v.traffic.SameHost += cut(a.real == b.real, rate)
			v.traffic.Baseline += cut(a.home != b.home, rate)
			v.traffic.Planned += cut(a.planned != b.planned, rate)
		}
	}
	t, state := *v.traffic, &l.ledger.State
	t.Routed, t.CapturedBytes, t.MigrationBytes = l.meter.routedRate, l.meter.Captured, state.MigrationBytes
	t.SavedBytes, t.DryRunSavedBytes = l.meter.Saved-state.MigrationBytes, l.meter.DryRunSaved-state.DryRunBytes
	return t
}
