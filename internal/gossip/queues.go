package gossip

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"huddle/internal/wire"
)

const (
	// The inbox holds four reports from each of a thousand agents.
	inboxLength = 4096
	inboxBytes  = 128 << 20
	// A peer's queue drops its oldest messages, which later ones mostly replace.
	queueLength = 64
	queueBytes  = 2 * wire.MaxMessage
)

// inbox is a channel with a bound on its bytes as well as on its length.
type inbox struct {
	messages chan []byte
	lost     atomic.Uint64

	mu sync.Mutex
	// sizes has those of the messages that were in the channel when last looked at, oldest first.
	sizes []int
	held  int
}

func newInbox() *inbox { return &inbox{messages: make(chan []byte, inboxLength)} }

func (in *inbox) put(message []byte) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for len(in.sizes) > len(in.messages) {
		in.held, in.sizes = in.held-in.sizes[0], in.sizes[1:]
	}
	if len(in.sizes) == inboxLength || len(message) > wire.MaxMessage || in.held+len(message) > inboxBytes {
		in.lost.Add(1)
		return
	}
	in.held, in.sizes = in.held+len(message), append(in.sizes, len(message))
	// memberlist may use its buffer again.
	in.messages <- bytes.Clone(message)
}

// outbox has a queue and a goroutine for each peer with messages waiting, so a dead peer delays no other.
type outbox struct {
	deliver func(to wire.MemberID, message []byte) bool
	lost    atomic.Uint64
	senders sync.WaitGroup

	mu      sync.Mutex
	queues  map[wire.MemberID]*queue
	closing bool
}

type queue struct {
	waiting []queued
	held    int
}

type queued struct {
	message []byte
	since   time.Time
}

func (q *queue) pop() queued {
	next := q.waiting[0]
	q.waiting[0] = queued{}
	q.waiting, q.held = q.waiting[1:], q.held-len(next.message)
	return next
}

func newOutbox(deliver func(wire.MemberID, []byte) bool) *outbox {
	return &outbox{deliver: deliver, queues: map[wire.MemberID]*queue{}}
}

func (out *outbox) put(to wire.MemberID, message []byte) {
	out.mu.Lock()
	defer out.mu.Unlock()
	if out.closing {
		out.lost.Add(1)
		return
	}
	q := out.queues[to]
	if q == nil {
		q = &queue{}
		out.queues[to] = q
		out.senders.Go(func() { out.drain(to, q) })
	}
	q.waiting, q.held = append(q.waiting, queued{message, time.Now()}), q.held+len(message)
	for len(q.waiting) > queueLength || q.held > queueBytes {
		q.pop()
		out.lost.Add(1)
	}
}

func (out *outbox) drain(to wire.MemberID, q *queue) {
	for {
		out.mu.Lock()
		if len(q.waiting) == 0 {
			delete(out.queues, to)
			out.mu.Unlock()
			return
		}
		next := q.pop()
		out.mu.Unlock()
		if time.Since(next.since) > sendTimeout || !out.deliver(to, next.message) {
			out.lost.Add(1)
		}
	}
}

// close takes no more messages, and waits for those that it has.
func (out *outbox) close() {
	out.mu.Lock()
	out.closing = true
	out.mu.Unlock()
	out.senders.Wait()
}

// flush is close with a limit on the wait.
func (out *outbox) flush(limit time.Duration) {
	done := make(chan struct{})
	go func() {
		out.close()
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(limit):
	}
}
