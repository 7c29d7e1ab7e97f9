package fake

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/gopacket/gopacket"

	"huddle/hwmodel"
	"huddle/internal/fake/protocol"
	"huddle/migrate"
)

const redialInterval = 250 * time.Millisecond

type client struct {
	socket, host string
	hints        chan struct{}
	stop         context.CancelFunc
	listening    sync.WaitGroup
}

// Dial makes a driver for one host of the cluster that is served on socket, or on the mock's default
// socket if that is empty. The mock need not run yet: each call connects anew.
func Dial(socket, host string) Driver {
	ctx, stop := context.WithCancel(context.Background())
	c := &client{socket: cmp.Or(socket, protocol.DefaultSocket()), host: host, hints: make(chan struct{}, 1), stop: stop}
	c.listening.Go(func() {
		for ctx.Err() == nil {
			c.relayHints(ctx)
			select {
			case <-ctx.Done():
			case <-time.After(redialInterval):
			}
		}
	})
	return c
}

func (c *client) relayHints(ctx context.Context) {
	s, _, err := c.open(ctx, protocol.Request{Call: protocol.CallChanged})
	if err != nil {
		return
	}
	defer s.conn.Close()
	defer context.AfterFunc(ctx, func() { _ = s.conn.Close() })()
	for ; err == nil; _, err = s.next() {
		select {
		case c.hints <- struct{}{}:
		default:
		}
	}
}

// stream is one call's connection.
type stream struct {
	conn net.Conn
	in   *json.Decoder
}

func (s stream) next() (r protocol.Reply, err error) {
	if err := s.in.Decode(&r); err != nil {
		return r, fmt.Errorf("lost the mock hypervisor: %w", err)
	}
	if r.Failure != nil {
		return r, r.Failure
	}
	return r, nil
}

// open makes a call and waits for its first reply.
func (c *client) open(ctx context.Context, req protocol.Request) (stream, protocol.Reply, error) {
	if req.Call != protocol.CallMigrate {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, protocol.CallTimeout)
		defer cancel()
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", c.socket)
	if err != nil {
		return stream{}, protocol.Reply{}, fmt.Errorf("no mock hypervisor: %w; start one with 'huddle mock'", err)
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	s := stream{conn, json.NewDecoder(conn)}
	req.Host = c.host
	var r protocol.Reply
	// Encode would add a line break, which a tap's server could take for part of a receipt.
	encoded, err := json.Marshal(req)
	if err == nil {
		_, err = conn.Write(encoded)
	}
	if err == nil {
		r, err = s.next()
	}
	if err != nil {
		_ = conn.Close()
		return stream{}, protocol.Reply{}, cmp.Or(ctx.Err(), err)
	}
	return s, r, nil
}

func (c *client) call(ctx context.Context, req protocol.Request) (protocol.Reply, error) {
	s, r, err := c.open(ctx, req)
	if err == nil {
		_ = s.conn.Close()
	}
	return r, err
}

func (c *client) Host(ctx context.Context) (migrate.Host, error) {
	r, err := c.call(ctx, protocol.Request{Call: protocol.CallHost})
	return r.Host, err
}

func (c *client) Domains(ctx context.Context) ([]migrate.Domain, error) {
	r, err := c.call(ctx, protocol.Request{Call: protocol.CallDomains})
	return r.Domains, err
}

func (c *client) Changed() <-chan struct{} { return c.hints }

func (c *client) Migrate(ctx context.Context, vm hwmodel.VMID, to migrate.Destination, options migrate.Options) error {
	_, err := c.call(ctx, protocol.Request{Call: protocol.CallMigrate, VM: vm, To: to, Options: options})
	return err
}

func (c *client) Job(ctx context.Context, vm hwmodel.VMID) (migrate.Job, error) {
	r, err := c.call(ctx, protocol.Request{Call: protocol.CallJob, VM: vm})
	return r.Job, err
}

func (c *client) Abort(ctx context.Context, vm hwmodel.VMID) error {
	_, err := c.call(ctx, protocol.Request{Call: protocol.CallAbort, VM: vm})
	return err
}

func (c *client) Welcome(ctx context.Context, vm hwmodel.VMID, autostart bool) (hwmodel.Bytes, error) {
	r, err := c.call(ctx, protocol.Request{Call: protocol.CallWelcome, VM: vm, Autostart: autostart})
	return r.Sent, err
}

func (c *client) Close() error {
	c.stop()
	c.listening.Wait()
	return nil
}

func (c *client) OpenTap(device string) (Tap, error) {
	s, _, err := c.open(context.Background(), protocol.Request{Call: protocol.CallTap, Device: device})
	if err != nil {
		return nil, err
	}
	return &remoteTap{stream: s}, nil
}

type remoteTap struct {
	stream

	mu     sync.Mutex
	batch  []protocol.Frame
	read   int
	closed bool
}

func (t *remoteTap) ZeroCopyReadPacketData() ([]byte, gopacket.CaptureInfo, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for !t.closed && len(t.batch) == 0 {
		t.mu.Unlock()
		r, err := t.next()
		t.mu.Lock()
		if err != nil {
			return nil, gopacket.CaptureInfo{}, io.EOF
		}
		t.batch = r.Frames
	}
	if t.closed {
		return nil, gopacket.CaptureInfo{}, io.EOF
	}
	f := t.batch[t.read]
	if t.read++; t.read == len(t.batch) {
		// If the mock is gone, the next read says so.
		_ = protocol.Receipt{Read: uint16(t.read)}.Send(t.conn)
		t.batch, t.read = nil, 0
	}
	return f.Packet()
}

func (t *remoteTap) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	_ = protocol.Receipt{Read: uint16(t.read), Last: true}.Send(t.conn)
	_ = t.conn.Close()
}
