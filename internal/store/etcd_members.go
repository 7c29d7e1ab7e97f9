package store

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// memberPatience is how long one member may be silent before the next is asked as well.
	memberPatience  = time.Second
	endlessPatience = time.Duration(math.MaxInt64)
	refusalPause    = 100 * time.Millisecond
)

// askMembers repeats a request until some member answers it, or ctx ends.
//
// etcd's client gives each request to the next member in turn, also to one that is frozen or cut off
// from the others, and does not repeat a write. So one sick member would fail a share of all requests.
// An attempt that is only slow goes on beside the next, and the first answer counts. The request must
// do no harm if it arrives twice, or late.
func askMembers[T any](ctx context.Context, patience time.Duration, request func(context.Context) (T, error)) (none T, _ error) {
	type answer struct {
		value T
		err   error
	}
	var attempts sync.WaitGroup
	defer attempts.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers, next := make(chan answer), time.NewTimer(0)
	defer next.Stop()
	var refusal error
	for {
		select {
		case <-next.C:
			next.Reset(patience)
			attempts.Go(func() {
				value, err := request(ctx)
				select {
				case answers <- answer{value, err}:
				case <-ctx.Done():
				}
			})
		case a := <-answers:
			if isUnavailable(a.err) {
				refusal = a.err
				next.Reset(refusalPause)
			} else if a.err == nil || ctx.Err() == nil {
				return a.value, a.err
			}
		case <-ctx.Done():
			return none, cmp.Or(refusal, ctx.Err())
		}
	}
}

// isUnavailable tells the trouble of one member from an answer that any would give.
func isUnavailable(err error) bool {
	if refusal, ok := errors.AsType[rpctypes.EtcdError](err); ok {
		return refusal.Code() == codes.Unavailable
	}
	return status.Code(err) == codes.Unavailable
}

// anyMemberKV brings askMembers to the requests that etcd's election makes, which can all be repeated.
type anyMemberKV struct {
	etcdserverpb.KVClient
	patience time.Duration
}

func (kv anyMemberKV) Range(ctx context.Context, in *etcdserverpb.RangeRequest, options ...grpc.CallOption) (*etcdserverpb.RangeResponse, error) {
	return askKV(ctx, kv.patience, kv.KVClient.Range, in, options)
}

func (kv anyMemberKV) Txn(ctx context.Context, in *etcdserverpb.TxnRequest, options ...grpc.CallOption) (*etcdserverpb.TxnResponse, error) {
	return askKV(ctx, kv.patience, kv.KVClient.Txn, in, options)
}

func askKV[In, Out any](ctx context.Context, patience time.Duration,
	method func(context.Context, In, ...grpc.CallOption) (Out, error), in In, options []grpc.CallOption) (Out, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	return askMembers(ctx, patience, func(ctx context.Context) (Out, error) { return method(ctx, in, slices.Clip(options)...) })
}
