package agent

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/fake"
	"huddle/internal/keys"
	"huddle/internal/units"
	"huddle/internal/wire"
)

// counted adds up reports as a brain does: each batch once.
func counted(reports []*wire.Report) (total hwmodel.Bytes) {
	var last uint64
	for _, report := range reports {
		if report.Traffic.Batch > last {
			last = report.Traffic.Batch
			for _, sender := range report.Traffic.Senders {
				for _, count := range sender.Direct {
					total += count.Bytes
				}
			}
		}
	}
	return total
}

func TestLostAndLateAcksNeitherLoseBytesNorCountThemTwice(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		first := b.last().Ticket
		for round := range 20 {
			b.cluster.Send("a", "c", 1000)
			b.cluster.Send("b", "a", 1)
			b.pass(interval)
			switch round % 4 {
			case 1:
				b.ack()
			case 2:
				b.ack(func(ack *wire.Ack) { ack.Ticket, ack.Batch = first, 999 })
			}
		}
		b.cluster.Send("a", "b", 100_000)
		b.settle()
		b.stop()
		if got := counted(b.all()); got != 120_020 {
			b.Errorf("%d bytes reached the brain", got)
		}
	})
}

func TestAForgedAckConfirmsNothing(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		b.key, _ = keys.NewSigning()
		b.ack()
		b.pass(interval)
		if last := b.last(); last.Traffic.Batch != 1 || last.Term != 0 || last.Inventory == nil {
			b.Errorf("%+v", last)
		}
	})
}

func TestTheInventoryGoesAtOnceWhenItChangesAndOnlyUntilConfirmed(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		if inventory := b.last().Inventory; len(inventory.VMs) != 2 || inventory.Memory != 64<<30 || b.Self().Cores != 4 || b.Self().SpareCores != 5 {
			b.Fatalf("%+v; announced %+v", inventory, b.Self())
		}
		b.ack(reportNow, func(ack *wire.Ack) { ack.Stamp = "noon" })
		if last := b.last(); last.Inventory != nil || last.Echo != "noon" || last.Revision != 1 || last.OrdersFrom != 1 {
			b.Fatalf("%+v", last)
		}
		b.must(b.cluster.Start(testVM("d", "kvm1")))
		b.must(b.cluster.Stop("b"))
		b.settle()
		if last := b.last(); stateIn(last, "d") != wire.Running || stateIn(last, "b") != "" {
			b.Fatalf("%+v", last.Inventory)
		}
		b.ack()
		b.pass(interval)
		if last := b.last(); last.Inventory != nil || last.OrdersFrom != last.Ticket.Seq {
			b.Fatalf("%+v", last)
		}
		b.ack(func(ack *wire.Ack) { ack.Revision = 0 })
		if b.last().Inventory == nil {
			b.Fatal("a brain that lost the inventory does not get it at once")
		}
	})
}

func TestABrainThatNeverTakesTheInventoryIsNotFlooded(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		for answered, end := 0, time.Now().Add(2*time.Minute); time.Now().Before(end); b.settle() {
			if sent := len(b.all()); sent > answered {
				answered = sent
				b.ack(func(ack *wire.Ack) { ack.Revision = 0 })
			}
		}
		if sent := len(b.all()); sent > 30 {
			b.Errorf("%d reports in two minutes", sent)
		}
	})
}

func TestReportsSlowDownWhileTheyGoUnanswered(t *testing.T) {
	onBench(t, func(b *bench) {
		b.options.Config.ReportInterval = units.Duration(50 * time.Millisecond)
		b.start()
		b.pass(5 * time.Second)
		unanswered := len(b.all())
		b.ack()
		if answered := len(b.all()) - unanswered; unanswered > window+11 || answered < window || b.last().Interval < slowLookGap {
			b.Errorf("%d reports unanswered, then %d after an answer; promised every %v", unanswered, answered, b.last().Interval)
		}
	})
}

func TestAFirstReportThatIsNotAnsweredIsSoonRepeated(t *testing.T) {
	onBench(t, func(b *bench) {
		b.start()
		b.pass(2 * heartbeat)
		b.ack()
		b.pass(interval / 2)
		if sent := len(b.all()); sent != 3 {
			b.Errorf("%d reports, want one at the start and one at each heartbeat until the answer", sent)
		}
	})
}

