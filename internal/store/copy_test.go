package store

import (
	"context"
	"errors"
	"testing"
)

func TestStateIsCopiedBetweenFiles(t *testing.T) { testCopy(t, fileBackend, fileBackend) }

type dyingStore struct{ Store }

func (s dyingStore) acquire(ctx context.Context, self Candidate) (tenure, error) {
	t, err := s.Store.(acquirer).acquire(ctx, self)
	return &dying{tenure: t, writes: 4}, err
}

func testCopy(t *testing.T, source, target backend) {
	from, to, ctx := source(t)(), target(t)(), t.Context()
	_, err := Copy(ctx, from, to)
	wantError(t, err, "the source: no brain has ever used it")

	records, checkpoint := manyRecords(3*MaxChanges), noise(1, 2*chunkSize)
	records["large"], records["larger"] = noise(2, 600_000), noise(3, 700_000)
	brain := lead(t, from)
	fill(t, brain, records, checkpoint)
	check(t, brain.RaiseTerm(ctx, 50))
	_, err = Copy(ctx, from, to)
	wantError(t, err, `the source: it is in use by "first"`)
	brain.Resign()

	if _, err = Copy(ctx, from, dyingStore{to}); !errors.Is(err, errKilled) {
		t.Fatalf("got %v", err)
	}
	if _, err = to.Lead(ctx, Candidate{Name: "hasty"}); !errors.Is(err, errUnfinishedCopy) {
		t.Fatalf("leading on half of a copy gave %v", err)
	}

	copied, err := Copy(ctx, from, to)
	if check(t, err); copied.Records != len(records) || copied.CheckpointBytes != len(checkpoint) {
		t.Errorf("copied %+v", copied)
	}
	_, err = Copy(ctx, from, to)
	wantError(t, err, "the target: it already holds a brain's state")
	heir := lead(t, to)
	wantContents(t, heir, records, checkpoint)
	if heir.Term() <= brain.Term() {
		t.Errorf("term %d follows %d", heir.Term(), brain.Term())
	}
	wantContents(t, lead(t, from), records, checkpoint)
}
