package store

import (
	"context"
	"errors"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
)

// login stands in for that of etcd's client, which needs etcd to be up when it is made, has etcd hash
// the password for every renewal of a lease, and sends a stale token with its request for a new one,
// which etcd 3.4 refuses for ever.
type login struct {
	config EtcdConfig
	token  atomic.Pointer[string] // nil before the first login
}

type loggingIn struct{}

func (l *login) RequireTransportSecurity() bool { return false }

func (l *login) GetRequestMetadata(ctx context.Context, _ ...string) (map[string]string, error) {
	token := l.token.Load()
	if token == nil || *token == "" || ctx.Value(loggingIn{}) != nil {
		return nil, nil
	}
	return map[string]string{rpctypes.TokenFieldNameGRPC: *token}, nil
}

func (l *login) intercept(ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	if l.token.Load() != nil {
		err := invoke(ctx, method, request, reply, conn, options...)
		if refusal := rpctypes.Error(err); !errors.Is(refusal, rpctypes.ErrInvalidAuthToken) &&
			!errors.Is(refusal, rpctypes.ErrAuthOldRevision) && !errors.Is(refusal, rpctypes.ErrUserEmpty) {
			return err
		}
	}
	password, err := l.config.password()
	if err != nil {
		return err
	}
	var answer etcdserverpb.AuthenticateResponse
	err = invoke(context.WithValue(ctx, loggingIn{}, true), "/etcdserverpb.Auth/Authenticate",
		&etcdserverpb.AuthenticateRequest{Name: l.config.Username, Password: password}, &answer, conn, options...)
	if err != nil && !errors.Is(rpctypes.Error(err), rpctypes.ErrAuthNotEnabled) {
		return err
	}
	l.token.Store(&answer.Token)
	return invoke(ctx, method, request, reply, conn, options...)
}
