package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// A backend makes an empty place for state, and returns how to open it.
type backend func(t *testing.T) (open func() Store)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func lead(t testing.TB, s Store) Lease {
	t.Helper()
	l, err := s.Lead(t.Context(), Candidate{Name: "first", API: "https://first:7480"})
	check(t, err)
	return l
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func fill(t testing.TB, l Lease, records map[string][]byte, checkpoint []byte) {
	t.Helper()
	check(t, commitAll(t.Context(), l, records))
	check(t, l.SaveCheckpoint(t.Context(), checkpoint))
}

func wantContents(t testing.TB, l Lease, records map[string][]byte, checkpoint []byte) {
	t.Helper()
	gotRecords, gotCheckpoint, err := contents(t.Context(), l)
	check(t, err)
	same := func(a, b []byte) bool { return bytes.Equal(a, b) && (a == nil) == (b == nil) }
	if diff := cmp.Diff(records, gotRecords, cmp.Comparer(same)); diff != "" {
		t.Fatalf("records differ:\n%.2000s", diff)
	}
	if !same(gotCheckpoint, checkpoint) {
		t.Fatalf("the checkpoint of %d bytes is not the one of %d that was saved", len(gotCheckpoint), len(checkpoint))
	}
}

func manyRecords(n int) map[string][]byte {
	records := map[string][]byte{}
	for i := range n {
		records[fmt.Sprintf("move/%d", i)] = noise(byte(i), i%90)
	}
	return records
}

func testContract(t *testing.T, fresh backend) {
	for name, test := range map[string]func(*testing.T, func() Store){
		"state outlives the process":             stateOutlivesTheProcess,
		"terms only rise":                        termsOnlyRise,
		"one leads at a time":                    oneLeadsAtATime,
		"a commit past a limit changes nothing":  commitLimits,
		"a checkpoint cut short leaves the last": checkpointCutShort,
		"commits and checkpoints may overlap":    overlappingWrites,
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

func stateOutlivesTheProcess(t *testing.T, open func() Store) {
	s := open()
	l := lead(t, s)
	wantContents(t, l, map[string][]byte{}, nil)
	records := manyRecords(3 * keysPerPage)
	for _, key := range []string{"", "\x00\xff", termKey, "../" + manifestKey, "doomed"} {
		records[key] = []byte(key)
	}
	for _, size := range []int{3*chunkSize + 1, 0, chunkSize, 17} {
		fill(t, l, records, noise(1, size))
		wantContents(t, l, records, noise(1, size))
	}
	check(t, l.Commit(t.Context(), map[string][]byte{"doomed": nil, "never there": nil}))
	delete(records, "doomed")
	check(t, s.Close())
	if !isClosed(l.Lost()) {
		t.Error("the lease outlived its store")
	}
	wantContents(t, lead(t, open()), records, noise(1, 17))
}

func termsOnlyRise(t *testing.T, open func() Store) {
	s := open()
	l := lead(t, s)
	check(t, l.RaiseTerm(t.Context(), 41))
	check(t, l.RaiseTerm(t.Context(), 7))
	if l.RaiseTerm(t.Context(), 1<<64-1) == nil || l.Term() != 42 {
		t.Errorf("term %d, want 42", l.Term())
	}
	check(t, s.Close())
	if term := lead(t, open()).Term(); term != 43 {
		t.Errorf("term %d after a restart, want 43", term)
	}
}

func oneLeadsAtATime(t *testing.T, open func() Store) {
	s, ctx := open(), t.Context()
	wantLeader := func(want Candidate) {
		t.Helper()
		if got, err := s.Leader(ctx); got != want || err != nil {
			t.Fatalf("the leader is %v (%v), want %v", got, err, want)
		}
	}
	wantLeader(Candidate{})
	first := lead(t, s)
	successor := make(chan Lease, 1)
	go func() {
		l, _ := s.Lead(ctx, Candidate{Name: "second"})
		if !isClosed(first.Lost()) {
			t.Error("two brains lead")
		}
		successor <- l
	}()
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	if _, err := s.Lead(cancelled, Candidate{Name: "third"}); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled wait gave %v", err)
	}
	fill(t, first, manyRecords(3), []byte("learned"))
	wantLeader(Candidate{Name: "first", API: "https://first:7480"})

	first.Resign()
	second := <-successor
	first.Resign()
	wantLeader(Candidate{Name: "second"})
	if second.Term() <= first.Term() {
		t.Errorf("term %d follows %d", second.Term(), first.Term())
	}
	wantFenced(t, first)
	wantContents(t, second, manyRecords(3), []byte("learned"))
}

func wantFenced(t *testing.T, l Lease) {
	t.Helper()
	for _, err := range []error{
		l.Commit(t.Context(), map[string][]byte{"late": {1}}), l.SaveCheckpoint(t.Context(), []byte("late")), l.RaiseTerm(t.Context(), 99),
	} {
		if !errors.Is(err, ErrNotLeader) {
			t.Errorf("a former leader's write gave %v", err)
		}
	}
}

func commitLimits(t *testing.T, open func() Store) {
	l := lead(t, open())
	largest := map[string][]byte{}
	for i := range MaxChanges {
		largest[fmt.Sprintf("%03d", i)] = noise(1, MaxCommitSize/MaxChanges-3)
	}
	check(t, l.Commit(t.Context(), largest))
	for _, changes := range []map[string][]byte{
		manyRecords(MaxChanges + 1), {"a": {1}, "b": noise(1, MaxCommitSize)}, {"a": {1}, string(noise(1, maxKeySize+1)): {1}},
	} {
		if l.Commit(t.Context(), changes) == nil {
			t.Error("a commit past the limit was taken")
		}
	}
	wantContents(t, l, largest, nil)
}

// dying is a brain that is killed after so many writes.
type dying struct {
	tenure
	writes int
}

var errKilled = errors.New("killed")

func (d *dying) write(ctx context.Context, changes batch) error {
	if d.writes--; d.writes < 0 {
		return errKilled
	}
	return d.tenure.write(ctx, changes)
}

func checkpointCutShort(t *testing.T, open func() Store) {
	l := lead(t, open()).(*lease)
	old, next := noise(1, chunkSize+1), noise(2, 2*chunkSize+1)
	fill(t, l, nil, old)
	for writes := 0; ; writes++ {
		err := (&lease{tenure: &dying{l.tenure, writes}}).SaveCheckpoint(t.Context(), next)
		if !errors.Is(err, errKilled) {
			check(t, err)
			break
		}
		wantContents(t, l, map[string][]byte{}, old)
	}
	wantContents(t, l, map[string][]byte{}, next)
	if chunks, err := l.tenure.list(t.Context(), chunkPrefix); len(chunks) != 3 {
		t.Errorf("%d chunks are kept (%v), want 3", len(chunks), err)
	}
}

func overlappingWrites(t *testing.T, open func() Store) {
	l := lead(t, open())
	records, checkpoint := manyRecords(20), noise(1, 2*chunkSize)
	var writers sync.WaitGroup
	write := func(do func() error) {
		writers.Go(func() {
			if err := do(); err != nil {
				t.Error(err)
			}
		})
	}
	for key, value := range records {
		write(func() error { return l.Commit(t.Context(), map[string][]byte{key: value}) })
	}
	for range 3 {
		write(func() error { return l.SaveCheckpoint(t.Context(), checkpoint) })
	}
	writers.Wait()
	wantContents(t, l, records, checkpoint)
}
