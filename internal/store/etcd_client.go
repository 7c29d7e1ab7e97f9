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

// etcdConnection is etcd's client, with deadlines and plain errors. It connects at first use.
type etcdConnection struct {
	config EtcdConfig
	client *clientv3.Client
	// lastFailure is what gRPC said, which etcd's client reduces to "deadline exceeded".
	lastFailure atomic.Pointer[string]
}

func newEtcdConnection(config EtcdConfig) (_ *etcdConnection, err error) {
	c := &etcdConnection{config: config}
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 100*time.Millisecond, time.Second
	settings := clientv3.Config{
		Endpoints:         config.Endpoints,
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: requestTimeout,
		Logger: zap.NewNop(),
		DialOptions: []grpc.DialOption{
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: requestTimeout}),
			grpc.WithChainUnaryInterceptor(c.noteFailure),
		},
	}
	if config.Username != "" {
		user := &login{config: config}
		settings.DialOptions = append(settings.DialOptions, grpc.WithPerRPCCredentials(user), grpc.WithChainUnaryInterceptor(user.intercept))
	}
	if config.usesTLS() {
		settings.TLS = &tls.Config{GetClientCertificate: config.certificate, MinVersion: tls.VersionTLS12}
		if settings.TLS.RootCAs, err = config.authorities(); err != nil {
			return nil, err
		}
	}
	c.client, err = clientv3.New(settings)
	return c, err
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

// patience is how long to wait for one member. With one endpoint, asking again would only add to its load.
func (c *etcdConnection) patience() time.Duration {
	if len(c.config.Endpoints) == 1 {
		return endlessPatience
	}
	return memberPatience
}

// call makes a request with a deadline, and says in the operator's words what went wrong.
// As askMembers says, it may send the request several times, also at once.
func call[T any](ctx context.Context, c *etcdConnection, request func(context.Context) (T, error)) (T, error) {
	return callWith(ctx, c, c.patience(), request)
}

func callWith[T any](ctx context.Context, c *etcdConnection, patience time.Duration, request func(context.Context) (T, error)) (T, error) {
	limited, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), requestTimeout)
	defer cancel()
	answer, err := askMembers(limited, patience, request)
	if err != nil && ctx.Err() != nil {
		return answer, context.Cause(ctx)
	}
	return answer, c.explain(err)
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
	case errors.Is(err, rpctypes.ErrNoLeader):
		return fmt.Errorf("%s: most of its members must run and reach each other: %w", where, err)
	case cause != nil:
		return fmt.Errorf("%s cannot be reached: %s", where, *cause)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s does not answer", where)
	default:
		return fmt.Errorf("%s: %w", where, err)
	}
}
