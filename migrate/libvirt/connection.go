package libvirt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	rpc "github.com/digitalocean/go-libvirt"
	"github.com/digitalocean/go-libvirt/socket/dialers"
)

// defaultTimeout outlasts the 30 s for which libvirt lets a call wait for a busy domain,
// so that only a daemon that hangs is hung up on.
const defaultTimeout = 35 * time.Second

// usualSockets has virtqemud's first: where both answer, the other is only a proxy for it.
var usualSockets = []string{"/run/libvirt/virtqemud-sock", "/run/libvirt/libvirt-sock"}

// connection is one client of the daemon. go-libvirt's calls have no deadline, and end only
// when its socket closes.
type connection struct {
	*rpc.Libvirt
	socket  net.Conn
	timeout time.Duration
	hungUp  atomic.Bool
}

func dialSocket(ctx context.Context, paths []string) (net.Conn, error) {
	var telling error
	for _, path := range paths {
		socket, err := new(net.Dialer).DialContext(ctx, "unix", path)
		switch {
		case err == nil:
			return socket, nil
		case errors.Is(err, fs.ErrPermission):
			return nil, fmt.Errorf("libvirt socket %s: permission denied; add this user to the libvirt group", path)
		case !errors.Is(err, fs.ErrNotExist):
			telling = fmt.Errorf("libvirt does not answer: %w; start libvirtd or virtqemud", err)
		}
	}
	if telling == nil {
		telling = fmt.Errorf("no libvirt socket at %v; start libvirtd or virtqemud, or set libvirt.socket", paths)
	}
	return nil, telling
}

func (d *driver) connect(ctx context.Context) (*connection, error) {
	paths := usualSockets
	if d.config.Socket != "" {
		paths = []string{d.config.Socket}
	}
	socket, err := dialSocket(ctx, paths)
	if err != nil {
		return nil, err
	}
	c := &connection{Libvirt: rpc.NewWithDialer(dialers.NewAlreadyConnected(socket)), socket: socket, timeout: d.timeout}
	if err := c.do(ctx, func() error { return c.ConnectToURI(rpc.QEMUSystem) }); err != nil {
		c.hangUp()
		return nil, fmt.Errorf("opening %s: %w", rpc.QEMUSystem, err)
	}
	return c, nil
}

func (c *connection) hangUp() {
	c.hungUp.Store(true)
	_ = c.socket.Close()
}

func (c *connection) isOpen() bool { return !c.hungUp.Load() && c.IsConnected() }

// do runs calls under the deadline, and hangs up if they miss it. If ctx ends first, they go on
// unwatched: so the caller may read what they wrote only after a success.
func (c *connection) do(ctx context.Context, calls func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	result := make(chan error, 2)
	deadline := time.AfterFunc(c.timeout, func() {
		c.hungUp.Store(true)
		result <- fmt.Errorf("libvirt gave no answer in %s", c.timeout)
		c.hangUp()
	})
	go func() {
		defer deadline.Stop()
		result <- calls()
	}()
	select {
	case err := <-result:
		return explainLoss(err)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func explainLoss(err error) error {
	// go-libvirt gives EINVAL for a call on a socket that has closed.
	if errors.Is(err, rpc.ErrInterrupted) || errors.Is(err, syscall.EINVAL) {
		return errors.New("lost the connection to libvirt")
	}
	return err
}

func hasCode(err error, code rpc.ErrorNumber) bool {
	var answer rpc.Error
	return errors.As(err, &answer) && answer.Code == uint32(code)
}

// answered reports whether err is the daemon's own, not a fault of the connection.
func answered(err error) bool { return errors.As(err, &rpc.Error{}) }

// isGone reports whether a query failed because the domain is not active here any more.
func isGone(err error) bool {
	return hasCode(err, rpc.ErrNoDomain) || hasCode(err, rpc.ErrOperationInvalid)
}

// param reads one of libvirt's typed parameters, or gives zero.
func param[T int32 | uint64](params []rpc.TypedParam, field string) T {
	for _, p := range params {
		if value, ok := p.Value.I.(T); ok && p.Field == field {
			return value
		}
	}
	return 0
}
