package fake

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"huddle/internal/fake/protocol"
	"huddle/migrate"
)

// framesPerBatch bounds a reply to a tap's reader.
const framesPerBatch = 256

// Serve answers the drivers that migrate/fake dials, until ctx ends. It closes listener.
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
	in := json.NewDecoder(io.LimitReader(conn, protocol.MaxRequest))
	var req protocol.Request
	if err := in.Decode(&req); err != nil {
		return
	}
	d, err := c.connect(req.Host)
	if err != nil {
		_ = out.Encode(failure(err))
		return
	}
	defer d.Close()
	if req.Call == protocol.CallTap {
		d.serveTap(conn, req.Device)
		return
	}
	go func() {
		_, _ = io.Copy(io.Discard, conn)
		hangUp()
	}()
	for req.Call == protocol.CallChanged && out.Encode(protocol.Reply{}) == nil {
		select {
		case <-d.hints:
		case <-ctx.Done():
			return
		}
	}
	_ = out.Encode(d.answer(ctx, req))
}

func (d *driver) answer(ctx context.Context, req protocol.Request) (r protocol.Reply) {
	var err error
	switch req.Call {
	case protocol.CallHost:
		r.Host, err = d.Host(ctx)
	case protocol.CallDomains:
		r.Domains, err = d.Domains(ctx)
	case protocol.CallMigrate:
		err = d.Migrate(ctx, req.VM, req.To, req.Options)
	case protocol.CallJob:
		r.Job, err = d.Job(ctx, req.VM)
	case protocol.CallAbort:
		err = d.Abort(ctx, req.VM)
	case protocol.CallWelcome:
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
	receipts := make(chan protocol.Receipt, 2)
	go func() {
		defer t.Close()
		defer close(receipts)
		for r, err := protocol.ReadReceipt(conn); err == nil && len(receipts) < cap(receipts); r, err = protocol.ReadReceipt(conn) {
			receipts <- r
			if r.Last {
				return
			}
		}
	}()
	if out.Encode(protocol.Reply{}) != nil {
		return
	}
	for {
		frames, destinations := t.takeBatch()
		if len(frames) == 0 {
			return
		}
		// A reader that has closed cannot be written to, but its last receipt is still to be read.
		_ = out.Encode(protocol.Reply{Frames: frames})
		r, open := <-receipts
		if !open {
			r = protocol.Receipt{Last: true}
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

func (t *tap) takeBatch() (frames []protocol.Frame, destinations []*guest) {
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
		frames, destinations = append(frames, protocol.Frame{Header: header[:], Length: length}), append(destinations, to)
	}
	return frames, destinations
}

func failure(err error) protocol.Reply {
	return protocol.Reply{Failure: &protocol.RemoteError{
		Text: err.Error(), NoDomain: errors.Is(err, migrate.ErrNoDomain), Refused: errors.Is(err, migrate.ErrRefused),
	}}
}
