//go:build lab

package standby

import (
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"huddle/internal/api"
)

func TestLabAStandbyFinishesTheWorkOfAKilledLeader(t *testing.T) {
	for name, takes := range map[string]time.Duration{"the migration ends unseen": 3 * time.Second, "it outlasts the takeover": 20 * time.Second} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t, takes)
			leader, standby := c.inMidMigration()
			if _, err := standby.Pause(t.Context()); err == nil || !strings.Contains(err.Error(), leader.name) {
				t.Errorf("a standby that was told to pause answered: %v", err)
			}
			check(t, leader.process.Process.Kill())
			c.wantEachMoveOnce(standby)
		})
	}
}

func TestLabALeaderThatWasFrozenMovesNothingWhenItWakes(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 20*time.Second)
	frozen, heir := c.inMidMigration()
	check(t, frozen.process.Process.Signal(syscall.SIGSTOP))
	c.awaitLeading(heir)
	// With the heir paused and the hosts idle, any migration would be the frozen leader's.
	_, err := heir.Pause(t.Context())
	check(t, err)
	c.awaitStatus(heir, "sees the migration end", func(s api.Status) bool { return s.Moves.Running == 0 && len(c.mock.Truth().InFlight) == 0 })
	before := len(c.migrations())

	check(t, frozen.process.Process.Signal(syscall.SIGCONT))
	c.awaitStandingBy(frozen, heir)
	awaitRounds(c, heir, 4)
	if begun := c.migrations(); len(begun) != before {
		t.Errorf("it moved a VM on waking: %+v", begun)
	}

	// It is a standby like any other, and inherits the pause.
	check(t, heir.process.Process.Signal(syscall.SIGTERM))
	c.awaitStatus(frozen, "leads, paused", func(s api.Status) bool { return s.Leading && s.Paused })
	_, err = frozen.Resume(t.Context())
	check(t, err)
	c.wantEachMoveOnce(frozen)
}

func awaitRounds(c *cluster, b *brain, rounds int64) {
	start, err := b.Status(c.t.Context())
	check(c.t, err)
	c.awaitStatus(b, "goes on deciding", func(s api.Status) bool { return s.Decisions >= start.Decisions+rounds })
}

func TestLabNothingMovesWhileEtcdIsDown(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 3*time.Second)
	first, second := c.inMidMigration()
	c.etcd.Kill()
	for _, b := range []*brain{first, second} {
		c.awaitStatus(b, "stops and says why", func(s api.Status) bool {
			return !s.Leading && strings.Contains(strings.Join(s.Holds, "\n"), "etcd at "+c.etcd.URL)
		})
	}
	if begun := c.migrations(); len(begun) != 1 {
		t.Errorf("a migration began without etcd: %+v", begun)
	}

	c.etcd.Restart()
	var leader *brain
	await(t, "one leads again", func() bool {
		for _, b := range []*brain{first, second} {
			if status, _ := b.Status(t.Context()); status.Leading {
				leader = b
			}
		}
		return leader != nil
	})
	c.wantEachMoveOnce(leader)
}

func TestLabABrainMovesFromItsFileToEtcd(t *testing.T) {
	t.Parallel()
	c := newCluster(t, time.Second)
	alone := c.startBrain("first", "file")
	c.talk()
	c.wantEachMoveOnce(alone)
	wantCopy := func(to, want string) {
		t.Helper()
		out, err := exec.Command(c.binary, "store", "copy", "--config", filepath.Join(c.dir, "first.toml"), "--to", to).CombinedOutput()
		if !strings.Contains(string(out), want) || (err == nil) != (want == "Copied") {
			t.Fatalf("got %v: %s, want %q", err, out, want)
		}
	}
	wantCopy("etcd", "another brain is running")
	check(t, alone.process.Process.Signal(syscall.SIGTERM))
	check(t, alone.process.Wait())
	wantCopy("etcd", "Copied")
	wantCopy("file", "already holds a brain's state")

	c.wantEachMoveOnce(c.startBrain("second", "etcd"))
	wantCopy("file", `in use by "second"`)
}

func BenchmarkTakeover(b *testing.B) {
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "frozen": syscall.SIGSTOP, "stopped": syscall.SIGTERM} {
		b.Run(name, func(b *testing.B) {
			c := newCluster(b, 20*time.Second)
			leader, standby := c.inMidMigration()
			start := time.Now()
			check(b, leader.process.Process.Signal(signal))
			c.awaitStatus(standby, "leads, and knows every host and the move", func(s api.Status) bool {
				heard := 0
				for _, host := range s.Hosts {
					if host.LastReport.After(start) {
						heard++
					}
				}
				return s.Leading && heard == len(hosts) && s.Moves.Running == 1
			})
			b.ReportMetric(time.Since(start).Seconds(), "s/takeover")
		})
	}
}
