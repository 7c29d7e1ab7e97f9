package demo

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize/english"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/table"
)

// story tells a run as it goes. All but noteMove belongs to one goroutine.
type story struct {
	Options
	page
	began time.Time
	// holds say why the moves that were left did not start.
	holds []string
	told  int
	// gauge is set while the last line of the log's terminal is the gauge.
	gauge bool

	mu     sync.Mutex
	untold []timedMove
}

type timedMove struct {
	api.Move
	at time.Time
}

func newStory(options Options) *story {
	out := options.Out
	if options.JSON {
		out = io.Discard
	}
	return &story{Options: options, page: newPage(out, options.Model)}
}

func (s *story) introduce(about string) {
	hosts := len(s.Model.Hosts())
	s.line(s.paint(bold, "Huddle demo"), s.paint(dim, fmt.Sprintf("  %s, %s, policy %s",
		english.Plural(hosts, "host", ""), english.Plural(len(s.Model.VMs()), "VM", ""), s.Policy)))
	s.paragraph("", none, fmt.Sprintf("The hypervisors are pretend. The agents, the brain and their encrypted gossip are real. The guests send %s in %s. %s",
		s.Traffic.Total(), api.Span(s.Duration.Seconds()), about))
}

func (s *story) placement(title string, hostOf map[string]string) {
	s.heading(title)
	guests := map[string][]string{}
	for vm, host := range hostOf {
		guests[host] = append(guests[host], vm)
	}
	for _, host := range s.Model.Hosts() {
		slices.Sort(guests[host.Name])
		s.host(host.Name, guests[host.Name])
	}
}

func (s *story) begin() {
	s.clearGauge()
	s.began = time.Now()
	if s.Mode == api.DryRun {
		s.heading("Moves (a dry run: planned, not made)")
	} else {
		s.heading("Moves")
	}
}

// noteMove is called by the brain, which must not wait for a terminal.
func (s *story) noteMove(move api.Move) {
	if move.State == api.Running || (move.State == api.Planned && s.Mode != api.Approve) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.untold = append(s.untold, timedMove{move, time.Now()})
}

func (s *story) flush() {
	s.clearGauge()
	s.mu.Lock()
	moves := s.untold
	s.untold = nil
	s.mu.Unlock()
	for _, move := range moves {
		s.tell(move)
	}
}

func (s *story) tell(move timedMove) {
	s.told++
	mark, why := s.paint(green, "✓"), move.Reason
	figures := "costs " + move.CostBytes.String()
	if move.Saving > 0 {
		figures = fmt.Sprintf("saves %s, %s", move.Saving, figures)
	}
	if move.PaybackSeconds > 0 {
		figures += ", pays back in " + api.Span(move.PaybackSeconds)
	}
	switch move.State {
	case api.Done:
	case api.Printed:
		mark = s.paint(yellow, "○")
	case api.Planned:
		mark, why = s.paint(yellow, "?"), "waits for approval: "+why
	default:
		mark, figures, why = s.paint(red, "✗"), s.paint(red, string(move.State)), move.Detail
	}
	s.line(s.paint(dim, fmt.Sprintf("%6.1fs ", move.at.Sub(s.began).Seconds())), mark, " ", s.vm(move.VM, s.vmWidth), "  ",
		pad(move.From, s.hostWidth), " → ", pad(move.To, s.hostWidth), "  ", figures)
	s.paragraph(strings.Repeat(" ", 10), dim, why)
}

// update tells the moves that have ended, and on a terminal keeps a gauge below them.
func (s *story) update(phase string, status api.Status) {
	s.flush()
	if !table.Styled(s.Log) {
		return
	}
	text := fmt.Sprintf("  %s: %d of %d hosts", phase, len(status.Hosts), len(s.Model.Hosts()))
	if !s.began.IsZero() {
		crossing := share(status.Traffic.CrossHost, status.Traffic.CrossHost+status.Traffic.SameHost)
		text = fmt.Sprintf("%6.1fs %s: %s %.0f%% crosses hosts, %d moving",
			time.Since(s.began).Seconds(), phase, bar(crossing, 20), 100*crossing, status.Moves.Running)
	}
	fmt.Fprint(s.Log, text)
	s.gauge = true
}

func (s *story) clearGauge() {
	if s.gauge {
		fmt.Fprint(s.Log, "\r\x1b[K")
		s.gauge = false
	}
}

func (s *story) conclude(r *result) error {
	if s.told == 0 {
		s.line("  None.")
	}
	for _, hold := range s.holds {
		s.paragraph("  ", yellow, hold)
	}
	after, saved := "after", "saved"
	if r.DryRun {
		after, saved = "planned", "would have saved"
		s.placement("After the plan, had it run (nothing was moved)", r.planned)
	} else {
		s.placement("After", r.Placement)
	}
	s.heading("Traffic between hosts (the whole trace, on each placement)")
	s.crossing("before", red, r.CrossHostBefore)
	s.crossing(after, green, r.CrossHostAfter)
	s.line()
	switch change := 100 * (share(r.CrossHostAfter, r.CrossHostBefore) - 1); {
	case r.CrossHostBefore == 0 || r.CrossHostAfter == r.CrossHostBefore:
	case change < 0:
		s.line("  ", s.paint(bold, fmt.Sprintf("Cross-host traffic falls by %.0f%%.", -change)))
	default:
		s.line("  ", s.paint(bold, fmt.Sprintf("Cross-host traffic rises by %.0f%%.", change)))
	}
	s.paragraph("  ", none, fmt.Sprintf("%s planned, %d made, %d failed. Net of migrations, this run %s %s.",
		english.Plural(int(r.Planned), "move", ""), r.Migrations, r.Failed, saved, r.SavedBytes))
	switch {
	case s.Listen != "":
		s.line(fmt.Sprintf("  The agents captured %s.", r.CapturedBytes))
	case r.CapturedBytes == r.TraceBytes:
		s.line(fmt.Sprintf("  The agents captured %s: every byte of the trace.", r.CapturedBytes))
	default:
		s.line(fmt.Sprintf("  The agents captured %d bytes between different VMs, of the trace's %d.", r.CapturedBytes, r.TraceBytes))
	}
	return s.err
}

func (s *story) crossing(label string, colour style, bytes hwmodel.Bytes) {
	part := share(bytes, s.Traffic.Total())
	s.line("  ", pad(label, 8), s.paint(colour, bar(part, 40)), fmt.Sprintf(" %8s %3.0f%% of all", bytes, 100*part))
}

func share[N ~int64 | ~float64](part, whole N) float64 {
	if whole <= 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
