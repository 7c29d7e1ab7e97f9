//go:build lab

package store

import (
	"context"
	"crypto/rand"
	"errors"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"huddle/internal/store/etcdtest"
)

func configFor(server *etcdtest.Server) EtcdConfig {
	config := DefaultEtcdConfig()
	config.Endpoints, config.Prefix = []string{server.URL}, "/"+rand.Text()
	return config
}

func clientOf(s Store) *clientv3.Client { return s.(*etcdStore).conn.client }

// leadEventually retries as a brain does.
func leadEventually(t testing.TB, s Store) Lease {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		l, err := s.Lead(t.Context(), Candidate{Name: "patient"})
		if err == nil {
			return l
		} else if time.Now().After(deadline) {
			t.Fatal(err)
		}
	}
}

func etcdBackend(server *etcdtest.Server) backend {
	return func(t *testing.T) func() Store {
		config := configFor(server)
		return func() Store { return openEtcd(t, config) }
	}
}

func TestLabTheEtcdStoreKeepsTheContract(t *testing.T) {
	testContract(t, etcdBackend(etcdtest.Start(t)))
}

func TestLabStateIsCopiedToEtcdAndBack(t *testing.T) {
	etcd := etcdBackend(etcdtest.Start(t))
	t.Run("to", func(t *testing.T) { testCopy(t, fileBackend, etcd) })
	t.Run("back", func(t *testing.T) { testCopy(t, etcd, fileBackend) })
}

func TestLabALeaderKnowsOfItsLossBeforeAStandbyLeads(t *testing.T) {
	server := etcdtest.Start(t)
	config := configFor(server)
	leader := openEtcd(t, config)
	first := lead(t, leader)
	fill(t, first, manyRecords(3), []byte("learned"))
	check(t, clientOf(leader).ActiveConnection().Close())

	second := leadEventually(t, openEtcd(t, config))
	if !isClosed(first.Lost()) {
		t.Error("two brains lead")
	}
	wantFenced(t, first)
	wantContents(t, second, manyRecords(3), []byte("learned"))
}

func TestLabEtcdRefusesALeaderWhoseClockIsWrong(t *testing.T) {
	config := configFor(etcdtest.Start(t))
	first := lead(t, openEtcd(t, config))
	held := first.(*lease).tenure.(*etcdTenure)
	held.life.end()
	held.life = startHeartbeat(t.Context(), time.Hour, sinceBoot(), func(context.Context) error { return nil })
	_, err := held.store.conn.client.Revoke(t.Context(), held.id)
	check(t, err)

	second := lead(t, openEtcd(t, config))
	wantFenced(t, first)
	wantContents(t, second, map[string][]byte{}, nil)
}

func TestLabAWriteThatArrivesLateUndoesNothing(t *testing.T) {
	config := configFor(etcdtest.Start(t))
	l := lead(t, openEtcd(t, config))
	held := l.(*lease).tenure.(*etcdTenure)
	late := held.sequence
	held.sequence++
	check(t, l.Commit(t.Context(), map[string][]byte{"move": []byte("done")}))
	held.sequence = late
	if l.Commit(t.Context(), map[string][]byte{"move": []byte("ordered")}) == nil {
		t.Error("the late write was taken")
	}
	l.Resign()
	wantContents(t, lead(t, openEtcd(t, config)), map[string][]byte{"move": []byte("done")}, nil)
}

func TestLabBrainsOutliveEtcd(t *testing.T) {
	for name, outage := range map[string]struct{ begin, end func(*etcdtest.Server) }{
		"killed": {(*etcdtest.Server).Kill, (*etcdtest.Server).Restart},
		"frozen": {func(s *etcdtest.Server) { s.Signal(syscall.SIGSTOP) }, func(s *etcdtest.Server) { s.Signal(syscall.SIGCONT) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := etcdtest.Start(t)
			config := configFor(server)
			leader, standby := openEtcd(t, config), openEtcd(t, config)
			first := lead(t, leader)
			fill(t, first, manyRecords(3), []byte("learned"))
			waited := make(chan error)
			go func() {
				_, err := standby.Lead(t.Context(), Candidate{Name: "standby"})
				waited <- err
			}()
			for queued := int64(0); queued < 2; {
				queue, err := clientOf(leader).Get(t.Context(), config.root()+electionKey, clientv3.WithPrefix())
				check(t, err)
				queued = queue.Count
			}

			outage.begin(server)
			err := first.Commit(t.Context(), map[string][]byte{"absent": nil})
			if wantError(t, err, "etcd at "+server.URL); errors.Is(err, ErrNotLeader) {
				t.Error("a write in doubt was said not to have happened")
			}
			<-first.Lost()
			wantError(t, <-waited, "etcd at "+server.URL)
			newcomer := openEtcd(t, config)
			_, err = newcomer.Lead(t.Context(), Candidate{Name: "newcomer"})
			wantError(t, err, "etcd at "+server.URL)

			outage.end(server)
			for _, s := range []Store{leader, standby, newcomer} {
				l := leadEventually(t, s)
				wantContents(t, l, manyRecords(3), []byte("learned"))
				l.Resign()
			}
		})
	}
}

func TestLabANewerOrDamagedEtcdStoreIsRefused(t *testing.T) {
	config := configFor(etcdtest.Start(t))
	s := openEtcd(t, config)
	l, client := lead(t, s), clientOf(s)
	fill(t, l, nil, []byte("learned"))
	_, err := client.Put(t.Context(), config.root()+chunkKey(1, 0), "burned!")
	check(t, err)
	_, err = l.Checkpoint(t.Context())
	wantError(t, err, "damaged")
	l.Resign()

	before, err := client.Put(t.Context(), config.root()+formatKey, "2")
	check(t, err)
	_, err = s.Lead(t.Context(), Candidate{Name: "old"})
	wantError(t, err, "a newer Huddle")
	after, err := client.Get(t.Context(), config.root())
	if check(t, err); after.Header.Revision != before.Header.Revision {
		t.Error("a newer store was written to")
	}
}

func TestLabCheckpointsNeverFillEtcd(t *testing.T) {
	const quota, size = 48 << 20, 4 << 20
	for name, compact := range map[string]bool{"by compacting": true, "by refusing": false} {
		t.Run(name, func(t *testing.T) {
			config := configFor(etcdtest.Start(t, "--quota-backend-bytes=50331648"))
			config.Quota, config.Compact = quota, compact
			s := openEtcd(t, config)
			l, client, refused := lead(t, s), clientOf(s), 0
			for round := range 3 * quota / size {
				theirs, err := client.Put(t.Context(), "/neighbour", "value")
				check(t, err)
				if err := l.SaveCheckpoint(t.Context(), noise(byte(round), size)); err != nil {
					wantError(t, err, "no safe room")
					refused++
				}
				check(t, l.Commit(t.Context(), manyRecords(1)))
				if _, err := client.Get(t.Context(), "/neighbour", clientv3.WithRev(theirs.Header.Revision-1)); err != nil {
					t.Fatalf("a neighbour lost its recent history: %v", err)
				}
			}
			if (refused == 0) != compact {
				t.Errorf("%d checkpoints were refused", refused)
			}
		})
	}
}

func TestLabTheFileStoreOutlivesAFullDisk(t *testing.T) {
	dir := t.TempDir()
	check(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=4m"))
	t.Cleanup(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	outliveFullDisk(t, dir+"/brain.db", func() { check(t, syscall.Mount("tmpfs", dir, "tmpfs", syscall.MS_REMOUNT, "size=64m")) })
}
