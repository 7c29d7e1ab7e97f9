package store

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

const keysPerPage = 256

type etcdTenure struct {
	store *etcdStore
	id    clientv3.LeaseID
	life  *heartbeat
	leads clientv3.Cmp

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
	_, err := t.store.conn.client.KeepAliveOnce(ctx, t.id)
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return ErrNotLeader
	}
	if err != nil {
		// The token may have run out, and only a plain request logs in again.
		_ = t.store.checkFormat(ctx)
	}
	return err
}

// transact runs ops on condition of leading. Once they may have been sent, only etcd's own refusal
// gives ErrNotLeader, since that promises that nothing was written.
func (t *etcdTenure) transact(ctx context.Context, also []clientv3.Cmp, read func(*clientv3.TxnResponse), ops ...clientv3.Op) error {
	if isClosed(t.lost()) {
		return ErrNotLeader
	}
	return t.store.conn.call(ctx, func(ctx context.Context, client *clientv3.Client) error {
		response, err := client.Txn(ctx).If(append(also, t.leads)...).Then(ops...).Commit()
		switch {
		case err != nil:
			return err
		case !response.Succeeded:
			t.life.end()
			return ErrNotLeader
		case read != nil:
			read(response)
		}
		return nil
	})
}

func (t *etcdTenure) read(ctx context.Context, key string, options ...clientv3.OpOption) (found *clientv3.GetResponse, err error) {
	err = t.transact(ctx, nil, func(response *clientv3.TxnResponse) {
		found = (*clientv3.GetResponse)(response.Responses[0].GetResponseRange())
	}, clientv3.OpGet(key, options...))
	return found, err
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

// writeInTurn numbers the write, so that one that timed out cannot arrive late and undo a later one.
func (t *etcdTenure) writeInTurn(ctx context.Context, ops []clientv3.Op) error {
	t.sequence++
	key, value := t.store.key(sequenceKey), sequenceValue(t.sequence)
	inOrder := []clientv3.Cmp{clientv3.Compare(clientv3.Value(key), "<", value)}
	return t.transact(ctx, inOrder, nil, append(ops, clientv3.OpPut(key, value))...)
}
