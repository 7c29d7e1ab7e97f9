// Package demo runs the mock, an agent for each host and a brain in one process, and tells what happens.
package demo

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"path/filepath"
	"sync"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/api/server"
	"huddle/internal/console"
	"huddle/internal/service"
)

// result is what --json prints.
type result struct {
	Policy string `json:"policy"`
	DryRun bool   `json:"dry_run"`

	Planned    int64 `json:"planned"`
	Migrations int64 `json:"migrations"`
	Failed     int64 `json:"failed"`

	TraceBytes     hwmodel.Bytes `json:"trace_bytes"`
	CapturedBytes  hwmodel.Bytes `json:"captured_bytes"`
	MigrationBytes hwmodel.Bytes `json:"migration_bytes"`
	// SavedBytes is net of migrations. In a dry run it is what would have been saved.
	SavedBytes hwmodel.Bytes `json:"saved_bytes"`
	// CrossHostBefore and CrossHostAfter are the whole trace's, on the first and on the last placement,
	// which in a dry run is the planned one.
	CrossHostBefore hwmodel.Bytes `json:"cross_host_bytes_before"`
	CrossHostAfter  hwmodel.Bytes `json:"cross_host_bytes_after"`

	Placement map[string]string `json:"placement"`

	planned map[string]string
}

// show is one run of the demo.
type show struct {
	Options
	rig   *rig
	story *story
}

// Run plays the trace, waits for the moves under way, and writes the story or its result.
func Run(ctx context.Context, options Options) (err error) {
	about, err := options.prepare(ctx)
	if err != nil {
		return err
	}
	s := &show{Options: options, story: newStory(options)}
	plan := options.blueprint()
	// Warnings would only repeat the story, or tell of members that are about to join.
	plan.log, plan.onMove = service.NewLogger(options.Log, slog.LevelError), s.story.noteMove
	s.story.introduce(about)
	if s.rig, err = startRig(plan); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.rig.close()) }()
	before := s.rig.cluster.Truth().Placement()
	s.story.placement("Before", before)

	if err = s.assemble(ctx); err == nil {
		err = s.perform(ctx)
	}
	s.story.flush()
	if ctx.Err() != nil && options.Listen == "" {
		return errors.New("the demo was interrupted")
	} else if err != nil && ctx.Err() == nil {
		return err
	}
	outcome, err := s.result(before)
	if err != nil {
		return err
	}
	if options.JSON {
		return console.JSON(options.Out, outcome)
	}
	return s.story.conclude(outcome)
}

func (s *show) assemble(ctx context.Context) error {
	if err := s.rig.expect(ctx, "the agents to join", s.telling("joining", func(status api.Status) bool {
		s.rig.introduce()
		return s.rig.whole(status)
	})); err != nil {
		return err
	}
	// Until an agent has the brain's directory, it has room for only so many of a VM's peers.
	return s.rig.expect(ctx, "the agents to report", s.telling("joining", afterReports(2)))
}

// telling is a condition that also keeps the story going.
func (s *show) telling(phase string, done func(api.Status) bool) func(api.Status) bool {
	return func(status api.Status) bool {
		s.story.update(phase, status)
		return done(status)
	}
}

