package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"runtime/debug"
	"strings"
	"sync"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// diskTimeout is how long a call waits for a disk that hangs.
const diskTimeout = 30 * time.Second

type fileStore struct {
	path  string
	group string
	db    *bolt.DB
	// Each holds a token while in use.
	leading, disk chan struct{}
	closed        chan struct{}

	mu     sync.Mutex
	holder *fileTenure
}

// OpenFile opens the store in the file at path, and makes it if there is none. One process can have
// it open. A file that is damaged, or that a newer Huddle wrote, is refused and left as it is.
func OpenFile(path string) (Store, error) {
	db, err := openBolt(path)
	if err != nil {
		return nil, fileError(path, err)
	}
	return &fileStore{
		path: path, group: "file-" + rand.Text()[:16], db: db,
		leading: make(chan struct{}, 1), disk: make(chan struct{}, 1), closed: make(chan struct{}),
	}, nil
}

func fileError(path string, err error) error {
	switch {
	case err == nil || errors.Is(err, ErrNotLeader):
		return err
	case isDiskFull(err):
		return fmt.Errorf("%s: the disk is full; free some space: %w", path, err)
	default:
		return fmt.Errorf("%s: %w", path, err)
	}
}

// isDiskFull goes by the text, since bbolt does not wrap every error.
func isDiskFull(err error) bool {
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if strings.Contains(err.Error(), errno.Error()) {
			return true
		}
	}
	return false
}

func (s *fileStore) Group() string { return s.group }

func (s *fileStore) Lead(ctx context.Context, self Candidate) (Lease, error) {
	t, err := s.acquire(ctx, self)
	if err != nil {
		return nil, err
	}
	return leadWhole(ctx, t)
}

func (s *fileStore) acquire(ctx context.Context, self Candidate) (tenure, error) {
	select {
	case s.leading <- struct{}{}:
	case <-s.closed:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if isClosed(s.closed) {
		return nil, fmt.Errorf("%s: the store is closed", s.path)
	}
	s.holder = &fileTenure{store: s, self: self, ended: make(chan struct{})}
	return s.holder, nil
}

func (s *fileStore) Leader(context.Context) (Candidate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holder == nil {
		return Candidate{}, nil
	}
	return s.holder.self, nil
}

func (s *fileStore) Close() error {
	s.mu.Lock()
	if !isClosed(s.closed) {
		close(s.closed)
	}
	holder := s.holder
	s.mu.Unlock()
	if holder != nil {
		holder.resign()
	}
	return s.onDisk(context.Background(), s.db.Close)
}

// onDisk runs one job at a time, in order, and stops waiting for one that hangs.
func (s *fileStore) onDisk(ctx context.Context, job func() error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, diskTimeout, fmt.Errorf("the disk has not answered for %v", diskTimeout))
	defer cancel()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	select {
	case s.disk <- struct{}{}:
	case <-ctx.Done():
		return fileError(s.path, context.Cause(ctx))
	}
	done := make(chan error, 1)
	go func() {
		defer func() { <-s.disk }()
		done <- surviveFault(job)
	}()
	select {
	case err := <-done:
		return fileError(s.path, err)
	case <-ctx.Done():
		return fileError(s.path, context.Cause(ctx))
	}
}

// surviveFault is needed because bbolt maps the file, and panics or faults on what it does not expect.
func surviveFault(job func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = damaged("%v", fault)
		}
	}()
	return job()
}

type fileTenure struct {
	store *fileStore
	self  Candidate
	ended chan struct{}
}

func (t *fileTenure) transact(ctx context.Context, begin func(func(*bolt.Tx) error) error, body func(*bolt.Tx) error) error {
	return t.store.onDisk(ctx, func() error {
		if isClosed(t.ended) {
			return ErrNotLeader
		}
		return begin(body)
	})
}

func (t *fileTenure) get(ctx context.Context, key string) ([]byte, error) {
	var value []byte
	err := t.transact(ctx, t.store.db.View, func(tx *bolt.Tx) (err error) {
		value, err = readValue(tx, key)
		return err
	})
	if err != nil {
		return nil, err
	}
	return value, nil
}

func (t *fileTenure) list(ctx context.Context, prefix string) (map[string][]byte, error) {
	values := map[string][]byte{}
	err := t.transact(ctx, t.store.db.View, func(tx *bolt.Tx) (err error) {
		for _, key := range keysUnder(tx, prefix) {
			if values[key], err = readValue(tx, key); err != nil {
				break
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return values, nil
}

func (t *fileTenure) write(ctx context.Context, changes batch) error {
	// Sealing copies the values, which a write that outlives this call needs.
	changes = sealBatch(changes)
	return t.transact(ctx, t.store.db.Update, func(tx *bolt.Tx) error { return writeSealed(tx, changes) })
}

func (t *fileTenure) makeRoom(context.Context, int) error { return nil }
func (t *fileTenure) lost() <-chan struct{}               { return t.ended }

func (t *fileTenure) resign() {
	t.store.mu.Lock()
	defer t.store.mu.Unlock()
	if t.store.holder == t {
		t.store.holder = nil
		close(t.ended)
		<-t.store.leading
	}
}
