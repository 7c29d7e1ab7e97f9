package fake

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"huddle/migrate"
)

// framesPerBatch bounds a reply to a tap's reader.
const framesPerBatch = 256

// Serve answers the drivers that Dial makes, until ctx ends. It closes listener.
func (c *Cluster) Serve(ctx context.Context, listener net.Listener) error {
	var connections sync.WaitGroup
	defer connections.Wait()
	serving, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(serving, func() { _ = listener.Close() })
	for {
		conn, err := listener.Accept()
		if ctx.Err() != nil && err != nil {
			return nil
		} else if err != nil {
			return err
		}
		connections.Go(func() { c.serveCall(serving, conn) })
	}
}

func (c *Cluster) serveCall(ctx context.Context, conn net.Conn) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	out := json.NewEncoder(conn)
	in := json.NewDecoder(io.LimitReader(conn, maxRequest))
	var req request
	if err := in.Decode(&req); err != nil {
		return
	}
	d, err := c.connect(req.Host)
	if err != nil {
		_ = out.Encode(failure(err))
		return
	}
	defer d.Close()
	if req.Call == callTap {
		d.serveTap(conn, req.Device)
		return
	}
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		hangUp()
	}()
	for req.Call == callChanged && out.Encode(reply{}) == nil {
		select {
		case <-d.hints:
		case <-ctx.Done():
			return
		}
	}
	_ = out.Encode(d.answer(ctx, req))
}

func (d *driver) answer(ctx context.Context, req request) (r reply) {
	var err error
	switch req.Call {
	case callHost:
		r.Host, err = d.Host(ctx)
	case callDomains:
		r.Domains, err = d.Domains(ctx)
	case callMigrate:
		err = d.Migrate(ctx, req.VM, req.To, req.Options)
	case callJob:
		r.Job, err = d.Job(ctx, req.VM)
	case callAbort:
		err = d.Abort(ctx, req.VM)
	case callWelcome:
		r.Sent, err = d.Welcome(ctx, req.VM, req.Autostart)
	default:
		err = fmt.Errorf("the mock knows no call %q; run one release of huddle as mock and as agent", req.Call)
	}
	if err != nil {
		return failure(err)
	}
	return r
}

// serveTap sends one batch of frames at a time. The reader answers each with a receipt, and what
// it did not read goes back to the guest's outbox.
func (d *driver) serveTap(conn net.Conn, device string) {
	out := json.NewEncoder(conn)
	t, err := d.openTap(device)
	if err != nil {
		_ = out.Encode(failure(err))
		return
	}
	// A batch's receipt can be followed at once by the last one.
	receipts := make(chan receipt, 2)
	go func() {
		defer t.Close()
		defer close(receipts)
		for r, err := readReceipt(conn); err == nil && len(receipts) < cap(receipts); r, err = readReceipt(conn) {
			receipts <- r
			if r.Last {
				return
			}
		}
	}()
	if out.Encode(reply{}) != nil {
		return
	}
	for {
		frames, destinations := t.takeBatch()
		if len(frames) == 0 {
			return
		}
		// A reader that has closed cannot be written to, but its last receipt is still to be read.
		_ = out.Encode(reply{Frames: frames})
		r, open := <-receipts
		if !open {
			r = receipt{Last: true}
		}
		d.cluster.mu.Lock()
		for i := int(r.Read); i < len(frames); i++ {
			t.domain.guest.outbox.put(destinations[i], frames[i].Length)
		}
		d.cluster.mu.Unlock()
		if r.Last {
			return
		}
	}
}

func (t *tap) takeBatch() (frames []frame, destinations []*guest) {
	g := t.domain.guest
	g.outbox.ready.L.Lock()
	defer g.outbox.ready.L.Unlock()
	if !t.await() {
		return nil, nil
	}
	for len(g.outbox.waiting) > 0 && len(frames) < framesPerBatch {
		var header [headerLength]byte
		to, length := g.outbox.take()
		writeHeader(&header, g, to, length)
		frames, destinations = append(frames, frame{header[:], length}), append(destinations, to)
	}
	return frames, destinations
}

func failure(err error) reply {
	return reply{Failure: &remoteError{err.Error(), errors.Is(err, migrate.ErrNoDomain), errors.Is(err, migrate.ErrRefused)}}
}
