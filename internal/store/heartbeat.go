package store

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// heartbeat renews a lease and knows, by this machine's clock alone, until when it surely holds:
// nine tenths of its time to live from when the last renewal that succeeded was sent.
type heartbeat struct {
	ctx      context.Context
	end      context.CancelFunc
	deadline atomic.Int64 // as sinceBoot
}

// sinceBoot goes on while the machine is suspended, which Go's own clock does not.
func sinceBoot() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &now) // fails only for an unknown clock
	return time.Duration(now.Nano())
}

// startHeartbeat takes a renew that returns ErrNotLeader if the lease is gone.
func startHeartbeat(ctx context.Context, ttl, asked time.Duration, renew func(context.Context) error) *heartbeat {
	h := &heartbeat{}
	h.ctx, h.end = context.WithCancel(ctx)
	sure := ttl - ttl/10
	h.deadline.Store(int64(asked + sure))
	go h.every(ttl/100, func() {})
	go h.every(ttl/10, func() {
		ctx, cancel := context.WithTimeout(h.ctx, ttl/5)
		defer cancel()
		asked := sinceBoot()
		if err := renew(ctx); err == nil {
			h.deadline.Store(int64(asked + sure))
		} else if errors.Is(err, ErrNotLeader) {
			h.end()
		}
	})
	return h
}

func (h *heartbeat) every(interval time.Duration, do func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-h.ended():
			return
		case <-ticker.C:
			do()
		}
	}
}

// ended reads the clock itself: when a frozen process wakes, its caller may run before any timer.
func (h *heartbeat) ended() <-chan struct{} {
	if sinceBoot() >= time.Duration(h.deadline.Load()) {
		h.end()
	}
	return h.ctx.Done()
}

// bound returns a context that also ends with the lease.
func (h *heartbeat) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(h.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}
