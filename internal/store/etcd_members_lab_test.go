//go:build lab

package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"syscall"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"

	"huddle/internal/store/etcdtest"
)

// writer stores numbered records, and as a brain does, it leads again if it has to.
type writer struct {
	t     *testing.T
	store Store
	lease Lease
	sent  int
	// stored holds the records that etcd acknowledged.
	stored map[string][]byte
}

func newWriter(t *testing.T, members []*etcdtest.Server) *writer {
	config := configFor(members[0])
	config.Endpoints = etcdtest.URLs(members)
	w := &writer{t: t, store: openEtcd(t, config), stored: map[string][]byte{}}
	w.lease = leadEventually(t, w.store)
	return w
}

func (w *writer) write() error {
	w.sent++
	record := map[string][]byte{fmt.Sprint(w.sent): []byte("move")}
	err := w.lease.Commit(w.t.Context(), record)
	if err == nil {
		maps.Copy(w.stored, record)
	}
	return err
}

// awaitWrites returns once every member has had its turn in an unbroken run of writes.
func (w *writer) awaitWrites() {
	w.t.Helper()
	const run = 4
	for inARow, deadline := 0, time.Now().Add(2*time.Minute); inARow < run; inARow++ {
		if isClosed(w.lease.Lost()) {
			w.lease = leadEventually(w.t, w.store)
		}
		if err := w.write(); err != nil {
			if inARow = -1; time.Now().After(deadline) {
				w.t.Fatal(err)
			}
		}
	}
}

// wantEachOnce goes by etcd's own count of the writes to each key.
func (w *writer) wantEachOnce() {
	w.t.Helper()
	s := w.store.(*etcdStore)
	found, err := s.get(w.t.Context(), s.key(recordPrefix), clientv3.WithPrefix())
	check(w.t, err)
	missing := maps.Clone(w.stored)
	for _, kv := range found.Kvs {
		if delete(missing, string(kv.Key[len(s.key(recordPrefix)):])); kv.Version != 1 {
			w.t.Errorf("%s was written %d times", kv.Key, kv.Version)
		}
	}
	if len(missing) > 0 {
		w.t.Errorf("acknowledged and lost: %q", missing)
	}
}

func TestLabWritesNeedTwoOfThreeMembers(t *testing.T) {
	members := etcdtest.StartCluster(t, 3)
	w := newWriter(t, members)

	etcdtest.LeaderFirst(t, members)
	members[0].Signal(syscall.SIGSTOP)
	w.awaitWrites()
	members[0].Signal(syscall.SIGCONT)
	w.awaitWrites()

	etcdtest.LeaderFirst(t, members)
	members[0].Kill()
	w.awaitWrites()

	members[1].Kill()
	if w.write() == nil {
		t.Error("one member alone took a write")
	}
	<-w.lease.Lost()

	// The survivor answers as one does that is cut off from the others, so it can stand for that in another etcd.
	beside := newWriter(t, []*etcdtest.Server{members[2], etcdtest.Start(t)})
	beside.awaitWrites()
	beside.wantEachOnce()

	members[0].Restart()
	w.awaitWrites()
	w.wantEachOnce()
}

// forgetfulKV loses the answer to the next transaction, and lets something happen before it is repeated.
type forgetfulKV struct {
	etcdserverpb.KVClient
	meanwhile chan func()
}

func (kv forgetfulKV) Txn(ctx context.Context, in *etcdserverpb.TxnRequest, options ...grpc.CallOption) (*etcdserverpb.TxnResponse, error) {
	response, err := kv.KVClient.Txn(ctx, in, options...)
	select {
	case happen := <-kv.meanwhile:
		happen()
		return nil, rpctypes.ErrGRPCTimeout
	default:
		return response, err
	}
}

func TestLabAWriteWhoseAnswerIsLostIsAppliedOnce(t *testing.T) {
	w := newWriter(t, etcdtest.StartCluster(t, 1))
	client, held := clientOf(w.store), w.lease.(*lease).tenure.(*etcdTenure)
	kv := forgetfulKV{clientv3.RetryKVClient(client), make(chan func(), 1)}
	client.KV = clientv3.NewKVFromKVClient(kv, client)

	kv.meanwhile <- func() {}
	check(t, w.write())

	kv.meanwhile <- func() { _, _ = client.Revoke(t.Context(), held.id) }
	if err := w.write(); err == nil || errors.Is(err, ErrNotLeader) || !isClosed(w.lease.Lost()) {
		t.Errorf("a write that landed just before the lease ended gave %v", err)
	}
	w.wantEachOnce()
}
