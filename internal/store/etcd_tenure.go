package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const keysPerPage = 256

type etcdTenure struct {
	store *etcdStore
	id    clientv3.LeaseID
	life  *heartbeat
	// seat is its key in the election. It leads while that key is the one made at revision seatedAt.
	seat     string
	seatedAt int64

	turn     chan struct{} // holds a token during a write or a listing, and guards sequence
	sequence uint64
}

// sequenceValue has a fixed width, since etcd compares values as bytes.
func sequenceValue(n uint64) string { return fmt.Sprintf("%020d", n) }

func (t *etcdTenure) lost() <-chan struct{} { return t.life.ended() }

func (t *etcdTenure) resign() {
	t.life.end()
	t.store.revoke(t)
}

func (t *etcdTenure) renew(ctx context.Context) error {
	conn := t.store.conn
	_, err := askMembers(ctx, conn.patience(), func(ctx context.Context) (*clientv3.LeaseKeepAliveResponse, error) {
		return conn.client.KeepAliveOnce(ctx, t.id)
	})
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return ErrNotLeader
	}
	if err != nil {
		// The token may have run out, and only a plain request logs in again.
		_ = t.store.checkFormat(ctx)
	}
	return err
}

func (t *etcdTenure) leads() clientv3.Cmp {
	return clientv3.Compare(clientv3.CreateRevision(t.seat), "=", t.seatedAt)
}

func (t *etcdTenure) read(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	if isClosed(t.lost()) {
		return nil, ErrNotLeader
	}
	response, err := call(ctx, t.store.conn, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return t.store.conn.client.Txn(ctx).If(t.leads()).Then(clientv3.OpGet(key, options...)).Commit()
	})
	if err != nil {
		return nil, err
	}
	if !response.Succeeded {
		t.life.end()
		return nil, ErrNotLeader
	}
	return (*clientv3.GetResponse)(response.Responses[0].GetResponseRange()), nil
}

func (t *etcdTenure) get(ctx context.Context, key string) ([]byte, error) {
	found, err := t.read(ctx, t.store.key(key))
	if err != nil || len(found.Kvs) == 0 {
		return nil, err
	}
	return neverNil(found.Kvs[0].Value), nil
}

func neverNil(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

func (t *etcdTenure) takeTurn(ctx context.Context) error {
	select {
	case t.turn <- struct{}{}:
		return nil
	case <-t.lost():
		return ErrNotLeader
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *etcdTenure) list(ctx context.Context, prefix string) (map[string][]byte, error) {
	if err := t.takeTurn(ctx); err != nil {
		return nil, err
	}
	defer func() { <-t.turn }()
	// No write may fall between two pages, not even one that was given up on.
	if err := t.writeInTurn(ctx, nil); err != nil {
		return nil, err
	}
	values := map[string][]byte{}
	from := t.store.key(prefix)
	end := clientv3.GetPrefixRangeEnd(from)
	for {
		page, err := t.read(ctx, from, clientv3.WithRange(end), clientv3.WithLimit(keysPerPage))
		if err != nil {
			return nil, err
		}
		for _, kv := range page.Kvs {
			values[strings.TrimPrefix(string(kv.Key), t.store.key(""))] = neverNil(kv.Value)
			from = string(kv.Key) + "\x00"
		}
		if !page.More {
			return values, nil
		}
	}
}

func (t *etcdTenure) write(ctx context.Context, changes batch) error {
	var ops []clientv3.Op
	if changes.dropPrefix != "" {
		ops = append(ops, clientv3.OpDelete(t.store.key(changes.dropPrefix), clientv3.WithPrefix()))
	}
	for key, value := range changes.set {
		if value == nil {
			ops = append(ops, clientv3.OpDelete(t.store.key(key)))
		} else {
			ops = append(ops, clientv3.OpPut(t.store.key(key), string(value)))
		}
	}
	if err := t.takeTurn(ctx); err != nil {
		return err
	}
	defer func() { <-t.turn }()
	return t.writeInTurn(ctx, ops)
}

// startSequence numbers this tenure's writes from zero, whatever the last one came to.
func (t *etcdTenure) startSequence(ctx context.Context) error {
	key := t.store.key(sequenceKey)
	last, err := t.read(ctx, key)
	if err != nil {
		return err
	}
	var revision int64
	if len(last.Kvs) > 0 {
		revision = last.Kvs[0].ModRevision
	}
	return t.writeOnce(ctx, clientv3.Compare(clientv3.ModRevision(key), "=", revision), nil)
}

// writeInTurn numbers the write, so that one that timed out cannot arrive late and undo a later one.
func (t *etcdTenure) writeInTurn(ctx context.Context, ops []clientv3.Op) error {
	t.sequence++
	return t.writeOnce(ctx, clientv3.Compare(clientv3.Value(t.store.key(sequenceKey)), "<", sequenceValue(t.sequence)), ops)
}

// writeOnce runs ops and stores their number, on condition of leading. Storing it must make isNew
// false, so that of all the attempts only one has an effect.
func (t *etcdTenure) writeOnce(ctx context.Context, isNew clientv3.Cmp, ops []clientv3.Op) error {
	if isClosed(t.lost()) {
		return ErrNotLeader
	}
	key, number := t.store.key(sequenceKey), sequenceValue(t.sequence)
	ops = append(ops, clientv3.OpPut(key, number))
	var attempts atomic.Int32
	response, err := call(ctx, t.store.conn, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		attempts.Add(1)
		return t.store.conn.client.Txn(ctx).If(isNew, t.leads()).Then(ops...).Else(clientv3.OpGet(t.seat), clientv3.OpGet(key)).Commit()
	})
	if err != nil || response.Succeeded {
		return err
	}
	seat, stored := response.Responses[0].GetResponseRange().Kvs, response.Responses[1].GetResponseRange().Kvs
	if len(seat) > 0 && seat[0].CreateRevision == t.seatedAt && len(stored) > 0 && string(stored[0].Value) == number && attempts.Load() > 1 {
		return nil // another attempt got there first
	}
	t.life.end()
	if attempts.Load() > 1 {
		// ErrNotLeader would promise that nothing was written.
		return t.store.conn.explain(errors.New("this brain's lease ended during a write"))
	}
	return ErrNotLeader
}