func (s *show) perform(ctx context.Context) error {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	if s.Listen != "" {
		page, err := s.listen()
		if err != nil {
			return err
		}
		helpers.Go(func() { stop(page.Serve(ctx, s.rig.api)) })
	}
	s.story.begin()
	playing, played := context.WithCancel(ctx)
	helpers.Go(func() {
		if err := s.play(ctx); err != nil {
			stop(err)
		}
		played()
	})
	if err := s.rig.await(ctx, s.telling("playing", func(api.Status) bool { return playing.Err() != nil })); err != nil {
		return err
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return s.windDown(ctx)
}

// play holds the trace back while the brain is more than a part behind. Otherwise, on a slow machine,
// the policy would get all of it in a round or two, and have no chance to show what it does.
func (s *show) play(ctx context.Context) error {
	const parts = 12
	var sent hwmodel.Bytes
	var decisions int64
	for {
		for part := range s.Traffic.Parts(parts) {
			slot, cancel := context.WithTimeout(ctx, s.Duration/parts)
			err := part.Play(ctx, s.rig.cluster, s.Duration/parts)
			<-slot.Done()
			cancel()
			captured := capturedOrLost(sent)
			err = cmp.Or(err, s.rig.expect(ctx, "the brain to keep up", func(status api.Status) bool {
				keepsUp := captured(status) && status.Decisions > decisions
				if keepsUp {
					decisions = status.Decisions
				}
				return keepsUp
			}))
			if err != nil {
				return err
			}
			sent = sent.Plus(part.BetweenVMs())
		}
		if s.Listen == "" {
			return nil
		}
	}
}

// capturedOrLost gives up in the end, so that a loss is shown in the result and not waited out in vain.
func capturedOrLost(due hwmodel.Bytes) func(api.Status) bool {
	hopeless := afterReports(20)
	return func(status api.Status) bool { return status.Traffic.CapturedBytes >= due || hopeless(status) }
}

func (s *show) listen() (*server.Server, error) {
	settings := api.Config{Listen: s.Listen, Socket: filepath.Join(s.rig.dir, "brain.sock"), Token: rand.Text()}
	if key, _ := settings.Validate(); key == "socket" {
		settings.Socket = ""
	}
	page, err := server.Listen(settings, s.rig.log)
	if err != nil {
		return nil, err
	}
	out := s.Out
	if s.JSON {
		out = s.Log
	}
	return page, invite(out, page.URL(), settings, s.Mode)
}

func invite(out io.Writer, url string, settings api.Config, mode api.Mode) error {
	text := fmt.Sprintf("\nOpen %s/#token=%s\n", url, settings.Token)
	if settings.Socket != "" {
		text += fmt.Sprintf("or ask the brain: huddle status --socket %s\n", settings.Socket)
	}
	if mode == api.Approve {
		text += "Moves wait until you approve them, on the page or with 'huddle approve'.\n"
	}
	_, err := fmt.Fprintln(out, text+"The trace plays again and again. Press Ctrl-C to stop.")
	return err
}

// windDown waits for the last bytes to reach the brain, for the policy to answer them, and for its moves.
func (s *show) windDown(ctx context.Context) error {
	expect := func(what string, done func(api.Status) bool) error {
		return s.rig.expect(ctx, what, s.telling("finishing", done))
	}
	if err := expect("the taps to be read", func(api.Status) bool { return s.rig.cluster.Unread() == 0 }); err != nil {
		return err
	}
	captured, decisions := capturedOrLost(s.Traffic.BetweenVMs()), int64(0)
	if err := expect("the last reports", func(status api.Status) bool {
		decisions = status.Decisions
		return captured(status)
	}); err != nil {
		return err
	}
	if err := expect("the last decision", func(status api.Status) bool { return status.Decisions >= decisions+2 }); err != nil {
		return err
	}
	if s.Mode == api.DryRun {
		return nil
	}
	if err := s.rig.await(ctx, s.telling("finishing", s.planEnds())); err != nil {
		return err
	}
	if status, err := s.rig.api.Status(ctx); err == nil {
		s.story.holds = status.Holds
	}
	if err := s.rig.api.Pause(ctx); err != nil {
		return err
	}
	if err := expect("the last migration", func(status api.Status) bool { return status.Moves.Running == 0 }); err != nil {
		return err
	}
	// The target tells what a migration sent, a moment after it is done.
	return expect("the last migration's cost", afterReports(2))
}

// planEnds holds once no move is left, or the rest get nowhere, as when all migrations fail.
func (s *show) planEnds() func(api.Status) bool {
	stuck := max(30*time.Second, 20*s.rig.brain.Interval.Duration())
	began, progressed, done := time.Now(), time.Now(), int64(0)
	return func(status api.Status) bool {
		if status.Moves.Done > done {
			progressed, done = time.Now(), status.Moves.Done
		}
		return status.Moves.Waiting+status.Moves.Running == 0 || status.Paused || time.Since(progressed) > stuck || time.Since(began) > patience
	}
}

func (s *show) result(before map[string]string) (*result, error) {
	status, err := s.rig.api.Status(s.rig.ctx)
	if err != nil {
		return nil, err
	}
	r := &result{
		Policy: s.Policy, DryRun: s.Mode == api.DryRun,
		Planned: status.Moves.Planned, Migrations: status.Moves.Done, Failed: status.Moves.Failed,
		TraceBytes: s.Traffic.Total(), CapturedBytes: status.Traffic.CapturedBytes,
		MigrationBytes: status.Traffic.MigrationBytes, SavedBytes: status.Traffic.SavedBytes,
		Placement: s.rig.cluster.Truth().Placement(),
	}
	r.planned = maps.Clone(r.Placement)
	if r.DryRun {
		plan, err := s.rig.api.Plan(s.rig.ctx)
		if err != nil {
			return nil, err
		}
		for _, move := range plan.Moves {
			if vm, known := s.Model.FindVM(move.UUID); known {
				r.planned[s.Model.VMs()[vm].Name] = move.To
			}
		}
		r.SavedBytes = status.Traffic.DryRunSavedBytes
	}
	r.CrossHostBefore, r.CrossHostAfter = s.Traffic.CrossHost(before), s.Traffic.CrossHost(r.planned)
	return r, nil
}
