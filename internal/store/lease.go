package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
)

// format is the version of the layout below. A store of a later one is refused.
const format = 1

// The keys, which are the same in both stores.
const (
	formatKey    = "meta/format"
	termKey      = "meta/term"
	manifestKey  = "meta/checkpoint"
	copyingKey   = "meta/copying" // there while a copy into this store is unfinished
	recordPrefix = "record/"
	chunkPrefix  = "chunk/"
)

const maxKeySize = 4096

var errUnfinishedCopy = errors.New("a copy into this store was cut short; run 'huddle store copy' again")

// tenure is one brain's hold on the keys of a store. All that a Lease does is built on it.
// A write that failed either takes effect before the next write does, or never.
type tenure interface {
	// get returns nil for a missing key.
	get(ctx context.Context, key string) ([]byte, error)
	list(ctx context.Context, prefix string) (map[string][]byte, error)
	write(ctx context.Context, changes batch) error
	// makeRoom comes before a checkpoint of that size.
	makeRoom(ctx context.Context, size int) error
	lost() <-chan struct{}
	resign()
}

// batch is written whole or not at all.
type batch struct {
	set        map[string][]byte // nil deletes
	dropPrefix string
}

type lease struct {
	tenure tenure

	termMu sync.Mutex // serializes changes
	term   atomic.Uint64

	checkpointMu sync.Mutex
}

// beginTerm makes a lease of a tenure, or gives the tenure up.
func beginTerm(ctx context.Context, t tenure) (_ *lease, err error) {
	defer func() {
		if err != nil {
			t.resign()
		}
	}()
	stored, err := t.get(ctx, termKey)
	if err != nil {
		return nil, err
	}
	var last uint64
	if stored != nil {
		if last, err = strconv.ParseUint(string(stored), 10, 64); err != nil {
			return nil, fmt.Errorf("the store is damaged: its term is %.40q", stored)
		}
	}
	l := &lease{tenure: t}
	return l, l.RaiseTerm(ctx, last)
}

// leadWhole is beginTerm for a brain, which must not start from half of a copy.
func leadWhole(ctx context.Context, t tenure) (Lease, error) {
	mark, err := t.get(ctx, copyingKey)
	if mark != nil {
		err = errUnfinishedCopy
	}
	if err != nil {
		t.resign()
		return nil, err
	}
	l, err := beginTerm(ctx, t)
	if err != nil {
		return nil, err
	}
	return l, nil
}

func checkFormat(stored []byte) error {
	version, err := strconv.Atoi(string(stored))
	switch {
	case err != nil || version < 1:
		return fmt.Errorf("the store is damaged or not Huddle's: its format is %.40q", stored)
	case version > format:
		return fmt.Errorf("a newer Huddle wrote this store, in format %d, and this one reads up to %d; upgrade Huddle", version, format)
	}
	return nil
}

func (l *lease) Term() uint64          { return l.term.Load() }
func (l *lease) Lost() <-chan struct{} { return l.tenure.lost() }
func (l *lease) Resign()               { l.tenure.resign() }

func (l *lease) RaiseTerm(ctx context.Context, floor uint64) error {
	l.termMu.Lock()
	defer l.termMu.Unlock()
	if floor == math.MaxUint64 {
		return fmt.Errorf("no term is higher than %d", floor)
	}
	term := max(l.Term(), floor+1)
	err := l.tenure.write(ctx, batch{set: map[string][]byte{
		formatKey: strconv.AppendInt(nil, format, 10),
		termKey:   strconv.AppendUint(nil, term, 10),
	}})
	if err == nil {
		l.term.Store(term)
	}
	return err
}

func (l *lease) Records(ctx context.Context) (map[string][]byte, error) {
	stored, err := l.tenure.list(ctx, recordPrefix)
	if err != nil {
		return nil, err
	}
	records := make(map[string][]byte, len(stored))
	for key, value := range stored {
		records[strings.TrimPrefix(key, recordPrefix)] = value
	}
	return records, nil
}

func (l *lease) Commit(ctx context.Context, changes map[string][]byte) error {
	set, size := make(map[string][]byte, len(changes)), 0
	for key, value := range changes {
		if len(key) > maxKeySize {
			return fmt.Errorf("the key %.40q is longer than %d bytes", key, maxKeySize)
		}
		set[recordPrefix+key] = value
		size += len(key) + len(value)
	}
	if len(changes) > MaxChanges || size > MaxCommitSize {
		return fmt.Errorf("a commit of %d changes and %d bytes is past the limit of %d and %d",
			len(changes), size, MaxChanges, MaxCommitSize)
	}
	return l.tenure.write(ctx, batch{set: set})
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
