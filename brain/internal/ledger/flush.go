package ledger

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"huddle/internal/store"
)

// Unsaved reports whether there are changes that the store lacks.
func (l *Ledger) Unsaved() bool { return len(l.urgent)+len(l.later) > 0 }

// Flush stores every urgent change, and as many others as fit in the given number of further commits.
// What fails is kept for the next call.
func (l *Ledger) Flush(ctx context.Context, commits int) error {
	for len(l.urgent) > 0 || commits > 0 && len(l.later) > 0 {
		if len(l.urgent) == 0 {
			commits--
		}
		if err := l.commit(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (l *Ledger) commit(ctx context.Context) error {
	// Should the urgent changes need several commits, the state goes in the first, so that no serial
	// is ever used twice, and tasks go before the moves that belong to them.
	keys := slices.Sorted(maps.Keys(l.urgent))
	slices.Reverse(keys)
	if i := slices.Index(keys, stateKey); i > 0 {
		keys[0], keys[i] = keys[i], keys[0]
	}
	for key := range l.later {
		if len(keys) >= store.MaxChanges {
			break
		}
		keys = append(keys, key)
	}
	changes, size := map[string][]byte{}, 0
	for _, key := range keys[:min(len(keys), store.MaxChanges)] {
		data, err := l.encode(key)
		if err != nil {
			return fmt.Errorf("encode record %s: %w", key, err)
		}
		if size += len(key) + len(data); size > store.MaxCommitSize && len(changes) > 0 {
			break
		}
		changes[key] = data
	}
	if err := l.lease.Commit(ctx, changes); err != nil {
		return err
	}
	for key := range changes {
		delete(l.urgent, key)
		delete(l.later, key)
	}
	return nil
}

func (l *Ledger) encode(key string) ([]byte, error) {
	// Whatever is in later was put there last, or is the same pointer.
	value, found := l.later[key]
	if !found {
		value = l.urgent[key]
	}
	if value == nil {
		return nil, nil
	}
	return json.Marshal(value)
}
