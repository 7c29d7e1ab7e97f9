package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

// leaseTTL leaves a standby five seconds to read the state and still lead within fifteen.
const leaseTTL = 10 * time.Second

// Keys that only etcd needs. The colon keeps apart a cluster whose prefix lies under this one's.
const (
	electionKey = "meta:election"
	sequenceKey = "meta:sequence"
)

type etcdStore struct {
	conn *etcdConnection
	log  *slog.Logger

	mu sync.Mutex
	// granted holds the leases that are not known to be revoked.
	granted map[*etcdTenure]bool
}

// OpenEtcd opens a store that several brains share. It does not connect until it is used.
func OpenEtcd(config EtcdConfig, log *slog.Logger) (Store, error) {
	if key, err := config.Validate(); err != nil {
		return nil, fmt.Errorf("etcd.%s: %w", key, err)
	}
	conn, err := newEtcdConnection(config)
	if err != nil {
		return nil, err
	}
	return &etcdStore{conn: conn, log: log, granted: map[*etcdTenure]bool{}}, nil
}

func (s *etcdStore) Group() string          { return s.conn.config.group() }
func (s *etcdStore) key(name string) string { return s.conn.config.root() + name }

func (s *etcdStore) Leader(ctx context.Context) (leader Candidate, err error) {
	first, err := s.get(ctx, s.key(electionKey)+"/", clientv3.WithFirstCreate()...)
	if err != nil || len(first.Kvs) == 0 {
		return leader, err
	}
	err = json.Unmarshal(first.Kvs[0].Value, &leader)
	return leader, s.conn.explain(err)
}

func (s *etcdStore) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return call(ctx, s.conn, func(ctx context.Context) (*clientv3.GetResponse, error) {
		return s.conn.client.Get(ctx, key, options...)
	})
}

func (s *etcdStore) Lead(ctx context.Context, self Candidate) (Lease, error) {
	t, err := s.acquire(ctx, self)
	if err != nil {
		return nil, err
	}
	return leadWhole(ctx, t)
}

func (s *etcdStore) acquire(ctx context.Context, self Candidate) (tenure, error) {
	// Checking before the campaign keeps a brain that is too old from ever standing in the queue.
	if err := s.checkFormat(ctx); err != nil {
		return nil, err
	}
	// A lease that was lost while etcd was away may live on there, and would hold everyone up.
	for _, old := range s.tenures() {
		if isClosed(old.lost()) {
			s.revoke(old)
		}
	}
	t, err := s.grant(ctx)
	if err != nil {
		return nil, err
	}
	if err = s.campaign(ctx, t, self); err == nil {
		err = s.checkFormat(ctx)
	}
	if err == nil {
		err = t.startSequence(ctx)
	}
	if err != nil {
		t.resign()
		return nil, err
	}
	return t, nil
}

func (s *etcdStore) checkFormat(ctx context.Context) error {
	stored, err := s.get(ctx, s.key(formatKey))
	if err != nil || len(stored.Kvs) == 0 {
		return err
	}
	return s.conn.explain(checkFormat(stored.Kvs[0].Value))
}

func (s *etcdStore) grant(ctx context.Context) (*etcdTenure, error) {
	asked := sinceBoot()
	// A second lease, granted unseen, holds no key and runs out.
	granted, err := call(ctx, s.conn, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) {
		return s.conn.client.Grant(ctx, int64(leaseTTL/time.Second))
	})
	if err != nil {
		return nil, err
	}
	t := &etcdTenure{store: s, id: granted.ID, turn: make(chan struct{}, 1)}
	t.life = startHeartbeat(s.conn.client.Ctx(), leaseTTL, asked, t.renew)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.granted[t] = true
	return t, nil
}

func (s *etcdStore) campaign(ctx context.Context, t *etcdTenure, self Candidate) error {
	value, err := json.Marshal(self)
	if err != nil {
		return err
	}
	waiting, cancel := t.life.bound(clientv3.WithRequireLeader(ctx))
	defer cancel()
	// A cancelled campaign resigns in its client's context, which without etcd would never end.
	client := clientv3.NewCtxClient(waiting)
	client.KV = clientv3.NewKVFromKVClient(anyMemberKV{clientv3.RetryKVClient(s.conn.client), s.conn.patience()}, s.conn.client)
	client.Lease, client.Watcher = s.conn.client.Lease, s.conn.client.Watcher
	session, err := concurrency.NewSession(client, concurrency.WithLease(t.id))
	if err == nil {
		// The heartbeat renews the lease instead, since it knows when each renewal was sent.
		session.Orphan()
		election := concurrency.NewElection(session, s.key(electionKey))
		if err = election.Campaign(waiting, string(value)); err == nil {
			t.seat, t.seatedAt = election.Key(), election.Rev()
			return nil
		}
	}
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case waiting.Err() != nil:
		err = errors.New("the lease could not be renewed while waiting to lead")
	}
	return s.conn.explain(err)
}

func (s *etcdStore) tenures() (all []*etcdTenure) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for t := range s.granted {
		all = append(all, t)
	}
	return all
}

// revoke tries briefly. A lease that is left runs out by itself.
func (s *etcdStore) revoke(t *etcdTenure) {
	ctx, cancel := context.WithTimeout(s.conn.client.Ctx(), 2*time.Second)
	defer cancel()
	_, err := call(ctx, s.conn, func(ctx context.Context) (*clientv3.LeaseRevokeResponse, error) {
		return s.conn.client.Revoke(ctx, t.id)
	})
	if err == nil || errors.Is(err, rpctypes.ErrLeaseNotFound) {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.granted, t)
	}
}

func (s *etcdStore) Close() error {
	for _, t := range s.tenures() {
		t.resign()
	}
	if s.conn.client.Ctx().Err() != nil {
		return nil
	}
	return s.conn.client.Close()
}
