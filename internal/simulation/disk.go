package simulation

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"

	"huddle/internal/store"
)

var errFull = errors.New("no space left on device")

// Disk is a store's contents, in memory. It outlives the brains that open it.
type Disk struct {
	mu         sync.Mutex
	records    map[string][]byte
	checkpoint []byte
	term       uint64
	opened     int
	full       bool
	crash      *crash
	// Loses, if set, names the records that the disk only pretends to write. It is for planting a bug.
	Loses func(key string) bool
}

// crash kills a brain at a commit to come.
type crash struct {
	commitsLeft int
	written     bool
}

// SetFull makes every write fail, or work again.
func (d *Disk) SetFull(full bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.full = full
}

// CrashAt kills the brain in the middle of a later commit, which has then been written or not.
func (d *Disk) CrashAt(commit int, written bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.crash = &crash{commit, written}
}

// Size is the bytes stored.
func (d *Disk) Size() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	size := len(d.checkpoint)
	for key, value := range d.records {
		size += len(key) + len(value)
	}
	return size
}

// Mount is one brain's use of a Disk, as its store and its lease.
type Mount struct {
	disk  *Disk
	group string
	// onCrash is called if the disk kills the brain.
	onCrash func()
	dead    bool
	lost    chan struct{}
}

// Open gives a new brain the disk.
func (d *Disk) Open(onCrash func()) *Mount {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.records == nil {
		d.records = map[string][]byte{}
	}
	d.opened++
	return &Mount{disk: d, group: fmt.Sprintf("%p-%d", d, d.opened), onCrash: onCrash, lost: make(chan struct{})}
}

// Dead reports whether the brain has lost the disk.
func (m *Mount) Dead() bool {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	return m.dead
}

func (m *Mount) use(work func(*Disk) error) error {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	if m.dead {
		return store.ErrNotLeader
	}
	return work(m.disk)
}

func (m *Mount) write(work func(*Disk) error) error {
	return m.use(func(d *Disk) error {
		if d.full {
			return errFull
		}
		return work(d)
	})
}

// Close lets nothing more reach the disk.
func (m *Mount) Close() error {
	return m.use(func(*Disk) error {
		m.dead = true
		return nil
	})
}

// Group implements store.Store.
func (m *Mount) Group() string { return m.group }

// Lead implements store.Store.
func (m *Mount) Lead(ctx context.Context, _ store.Candidate) (store.Lease, error) {
	return m, m.RaiseTerm(ctx, 0)
}

// Leader implements store.Store.
func (m *Mount) Leader(context.Context) (store.Candidate, error) { return store.Candidate{}, nil }

// Term implements store.Lease.
func (m *Mount) Term() uint64 {
	m.disk.mu.Lock()
	defer m.disk.mu.Unlock()
	return m.disk.term
}

// RaiseTerm implements store.Lease.
func (m *Mount) RaiseTerm(_ context.Context, floor uint64) error {
	return m.write(func(d *Disk) error {
		d.term = max(d.term, floor) + 1
		return nil
	})
}

// Lost implements store.Lease. A brain is never told that it was killed.
func (m *Mount) Lost() <-chan struct{} { return m.lost }

// Resign implements store.Lease.
func (m *Mount) Resign() {}

// Records implements store.Lease.
func (m *Mount) Records(context.Context) (records map[string][]byte, err error) {
	err = m.use(func(d *Disk) error {
		records = maps.Clone(d.records)
		return nil
	})
	return records, err
}

// Commit implements store.Lease.
func (m *Mount) Commit(_ context.Context, changes map[string][]byte) error {
	return m.write(func(d *Disk) error {
		if len(changes) > store.MaxChanges {
			return fmt.Errorf("%d changes in one commit", len(changes))
		}
		if c := d.crash; c != nil && c.commitsLeft > 0 {
			c.commitsLeft--
		} else if c != nil {
			d.crash, m.dead = nil, true
			m.onCrash()
			if !c.written {
				return store.ErrNotLeader
			}
		}
		for key, value := range changes {
			if value == nil {
				delete(d.records, key)
			} else if d.Loses == nil || !d.Loses(key) {
				d.records[key] = value
			}
		}
		return nil
	})
}

// Checkpoint implements store.Lease.
func (m *Mount) Checkpoint(context.Context) (data []byte, err error) {
	err = m.use(func(d *Disk) error {
		data = d.checkpoint
		return nil
	})
	return data, err
}

// SaveCheckpoint implements store.Lease.
func (m *Mount) SaveCheckpoint(_ context.Context, data []byte) error {
	return m.write(func(d *Disk) error {
		d.checkpoint = data
		return nil
	})
}