func TestABrainThatAppearsGetsAReportWithAllThatWasCounted(t *testing.T) {
	onBench(t, func(b *bench) {
		brain := b.members[2]
		b.members = b.members[:2]
		b.start()
		b.cluster.Send("a", "c", 77)
		b.pass(time.Hour + interval/2)
		b.locked(func() { b.members = append(b.members, brain) })
		b.pass(heartbeat + minLookGap)
		if reports := b.all(); len(reports) != 1 || counted(reports) != 77 || reports[0].Traffic.Span < time.Hour {
			b.Errorf("%d reports, with %d bytes", len(reports), counted(reports))
		}
	})
}

func (b *bench) get(route string) (int, string) {
	response := httptest.NewRecorder()
	b.agent.routes().ServeHTTP(response, httptest.NewRequest(http.MethodGet, route, nil))
	return response.Code, response.Body.String()
}

func TestAHypervisorThatHangsOrStopsIsOutlived(t *testing.T) {
	for _, daemon := range []fake.Daemon{fake.Hung, fake.Down} {
		onBench(t, func(b *bench) {
			b.start()
			b.must(b.cluster.SetDaemon("kvm1", daemon))
			for round := range 12 {
				before, beats := len(b.all()), b.beats.Load()
				b.cluster.Send("a", "c", 10)
				b.pass(interval)
				if len(b.all()) == before || b.beats.Load() < beats+9 || (round > 1 && b.last().Fault == "") {
					b.Fatalf("round %d: no report, no progress or no fault: %+v", round, b.last())
				}
				b.ack()
			}
			if code, _ := b.get("/healthz"); code != http.StatusServiceUnavailable {
				b.Errorf("health is %d", code)
			}
			b.must(b.cluster.SetDaemon("kvm1", fake.Up))
			b.pass(3 * time.Second)
			if code, text := b.get("/healthz"); code != http.StatusOK || b.last().Fault != "" || counted(b.all()) != 120 {
				b.Errorf("health: %s; fault: %s; %d bytes", text, b.last().Fault, counted(b.all()))
			}
		})
	}
}

func TestATapThatFailsIsReportedAndTriedAgain(t *testing.T) {
	onBench(t, func(b *bench) {
		driver, broken := b.options.Hypervisor.(fake.Driver), time.Now().Add(time.Second)
		b.options.Engine = capture.FromSources(func(device string) (capture.Source, error) {
			if time.Now().Before(broken) {
				return nil, errors.New("not permitted")
			}
			return driver.OpenTap(device)
		})
		b.start()
		_, metrics := b.get("/metrics")
		if blind := b.last().Inventory.VMs[0].Blind; len(blind) != 1 || !strings.Contains(blind[0], "not permitted") ||
			!strings.Contains(metrics, `huddle_agent_taps{state="failed"} 2`) {
			b.Errorf("blind: %q; metrics:\n%s", blind, metrics)
		}
		b.pass(interval)
		if blind := b.last().Inventory.VMs[0].Blind; len(blind) != 0 {
			b.Errorf("still blind: %q", blind)
		}
	})
}

func TestPostponedTapsAreWatchedWithoutWaitingForAReport(t *testing.T) {
	onBench(t, func(b *bench) {
		b.options.Engine = &hurried{Engine: b.options.Engine, postponements: 3}
		b.start()
		b.pass(interval / 4)
		if stats := b.agent.published.Load(); stats.watchedTaps != 2 || stats.failedTaps != 0 {
			b.Errorf("%d taps are watched and %d are not", stats.watchedTaps, stats.failedTaps)
		}
	})
}

// hurried is an engine that at first has no time for its last tap.
type hurried struct {
	capture.Engine
	postponements int
}

func (h *hurried) Watch(taps []capture.Tap) map[string]error {
	if h.postponements--; h.postponements < 0 {
		return h.Engine.Watch(taps)
	}
	last := len(taps) - 1
	h.Engine.Watch(taps[:last])
	return map[string]error{taps[last].Device: capture.ErrPostponed}
}
