package agent

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"huddle/internal/fake"
	"huddle/internal/keys"
	"huddle/internal/wire"
	"huddle/migrate"
)

func TestAnOrderMigratesOnceHoweverOftenItComes(t *testing.T) {
	onBench(t, func(b *bench) {
		b.options.Config.Migration.Encrypt = true
		b.fate = fake.Fate{Takes: time.Second, Outcome: fake.Fails}
		b.start()
		order := b.migration()
		order.Bandwidth, order.AutoConverge = 1000, true
		b.give(order)
		b.give(order)
		b.expect("m1", wire.Active)
		b.pass(2 * time.Second)
		if status := b.expect("m1", wire.Ended); status.Error == "" {
			b.Error("the failure is not told")
		}
		later := *order
		later.Ticket = b.last().Ticket
		b.ack(reportNow, func(ack *wire.Ack) { ack.Forget = []string{"m1"} })
		for range 8 {
			b.give(order)
			b.give(&later)
			b.pass(time.Second)
			b.ack(reportNow)
			b.expect("m1", "")
		}
		want := migrate.Options{Bandwidth: 1000, AutoConverge: true, Encrypt: true}
		if began := b.migrations(); len(began) != 1 || began[0].Options != want {
			b.Errorf("migrations: %+v", began)
		}
		if len(b.agent.orders) != 0 {
			b.Error("a forgotten order is kept for ever")
		}
	})
}

func TestOrdersThatAreNotGenuineAndFreshGetNoStatus(t *testing.T) {
	for name, spoil := range map[string]func(*bench, *wire.Order){
		"signed by another key": func(b *bench, _ *wire.Order) { b.key, _ = keys.NewSigning() },
		"for another host":      func(_ *bench, o *wire.Order) { o.Host = "kvm2" },
		"for another boot":      func(b *bench, _ *wire.Order) { b.restart() },
		"a ticket not issued":   func(_ *bench, o *wire.Order) { o.Ticket.Seq += 5 },
		"stale":                 func(b *bench, _ *wire.Order) { b.pass(wire.TicketLife) },
		"the agent has no key": func(b *bench, o *wire.Order) {
			b.options.Config.BrainKeys = nil
			b.restart()
			o.Ticket = b.last().Ticket
		},
	} {
		t.Run(name, func(t *testing.T) {
			onBench(t, func(b *bench) {
				b.start()
				order := b.migration()
				spoil(b, order)
				b.give(order)
				b.pass(interval)
				b.expect("m1", "")
				if rejected := b.agent.published.Load().rejected; len(b.migrations()) > 0 || rejected != 1 {
					b.Errorf("%d migrations, %d messages rejected", len(b.migrations()), rejected)
				}
			})
		})
	}
}

func TestGenuineOrdersAreRefusedWithAReason(t *testing.T) {
	joins := func(m wire.Member) func(*bench, *wire.Order) {
		return func(b *bench, _ *wire.Order) { b.locked(func() { b.members = append(b.members, m) }) }
	}
	rival := member(wire.Brain, "other", "9")
	rival.Group = "another store"
	for reason, spoil := range map[string]func(*bench, *wire.Order){
		"older than 6":        func(b *bench, _ *wire.Order) { b.ack(func(ack *wire.Ack) { ack.Term = 6 }) },
		"not a member":        func(_ *bench, o *wire.Order) { o.To = "brain" },
		"is this host":        func(_ *bench, o *wire.Order) { o.To = "kvm1" },
		"have the name kvm2":  joins(member(wire.Agent, "kvm2", "9")),
		"have the name kvm1":  joins(member(wire.Agent, "kvm1", "9")),
		"share no store":      joins(rival),
		"incompatible":        func(b *bench, _ *wire.Order) { b.locked(func() { b.members[1].Oldest = 99 }) },
		"migration address":   func(b *bench, _ *wire.Order) { b.locked(func() { b.members[1].MigrationAddress = "kvm2/system?x=1" }) },
		"unknown to this":     func(_ *bench, o *wire.Order) { o.Kind = "later" },
		"negative":            func(_ *bench, o *wire.Order) { o.Stall = -1 },
		"no such running VM":  func(_ *bench, o *wire.Order) { o.VM = "c" },
		"paused, not running": func(b *bench, _ *wire.Order) { b.must(b.cluster.SetPaused("a", true)) },
		"accept_orders = false": func(b *bench, _ *wire.Order) {
			next := b.options.Config
			next.AcceptOrders = false
			b.agent.configs <- next
		},
		"cannot store": func(b *bench, _ *wire.Order) {
			b.must(os.Mkdir(filepath.Join(b.options.Config.StateDir, "term.json.new"), 0o700))
		},
	} {
		t.Run(reason, func(t *testing.T) {
			onBench(t, func(b *bench) {
				b.start()
				order := b.migration()
				spoil(b, order)
				b.give(order)
				if status := b.expect("m1", wire.Refused); !strings.Contains(status.Error, reason) || len(b.migrations()) > 0 {
					b.Errorf("%d migrations; status %+v", len(b.migrations()), status)
				}
			})
		})
	}
}

