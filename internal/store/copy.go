package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"time"
)

// Copied says what Copy copied.
type Copied struct {
	Records         int    `json:"records"`
	CheckpointBytes int    `json:"checkpoint_bytes"`
	Term            uint64 `json:"term"`
}

// Copy copies all state from one of this package's stores to another, and reads it back. No brain may
// be using either, and the target must be empty. Until a copy is whole, no brain can lead on the
// target, and the copy can be made again.
func Copy(ctx context.Context, from, to Store) (Copied, error) {
	records, checkpoint, source, err := readAll(ctx, from)
	if err != nil {
		return Copied{}, fmt.Errorf("the source: %w", err)
	}
	defer source.Resign()
	term, err := writeAll(ctx, to, records, checkpoint, source.Term())
	if err != nil {
		return Copied{}, fmt.Errorf("the target: %w", err)
	}
	return Copied{Records: len(records), CheckpointBytes: len(checkpoint), Term: term}, nil
}

type acquirer interface {
	acquire(ctx context.Context, self Candidate) (tenure, error)
}

func acquireIdle(ctx context.Context, s Store) (tenure, error) {
	leader, err := s.Leader(ctx)
	if err != nil {
		return nil, err
	}
	if leader != (Candidate{}) {
		return nil, fmt.Errorf("it is in use by %q; stop every brain first", leader.Name)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, 30*time.Second, errors.New("a brain began to use it; stop every brain first"))
	defer cancel()
	t, err := s.(acquirer).acquire(ctx, Candidate{Name: "huddle store copy"})
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return t, err
}

// readAll goes on leading, so that no brain changes the source during the copy.
func readAll(ctx context.Context, s Store) (records map[string][]byte, checkpoint []byte, source Lease, err error) {
	t, err := acquireIdle(ctx, s)
	if err != nil {
		return nil, nil, nil, err
	}
	term, err := t.get(ctx, termKey)
	if err == nil && term == nil {
		err = errors.New("no brain has ever used it")
	}
	if err == nil {
		source, err = leadWhole(ctx, t)
	}
	if err == nil {
		records, checkpoint, err = contents(ctx, source)
	}
	if err != nil {
		t.resign()
	}
	return records, checkpoint, source, err
}

func contents(ctx context.Context, l Lease) (records map[string][]byte, checkpoint []byte, err error) {
	if records, err = l.Records(ctx); err == nil {
		checkpoint, err = l.Checkpoint(ctx)
	}
	return records, checkpoint, err
}

func writeAll(ctx context.Context, s Store, records map[string][]byte, checkpoint []byte, term uint64) (uint64, error) {
	t, err := acquireIdle(ctx, s)
	if err != nil {
		return 0, err
	}
	defer t.resign()
	if err := checkEmpty(ctx, t); err != nil {
		return 0, err
	}
	if err := t.write(ctx, batch{set: map[string][]byte{copyingKey: {}, manifestKey: nil}, dropPrefix: recordPrefix}); err != nil {
		return 0, err
	}
	target, err := beginTerm(ctx, t)
	if err != nil {
		return 0, err
	}
	if err := errors.Join(target.RaiseTerm(ctx, term), commitAll(ctx, target, records)); err != nil {
		return 0, err
	}
	if checkpoint != nil {
		if err := target.SaveCheckpoint(ctx, checkpoint); err != nil {
			return 0, err
		}
	}
	storedRecords, storedCheckpoint, err := contents(ctx, target)
	if err != nil {
		return 0, err
	}
	if !maps.EqualFunc(records, storedRecords, bytes.Equal) || !bytes.Equal(checkpoint, storedCheckpoint) {
		return 0, errors.New("what was read back differs from what was written")
	}
	return target.Term(), t.write(ctx, batch{set: map[string][]byte{copyingKey: nil}})
}

func checkEmpty(ctx context.Context, t tenure) error {
	if unfinished, err := t.get(ctx, copyingKey); err != nil || unfinished != nil {
		return err
	}
	records, checkpoint, err := contents(ctx, &lease{tenure: t})
	if err == nil && (len(records) > 0 || checkpoint != nil) {
		err = errors.New("it already holds a brain's state, which a copy never overwrites; move the file away, or choose another prefix")
	}
	return err
}

func commitAll(ctx context.Context, l Lease, records map[string][]byte) error {
	changes, size := map[string][]byte{}, 0
	for key, value := range records {
		if len(changes) == MaxChanges || size+len(key)+len(value) > MaxCommitSize {
			if err := l.Commit(ctx, changes); err != nil {
				return err
			}
			changes, size = map[string][]byte{}, 0
		}
		changes[key] = value
		size += len(key) + len(value)
	}
	return l.Commit(ctx, changes)
}
