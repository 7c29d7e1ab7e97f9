package libvirt

import (
	"context"
	"errors"
	"sync"
	"time"

	rpc "github.com/digitalocean/go-libvirt"

	"huddle/migrate"
)

type driver struct {
	config  Config
	timeout time.Duration
	hints   chan struct{}
	// connecting holds a token while a session is opened. Unlike a mutex, a context ends the wait for it.
	connecting chan struct{}

	mu      sync.Mutex
	current *session
	closed  bool
}

// session is a connection with what was learned over it. Events keep that fresh, so it is
// dropped with the connection.
type session struct {
	*connection
	config Config
	hint   func()

	newsMu sync.Mutex
	// news has the domains of which an event has told since they were last read.
	news map[rpc.UUID]bool

	// mu is held across calls to the daemon, whose deadline bounds the wait for it.
	mu      sync.Mutex
	entries map[rpc.UUID]*entry
	host    hostCache
}

// New makes the driver for this host from a config that is valid. It connects when first used.
func New(config Config) migrate.Hypervisor { return newDriver(config, defaultTimeout) }

func newDriver(config Config, timeout time.Duration) *driver {
	return &driver{config: config, timeout: timeout, hints: make(chan struct{}, 1), connecting: make(chan struct{}, 1)}
}

var errClosed = errors.New("the libvirt driver is closed")

func (d *driver) session(ctx context.Context) (*session, error) {
	select {
	case d.connecting <- struct{}{}:
		defer func() { <-d.connecting }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	d.mu.Lock()
	s, closed := d.current, d.closed
	d.mu.Unlock()
	switch {
	case closed:
		return nil, errClosed
	case s != nil && s.isOpen():
		return s, nil
	case s != nil:
		s.hangUp()
	}
	conn, err := d.connect(ctx)
	if err != nil {
		return nil, err
	}
	s = &session{connection: conn, config: d.config, hint: d.hint, news: map[rpc.UUID]bool{}}
	err = s.do(ctx, s.subscribe)
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		err = errClosed
	}
	if err != nil {
		s.hangUp()
		return nil, err
	}
	d.current = s
	return s, nil
}

// ask runs calls on the shared session, under one deadline.
func ask[T any](ctx context.Context, d *driver, calls func(*session) (T, error)) (T, error) {
	var result, none T
	s, err := d.session(ctx)
	if err != nil {
		return none, err
	}
	err = s.do(ctx, func() (err error) {
		result, err = calls(s)
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

func (d *driver) Host(ctx context.Context) (migrate.Host, error) {
	return ask(ctx, d, (*session).readHost)
}

func (d *driver) Domains(ctx context.Context) ([]migrate.Domain, error) {
	return ask(ctx, d, (*session).listDomains)
}

func (d *driver) Changed() <-chan struct{} { return d.hints }

func (d *driver) hint() {
	select {
	case d.hints <- struct{}{}:
	default:
	}
}

func (d *driver) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed = true; d.current != nil {
		d.current.hangUp()
	}
	return nil
}
