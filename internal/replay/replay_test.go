package replay

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/trace"
)

type listed []trace.Row

func (l *listed) Next() (row trace.Row, err error) {
	if len(*l) == 0 {
		return row, io.EOF
	}
	row, *l = (*l)[0], (*l)[1:]
	return row, nil
}

func dealt(t *testing.T, vms int, spareCores hwmodel.Cores, moveCost hwmodel.Bytes) *hwmodel.Cluster {
	names := make([]string, vms)
	for v := range names {
		names[v] = fmt.Sprint("vm", v)
	}
	cluster, err := Deal(names, 2, spareCores)
	if err == nil {
		cluster, err = WithMoveCost(cluster, moveCost)
	}
	if err != nil {
		t.Fatal(err)
	}
	return cluster
}

// randomRows has pairs that talk for a while and then change.
func randomRows(count, vms int) listed {
	random, rows, at := rand.New(rand.NewPCG(3, 4)), make(listed, count), time.Unix(1000, 0)
	for i := range rows {
		src := random.IntN(vms)
		dst := (src ^ (1 + i/100%3)) % vms
		if random.IntN(10) == 0 {
			dst = random.IntN(vms)
		}
		at = at.Add(time.Duration(random.IntN(3)) * time.Second)
		rows[i] = trace.Row{Time: at, Src: hwmodel.VMIndex(src), Dst: hwmodel.VMIndex(dst), Bytes: hwmodel.Bytes(random.IntN(4))}
	}
	return rows
}

func TestTheMovesListedAccountForEachPolicysCost(t *testing.T) {
	for _, interval := range []time.Duration{0, 7 * time.Second} {
		for spare, names := range map[hwmodel.Cores][]string{0: Policies(), 3: {Static, "crep", "adaptive", Opt}} {
			cluster, rows, moves := dealt(t, 6, spare, 5), randomRows(600, 6), map[string][]Move{}
			unread := slices.Clone(rows)
			report, err := Run(t.Context(), &unread, cluster, Options{names, interval, func(m Move) error {
				moves[m.Policy] = append(moves[m.Policy], m)
				return nil
			}})
			if err != nil {
				t.Fatal(err)
			}
			for _, result := range report.Results {
				own := moves[result.Policy]
				if cost := costOf(t, cluster.Clone(), rows, own); cost != result.CostBytes || result.Moves != int64(len(own)) || result.Rows != 600 {
					t.Errorf("%s every %v: its %d moves cost %d, but the result is %+v", result.Policy, interval, len(own), cost, result.CostBytes)
				}
				if spare > 0 && (len(own) == 0) != (result.Policy == Static) {
					t.Errorf("%s every %v made %d moves", result.Policy, interval, len(own))
				}
				if interval > 0 && result.Policy != Opt {
					expectOnTheClock(t, rows, own, interval)
				}
			}
		}
	}
}

func costOf(t *testing.T, cluster *hwmodel.Cluster, rows listed, moves []Move) (cost hwmodel.Bytes) {
	for served := 0; served <= len(rows); served++ {
		for ; len(moves) > 0 && moves[0].Row == int64(served); moves = moves[1:] {
			if cluster.HostOf(moves[0].VM) != moves[0].From {
				t.Fatalf("%+v starts from the wrong host", moves[0])
			}
			cluster.Place(moves[0].VM, moves[0].To)
			cost += cluster.VMs()[moves[0].VM].MoveCost
		}
		if served < len(rows) && cluster.HostOf(rows[served].Src) != cluster.HostOf(rows[served].Dst) {
			cost += rows[served].Bytes
		}
	}
	return cost
}

func expectOnTheClock(t *testing.T, rows listed, moves []Move, interval time.Duration) {
	for _, move := range moves {
		earlier := slices.IndexFunc(rows, func(row trace.Row) bool { return !row.Time.Before(move.Time) })
		if move.Time.Sub(rows[0].Time)%interval != 0 || move.Row != int64(earlier) {
			t.Errorf("%+v is not at a decision, or not after the %d earlier rows", move, earlier)
		}
	}
}

