package store

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"
)

const requestTimeout = 5 * time.Second

// etcdConnection dials at first use, so that a brain can start while etcd is down.
type etcdConnection struct {
	config EtcdConfig
	ctx    context.Context // ends when the store is closed
	// slot holds the client, which is nil until dialled, and is empty while someone dials.
	slot chan *clientv3.Client
	// lastFailure is what gRPC said, which etcd's client reduces to "deadline exceeded".
	lastFailure atomic.Pointer[string]
}

func (c *etcdConnection) client(ctx context.Context) (client *clientv3.Client, err error) {
	select {
	case client = <-c.slot:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if client != nil {
		c.slot <- client
		return client, nil
	}
	// Dialling cannot be cancelled without ending the client, so it may outlive this call.
	done := make(chan struct{})
	var dialled *clientv3.Client
	var dialErr error
	go func() {
		dialled, dialErr = c.dial()
		c.slot <- dialled
		close(done)
	}()
	select {
	case <-done:
		return dialled, dialErr
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *etcdConnection) dial() (*clientv3.Client, error) {
	password, err := c.config.password()
	if err != nil {
		return nil, err
	}
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 100*time.Millisecond, time.Second
	config := clientv3.Config{
		Context: c.ctx, Endpoints: c.config.Endpoints, Username: c.config.Username, Password: password,
		DialTimeout:       requestTimeout - time.Second,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: requestTimeout,
		Logger: zap.NewNop(),
		DialOptions: []grpc.DialOption{
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: requestTimeout}),
			grpc.WithChainUnaryInterceptor(c.noteFailure),
		},
	}
	if c.config.usesTLS() {
		authorities, err := c.config.authorities()
		if err != nil {
			return nil, err
		}
		config.TLS = &tls.Config{RootCAs: authorities, GetClientCertificate: c.config.certificate, MinVersion: tls.VersionTLS12}
	}
	return clientv3.New(config)
}

func (c *etcdConnection) noteFailure(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if _, cause, found := strings.Cut(status.Convert(err).Message(), "latest balancer error: "); found {
		c.lastFailure.Store(&cause)
	} else if err == nil {
		c.lastFailure.Store(nil)
	}
	return err
}

// call makes one request with a deadline, and says in the operator's words what went wrong.
func (c *etcdConnection) call(ctx context.Context, request func(context.Context, *clientv3.Client) error) error {
	limited, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), requestTimeout)
	defer cancel()
	client, err := c.client(limited)
	if err == nil {
		err = request(limited, client)
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return c.explain(err)
}

func (c *etcdConnection) explain(err error) error {
	where := "etcd at " + strings.Join(c.config.Endpoints, ", ")
	switch cause := c.lastFailure.Load(); {
	case err == nil || errors.Is(err, ErrNotLeader):
		return err
	case errors.Is(err, rpctypes.ErrNoSpace):
		return fmt.Errorf("%s is full; compact and defragment it, then run 'etcdctl alarm disarm': %w", where, err)
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%s: the user needs readwrite on the prefix %q: %w", where, c.config.root(), err)
	case errors.Is(err, rpctypes.ErrAuthFailed), errors.Is(err, rpctypes.ErrUserEmpty):
		return fmt.Errorf("%s: check etcd.username and etcd.password_file: %w", where, err)
	case cause != nil:
		return fmt.Errorf("%s cannot be reached: %s", where, *cause)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s does not answer", where)
	default:
		return fmt.Errorf("%s: %w", where, err)
	}
}

func (c *etcdConnection) close() {
	client := <-c.slot
	if client != nil {
		client.Close()
	}
	c.slot <- client
}