func TestOneVMHasOneOrderAtATime(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		b.give(b.migration())
		second := b.migration()
		second.ID, second.Kind = "m2", wire.Watch
		b.give(second)
		b.expect("m1", wire.Active)
		b.expect("m2", wire.Refused)
	})
}

func TestTheTermOutlivesARestart(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		b.ack(func(ack *wire.Ack) { ack.Term = 6 })
		b.restart()
		b.give(b.migration())
		b.expect("m1", wire.Refused)
		b.ack()
		b.pass(interval)
		if last := b.last(); last.Term != 6 || last.Traffic.Batch != 1 {
			b.Errorf("term %d and batch %d; the Ack of a deposed leader must confirm nothing", last.Term, last.Traffic.Batch)
		}
	})
}

func TestAStoredTermIsReadOrLeftUntouched(t *testing.T) {
	for text, refusal := range map[string]string{
		`{"format":1,"term":9,"later":true}`: "", `{"format":2,"term":"x"}`: "later version", `{"form`: "damaged", `{"format":1}`: "damaged",
	} {
		onBench(t, func(b *bench) {
			path := filepath.Join(b.options.Config.StateDir, "term.json")
			b.must(os.WriteFile(path, []byte(text), 0o600))
			b.start()
			b.ack(reportNow)
			after, err := os.ReadFile(path)
			b.must(err)
			last := b.last()
			if string(after) != text || !strings.Contains(last.RefusesOrders, refusal) || (refusal == "") != (last.Term == 9 && last.RefusesOrders == "") {
				b.Errorf("%s became %s; term %d; refuses: %s", text, after, last.Term, last.RefusesOrders)
			}
		})
	}
}

func TestAnAgentWithNoKeyReportsAndBelievesNoTerm(t *testing.T) {
	onBench(t, func(b *bench) {
		b.options.Config.BrainKeys, b.key = nil, nil
		b.start()
		b.ack(reportNow)
		stored, _ := os.ReadDir(b.options.Config.StateDir)
		if last := b.last(); last.Traffic.Batch != 2 || last.Term != 0 || !strings.Contains(last.RefusesOrders, "brain_key_file") || len(stored) > 0 {
			b.Errorf("%+v; stored %v", last, stored)
		}
	})
}

func TestARestartLeavesAMigrationRunningUntilItIsWatched(t *testing.T) {
	onBench(t, func(b *bench) {
		b.fate.Outcome = fake.Stalls
		b.start()
		order := b.migration()
		order.Stall = 20 * time.Second
		b.give(order)
		b.restart()
		b.pass(time.Minute)
		if len(b.cluster.Truth().InFlight) != 1 || stateIn(b.last(), "a") != wire.Outgoing {
			b.Fatal("the migration did not go on")
		}
		b.ack(reportNow)
		order.Kind, order.Ticket = wire.Watch, b.last().Ticket
		b.give(order)
		b.pass(interval)
		if status := b.expect("m1", wire.Active); status.Sent == 0 {
			b.Error("no progress is reported")
		}
		b.pass(order.Stall)
		if status := b.expect("m1", wire.Ended); !status.Stalled || b.cluster.Truth().Placement()["a"] != "kvm1" || len(b.migrations()) != 1 {
			b.Errorf("%+v", status)
		}
	})
}

func TestAnIncomingVMIsWatchedAndWelcomed(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		b.must(b.cluster.Move("c", "kvm1"))
		b.settle()
		if state, taps := stateIn(b.last(), "c"), b.agent.published.Load().watchedTaps; state != wire.Incoming || taps != 3 {
			b.Fatalf("c is %q, and %d taps are watched", state, taps)
		}
		b.pass(4 * time.Second)
		b.give(&wire.Order{ID: "w", Kind: wire.Welcome, Host: "kvm1", Ticket: b.last().Ticket, Term: 5, VM: "c", Autostart: true})
		if status := b.expect("w", wire.Ended); status.Sent != 1<<30 || !b.last().Inventory.VMs[2].Autostart {
			b.Errorf("%+v; %+v", status, b.last().Inventory.VMs[2])
		}
	})
}

func TestASlowLookNeverPairsAnEndedOrderWithAnOlderInventory(t *testing.T) {
	for _, delay := range []time.Duration{time.Second, 4 * time.Second, 25 * time.Second} {
		onBench(t, func(b *bench) {
			hypervisor := &slow{Hypervisor: b.options.Hypervisor}
			b.options.Hypervisor = hypervisor
			b.start()
			quoted := b.last().Ticket.Seq
			b.give(b.migration())
			hypervisor.delay.Store(int64(delay))
			b.ack(reportNow, func(ack *wire.Ack) { ack.Revision = 0 })
			b.pass(2 * time.Minute)
			b.expect("m1", wire.Ended)
			for _, report := range b.all() {
				state := statusIn(report, "m1").State
				over := state == wire.Ended || (state == "" && report.OrdersFrom > quoted)
				if over && stateIn(report, "a") != "" {
					b.Errorf("delay %v: report %d shows the order over, and its VM still here", delay, report.Ticket.Seq)
				}
			}
		})
	}
}