func TestAGapCostsFewDecisionsAndEndsOnTheLastMultiple(t *testing.T) {
	for _, c := range []struct {
		interval  time.Duration
		row, last time.Time
		most      int
	}{
		{time.Minute, time.Unix(185, 0), time.Unix(185, 0), 3},
		{7 * time.Second, time.Unix(7e8+9, 0), time.Unix(7e8+5, 0), 100},
		{time.Nanosecond, time.Unix(1e12, 1), time.Unix(1e12, 1), 400},
		{math.MaxInt64, time.Unix(1e10, 0), time.Unix(5, math.MaxInt64), 1},
	} {
		clock := clock{interval: c.interval}
		clock.start(time.Unix(5, 0))
		count, last := 0, time.Unix(5, 0)
		for at, elapsed := range clock.decisionsUpTo(c.row) {
			if elapsed <= 0 || elapsed != at.Sub(last) {
				t.Fatalf("%v elapsed from %v to %v", elapsed, last, at)
			}
			count, last = count+1, at
		}
		if count > c.most || !last.Equal(c.last) {
			t.Errorf("every %v: %d decisions, the last at %v", c.interval, count, last.Unix())
		}
	}
}

func TestACostThatWouldOverflowIsRefused(t *testing.T) {
	cluster := dealt(t, 4, 3, 1<<62)
	l := newLedger("test", cluster, nil)
	there := hwmodel.Step{{VM: 0, To: 1 - cluster.HostOf(0)}}
	if err := l.take(there, time.Time{}); err != nil {
		t.Fatal(err)
	}
	l.CrossHostBytes = 1 << 62
	if _, err := l.close(time.Time{}); !input.IsWrong(err) {
		t.Errorf("with traffic: got %v", err)
	}
	if err := l.take(hwmodel.Step{{VM: 0, To: cluster.HostOf(0)}}, time.Time{}); !input.IsWrong(err) {
		t.Errorf("with a second move: got %v", err)
	}
}

func TestAMoveThatTheGateRefusesFailsTheReplay(t *testing.T) {
	cluster := dealt(t, 4, 0, 1)
	err := newLedger("test", cluster, nil).take(hwmodel.Step{{VM: 0, To: 1 - cluster.HostOf(0)}}, time.Time{})
	if err == nil || !strings.Contains(err.Error(), "too few free cores") {
		t.Errorf("got %v", err)
	}
}

func TestThePlotIsWellFormedAndBoundedAtAnyLength(t *testing.T) {
	for _, count := range []int{0, 1, 20_000} {
		rows := randomRows(count, 6)
		report, err := Run(t.Context(), &rows, dealt(t, 6, 3, 5), Options{Policies: []string{"crep"}})
		var svg strings.Builder
		if err := errors.Join(err, report.WritePlot(&svg, true)); err != nil {
			t.Fatal(err)
		}
		var drawn struct {
			Paths []struct {
				D string `xml:"d,attr"`
			} `xml:"path"`
		}
		if err := xml.Unmarshal([]byte(svg.String()), &drawn); err != nil || len(drawn.Paths) != 2 || strings.Contains(svg.String(), "NaN") {
			t.Fatalf("%d rows: %v in\n%.2000s", count, err, &svg)
		}
		if dearest := drawn.Paths[1].D; count > 1 && (strings.Count(dearest, "H") > maxPoints+1 || !strings.HasSuffix(dearest, "H720.0V76.0")) {
			t.Errorf("the dearest curve has %d points, and ends in %s", strings.Count(dearest, "H"), dearest[len(dearest)-20:])
		}
	}
}

func TestNeverMovingCostsWhatTheReferenceCasesSay(t *testing.T) {
	cases := sharedCases(t)
	if cases == nil {
		t.Skip("the reference traces are not here")
	}
	seen := map[string]bool{}
	for _, c := range cases {
		if seen[c.trace] {
			continue
		}
		seen[c.trace] = true
		var out strings.Builder
		job := Job{Trace: c.trace, Cluster: c.cluster, Policies: []string{Static}, JSON: true, Stdout: &out, Stderr: io.Discard}
		if err := job.Run(t.Context()); err != nil || !strings.Contains(out.String(), `"cost_bytes":`+c.staticBytes+"}") {
			t.Errorf("%s: got %s, %v; want %s", c.trace, &out, err, c.staticBytes)
		}
	}
}
