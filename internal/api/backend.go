// Package api defines what a brain tells and takes through its JSON API.
package api

import (
	"context"
	"errors"

	"huddle/hwmodel"
)

// Errors that a Backend wraps, which decide the HTTP status.
var (
	ErrNotFound = errors.New("not found")
	// ErrConflict means that the request makes no sense in the present state.
	ErrConflict = errors.New("not possible now")
)

// NotLeaderError is a standby's answer to all but Status.
type NotLeaderError struct {
	// Leader is empty if no brain leads.
	Leader, LeaderAPI string
}

func (e *NotLeaderError) Error() string {
	switch {
	case e.Leader == "":
		return "this brain is a standby, and no brain leads now"
	case e.LeaderAPI == "":
		return "this brain is a standby; ask the leader, " + e.Leader
	default:
		return "this brain is a standby; ask the leader, " + e.Leader + ", at " + e.LeaderAPI
	}
}

// Backend is a running brain. It is safe for concurrent use. Every string that it returns may hold
// anything that a guest's owner typed.
type Backend interface {
	Status(ctx context.Context) (Status, error)
	Map(ctx context.Context) (Map, error)
	Plan(ctx context.Context) (Plan, error)
	// History returns up to limit moves that have ended, newest first.
	History(ctx context.Context, limit int) ([]Move, error)
	// Series returns traffic over time, oldest first.
	Series(ctx context.Context) ([]Sample, error)
	// Explain takes a VM's name or UUID.
	Explain(ctx context.Context, vm string) (Explanation, error)
	// Cluster has each VM where it would be had Huddle moved nothing, which is where a replay starts.
	Cluster(ctx context.Context) (*hwmodel.Cluster, error)

	// Approve checks the waiting plan again and starts it. A planID that is not empty must be that plan's.
	Approve(ctx context.Context, planID string) (Plan, error)
	Pause(ctx context.Context) error
	Resume(ctx context.Context) error
	Drain(ctx context.Context, host string) (Drain, error)
	Undrain(ctx context.Context, host string) error
}
