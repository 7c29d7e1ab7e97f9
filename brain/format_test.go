package brain_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"huddle/brain"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/simulation"
	"huddle/internal/store"
	"huddle/internal/wire"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// openFixture opens a copy of a store that a release wrote. The file is never made anew.
func openFixture(t *testing.T, name string) store.Store {
	path := filepath.Join(t.TempDir(), "brain.db")
	unpacked := must(io.ReadAll(must(gzip.NewReader(bytes.NewReader(must(os.ReadFile("testdata/" + name)))))))
	if err := os.WriteFile(path, unpacked, 0o600); err != nil {
		t.Fatal(err)
	}
	state := must(store.OpenFile(path))
	t.Cleanup(func() { state.Close() })
	return state
}

func brainOn(state store.Store, log io.Writer) *brain.Brain {
	cfg := brainconfig.Default()
	cfg.Mode, cfg.Policy = api.Automatic, "crep"
	port := simulation.NewNetwork(1).Join("brain", wire.Meta{Role: wire.Brain, Version: wire.Version, Group: state.Group()})
	return brain.New(cfg, brain.Deps{Network: port, Store: state, Log: slog.New(slog.NewTextHandler(log, nil))})
}

func TestAStoreOfFormat1OpensWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		b := brainOn(openFixture(t, "format1.db.gz"), &log)
		running, stop := context.WithCancel(ctx)
		var ended sync.WaitGroup
		ended.Go(func() { _ = b.Run(running) })

		status, plan, history := must(b.API().Status(ctx)), must(b.API().Plan(ctx)), must(b.API().History(ctx, 9))
		if !status.Paused || status.VMs != 6 || status.Pairs != 3 || status.Traffic.CapturedBytes != 97978941440 || status.Moves.Planned != 3 {
			t.Errorf("status %+v", status)
		}
		if len(history) != 2 || history[0].State != api.Done || history[0].SentBytes != gib || history[1].State != api.Failed {
			t.Errorf("history %+v", history)
		}
		if len(plan.Moves) != 1 || plan.Moves[0].VM != "c" || plan.Moves[0].State != api.Running || len(plan.Skipped) != 1 || plan.Skipped[0].VM != "e" {
			t.Errorf("plan %+v", plan)
		}
		if peers := must(b.API().Explain(ctx, "a")).Peers; len(peers) != 1 || !near(peers[0].Rate, heavy) || len(must(b.API().Series(ctx))) == 0 {
			t.Errorf("peers %+v", peers)
		}
		time.Sleep(2 * time.Minute)
		decisions := must(b.API().Status(ctx)).Decisions
		stop()
		ended.Wait()
		if decisions == 0 || strings.Contains(log.String(), "afresh") {
			t.Errorf("%d decisions, and the log:\n%s", decisions, &log)
		}
	})
}

func TestStateThatCannotBeReadStopsTheBrainAndIsKept(t *testing.T) {
	for damage, write := range map[string]func(store.Lease) error{
		"format 2":       func(l store.Lease) error { return l.SaveCheckpoint(ctx, []byte(`{"format":2}`)) },
		"checkpoint":     func(l store.Lease) error { return l.SaveCheckpoint(ctx, []byte(`{"format":1,"pairs":"gA=="}`)) },
		"record move/17": func(l store.Lease) error { return l.Commit(ctx, map[string][]byte{"move/17": []byte("[")}) },
	} {
		state := openFixture(t, "format1.db.gz")
		lease := must(state.Lead(ctx, store.Candidate{}))
		if err := write(lease); err != nil {
			t.Fatal(err)
		}
		before := must(lease.Checkpoint(ctx))
		lease.Resign()
		if err := brainOn(state, io.Discard).Run(ctx); err == nil || !strings.Contains(err.Error(), damage) {
			t.Errorf("%s: %v", damage, err)
		}
		if after := must(must(state.Lead(ctx, store.Candidate{})).Checkpoint(ctx)); !bytes.Equal(before, after) {
			t.Errorf("%s: the checkpoint was replaced", damage)
		}
	}
}
