// Package store keeps a brain's state, in a file or in etcd, and says which brain may change it.
package store

import (
	"context"
	"errors"
)

// ErrNotLeader means that another brain may lead by now. Nothing was written.
var ErrNotLeader = errors.New("this brain no longer leads")

// Store is where one brain, or a group of them, keeps its state. It is safe for concurrent use.
type Store interface {
	// Group is the same for brains that elect one leader through this store, and for no others.
	// It needs no I/O.
	Group() string
	// Lead waits until this brain leads, in a term higher than any before. It returns an error
	// within seconds if the store cannot be reached, and can then be called again.
	Lead(ctx context.Context, self Candidate) (Lease, error)
	// Leader says who leads. It returns the zero Candidate if no one does.
	Leader(ctx context.Context) (Candidate, error)
	Close() error
}

// Candidate is a brain that leads or would.
type Candidate struct {
	Name string `json:"name"`
	// API is where its API can be reached from other machines, if anywhere.
	API string `json:"api,omitempty"`
}

// Lease is the right to lead. Every write is on condition of still holding it, and is durable when it
// returns nil. After any other error than ErrNotLeader, the write may or may not have happened.
// It is safe for concurrent use, and every call has a deadline of its own.
type Lease interface {
	Term() uint64
	// RaiseTerm makes the term higher than floor, for when agents remember a store that is gone.
	RaiseTerm(ctx context.Context, floor uint64) error
	// Lost is closed, by this machine's clock, no later than another brain could begin to lead.
	Lost() <-chan struct{}

	// Records reads all records.
	Records(ctx context.Context) (map[string][]byte, error)
	// Commit changes records, all or none. A nil value deletes. It takes up to MaxChanges and MaxCommitSize.
	Commit(ctx context.Context, changes map[string][]byte) error

	// Checkpoint reads the one large value, which is nil if there is none.
	Checkpoint(ctx context.Context) ([]byte, error)
	// SaveCheckpoint replaces it, all or nothing, whatever its size.
	SaveCheckpoint(ctx context.Context, data []byte) error

	// Resign lets another brain lead at once.
	Resign()
}

// The limits of one Commit, which follow from etcd's defaults. The size counts keys and values.
const (
	MaxChanges    = 100
	MaxCommitSize = 1 << 20
)
