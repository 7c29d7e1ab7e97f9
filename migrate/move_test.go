package migrate_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"huddle/hwmodel"
	"huddle/internal/fake"
	"huddle/migrate"
)

// bench is a VM on host a, whose every migration has one fate.
type bench struct {
	*testing.T
	cluster *fake.Cluster
	source  migrate.Hypervisor
	move    migrate.Move
	start   time.Time
}

func onBench(t *testing.T, fate fake.Fate, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &bench{T: t, start: time.Now()}
		model, err := hwmodel.NewCluster([]hwmodel.Host{{Name: "a"}, {Name: "b"}}, []hwmodel.VM{
			{ID: "vm", Name: "vm", StartsOn: "a", Memory: 1e9},
			{ID: "tied", Name: "tied", StartsOn: "a", Unmovable: "it has snapshots"},
		}, nil)
		b.must(err)
		b.cluster = fake.New(model, fake.Options{Fate: func(fake.Migration) fake.Fate { return fate }})
		b.source, err = b.cluster.Driver("a")
		b.must(err)
		b.move = migrate.Move{VM: "vm", To: migrate.Destination{Host: "b"}, Deadline: 10 * time.Minute, Stall: time.Minute}
		test(b)
	})
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) daemonAt(when time.Duration, daemon fake.Daemon) {
	time.AfterFunc(when, func() { _ = b.cluster.SetDaemon("a", daemon) })
}

// expect runs Run or Watch, and demands that it ends within a few seconds after took.
func (b *bench) expect(follow func(context.Context, migrate.Hypervisor) (migrate.Ending, error), took time.Duration, host, text string) migrate.Ending {
	b.Helper()
	ending, err := follow(b.Context(), b.source)
	b.must(err)
	truth := b.cluster.Truth()
	if spent := time.Since(b.start); spent < took || spent > took+3*time.Second {
		b.Errorf("it took %s, want %s", spent, took)
	}
	if truth.Placement()["vm"] != host || len(truth.InFlight) > 0 {
		b.Errorf("afterwards: %+v; want the VM on %s", truth, host)
	}
	if !strings.Contains(ending.Error, text) || (text == "") != (ending.Error == "") || ending.Stalled != strings.HasPrefix(text, "aborted") {
		b.Errorf("ending = %+v, want the error %q", ending, text)
	}
	return ending
}

func TestASlowMigrationThatProgressesIsLeftToFinish(t *testing.T) {
	onBench(t, fake.Fate{Takes: 9 * time.Minute}, func(b *bench) {
		var last migrate.Job
		b.move.OnProgress = func(job migrate.Job) { last = job }
		if ending := b.expect(b.move.Run, 9*time.Minute, "b", ""); ending.Sent < 0.99e9 || ending.Sent != last.Sent {
			b.Errorf("ending = %+v, last progress = %+v", ending, last)
		}
	})
}

func TestAFailureGivesTheHypervisorsWords(t *testing.T) {
	onBench(t, fake.Fate{Outcome: fake.Fails}, func(b *bench) { b.expect(b.move.Run, time.Second, "a", "on purpose") })
}

func TestAStalledMigrationIsAborted(t *testing.T) {
	onBench(t, fake.Fate{Outcome: fake.Stalls, Takes: 20 * time.Second}, func(b *bench) {
		if ending := b.expect(b.move.Run, 70*time.Second, "a", "aborted after 1m0s without progress"); ending.Remaining != 0.5e9 {
			b.Errorf("ending = %+v", ending)
		}
	})
}

// sawtooth shows a guest that dirties its memory as fast as it is sent.
type sawtooth struct{ migrate.Hypervisor }

func (s sawtooth) Job(ctx context.Context, vm hwmodel.VMID) (migrate.Job, error) {
	job, err := s.Hypervisor.Job(ctx, vm)
	job.Remaining = 1e9 - hwmodel.Bytes(job.Elapsed%(10*time.Second)/time.Millisecond)
	return job, err
}

func TestOnlyANewLowIsProgress(t *testing.T) {
	onBench(t, fake.Fate{Outcome: fake.Stalls}, func(b *bench) {
		b.source = sawtooth{b.source}
		b.expect(b.move.Run, 69*time.Second, "a", "aborted after 1m0s without progress")
	})
}

func TestShuttingDownAbortsNothingAndTheDeadlineSurvivesIt(t *testing.T) {
	onBench(t, fake.Fate{Takes: time.Hour}, func(b *bench) {
		ctx, cancel := context.WithTimeout(b.Context(), 4*time.Minute)
		defer cancel()
		if _, err := b.move.Run(ctx, b.source); !errors.Is(err, context.DeadlineExceeded) {
			b.Fatal(err)
		}
		time.Sleep(time.Minute)
		b.expect(b.move.Watch, 10*time.Minute, "a", "aborted at its deadline of 10m0s")
	})
}

func TestWatchStartsNothing(t *testing.T) {
	onBench(t, fake.Fate{}, func(b *bench) { b.expect(b.move.Watch, 0, "a", "") })
}

func TestAnAbortWaitsForADaemonThatHangs(t *testing.T) {
	onBench(t, fake.Fate{Outcome: fake.Stalls}, func(b *bench) {
		b.daemonAt(5*time.Second, fake.Hung)
		b.daemonAt(time.Hour, fake.Up)
		b.expect(b.move.Run, time.Hour, "a", "aborted at its deadline")
	})
}

func TestAHangIsNotTakenForAStall(t *testing.T) {
	onBench(t, fake.Fate{Takes: 5 * time.Minute}, func(b *bench) {
		b.daemonAt(5*time.Second, fake.Hung)
		b.daemonAt(3*time.Minute, fake.Up)
		b.expect(b.move.Run, 5*time.Minute, "b", "")
	})
}

func TestTheEndIsNotKnownUntilTheDaemonIsBack(t *testing.T) {
	onBench(t, fake.Fate{Takes: time.Minute}, func(b *bench) {
		b.daemonAt(5*time.Second, fake.Down)
		b.daemonAt(3*time.Minute, fake.Up)
		b.expect(b.move.Run, 3*time.Minute, "a", "lost the connection")
	})
}

// mute is a hypervisor whose call never returns.
type mute struct{ migrate.Hypervisor }

func (m mute) Migrate(ctx context.Context, vm hwmodel.VMID, to migrate.Destination, options migrate.Options) error {
	_ = m.Hypervisor.Migrate(ctx, vm, to, options)
	<-ctx.Done()
	return ctx.Err()
}

func TestACallThatNeverReturnsIsGivenUp(t *testing.T) {
	onBench(t, fake.Fate{}, func(b *bench) {
		b.source = mute{b.source}
		b.expect(b.move.Run, 2*time.Minute, "b", "did not return")
	})
}

func TestALaterMigrationByHandIsNotAborted(t *testing.T) {
	onBench(t, fake.Fate{Takes: 20 * time.Minute}, func(b *bench) {
		b.must(b.cluster.Move("vm", "b"))
		b.daemonAt(5*time.Second, fake.Down)
		time.AfterFunc(time.Minute+time.Millisecond, func() {
			_, _ = b.cluster.SetDaemon("a", fake.Up), b.cluster.Move("vm", "b")
		})
		b.expect(b.move.Watch, 21*time.Minute, "b", "")
	})
}

func TestRefusesAVMThatCannotMoveNow(t *testing.T) {
	onBench(t, fake.Fate{}, func(b *bench) {
		b.must(b.cluster.SetPaused("vm", true))
		for vm, want := range map[hwmodel.VMID]string{"vm": "is paused", "tied": "it has snapshots", "gone": "no such running VM"} {
			b.move.VM = vm
			if _, err := b.move.Run(b.Context(), b.source); !errors.Is(err, migrate.ErrRefused) || !strings.Contains(err.Error(), want) {
				b.Errorf("%s: %v, want a refusal with %q", vm, err, want)
			}
		}
	})
}

func TestAnAddressIsAHostAndNothingMore(t *testing.T) {
	for _, address := range []string{"kvm1", "kvm-1.example.com.", "1st.example", "192.0.2.1", "2001:db8::1", "3kvm"} {
		if err := migrate.CheckAddress(address); err != nil {
			t.Error(err)
		}
	}
	for _, address := range []string{
		"", "-v", "a b", "a\n", "a/system?no_verify=1", "root@a", "a:22", "[::1]", "fe80::1%eth0", "a..b", "0.0.0.0", "::",
		"224.0.0.1", "0x7f.1", "0x7f000001", "127", "1.2.3.999", strings.Repeat("a.", 127) + "a",
	} {
		if migrate.CheckAddress(address) == nil {
			t.Errorf("%q passed", address)
		}
	}
}
