package store

import (
	"context"
	"errors"
	"fmt"

	"github.com/dustin/go-humanize"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// makeRoom keeps checkpoints from filling etcd, which holds every old one until its history is
// compacted, and once past its quota refuses the writes of all its users. Compaction touches those
// users too. So it is left to etcd for as long as that suffices, and then spares all that happened
// since the last checkpoint, unless even that is too much.
func (t *etcdTenure) makeRoom(ctx context.Context, size int) error {
	config := t.store.conn.config
	quota := int64(config.Quota)
	used, known := t.store.spaceInUse(ctx)
	if config.Compact && (!known || used+int64(size) > quota/4) {
		last, err := t.read(ctx, t.store.key(manifestKey), clientv3.WithKeysOnly())
		if err != nil {
			return err
		}
		var lastCheckpoint int64
		if len(last.Kvs) > 0 {
			lastCheckpoint = last.Kvs[0].ModRevision
		}
		for _, revision := range []int64{lastCheckpoint, last.Header.Revision} {
			t.store.compact(ctx, revision)
			if used, _ = t.store.spaceInUse(ctx); used+int64(size) <= quota/4*3 {
				break
			}
		}
	}
	if used+int64(size) > quota/4*3 {
		return fmt.Errorf("etcd holds %s of its quota of %s, which leaves no safe room for a checkpoint of %s; "+
			"compact it, or raise its quota and etcd.quota",
			humanize.IBytes(uint64(used)), humanize.IBytes(uint64(quota)), humanize.IBytes(uint64(size)))
	}
	return nil
}

// spaceInUse asks whichever member answers. Some versions of etcd tell only their administrators.
func (s *etcdStore) spaceInUse(ctx context.Context) (bytes int64, known bool) {
	status, err := call(ctx, s.conn, func(ctx context.Context) (*etcdserverpb.StatusResponse, error) {
		return etcdserverpb.NewMaintenanceClient(s.conn.client.ActiveConnection()).Status(ctx, &etcdserverpb.StatusRequest{})
	})
	return status.GetDbSizeInUse(), err == nil
}

func (s *etcdStore) compact(ctx context.Context, revision int64) {
	if revision == 0 {
		return
	}
	// A second attempt would be answered at once, before the first has freed the space.
	_, err := callWith(ctx, s.conn, endlessPatience, func(ctx context.Context) (*clientv3.CompactResponse, error) {
		return s.conn.client.Compact(ctx, revision, clientv3.WithCompactPhysical())
	})
	if err != nil && !errors.Is(err, rpctypes.ErrCompacted) {
		s.log.Warn("cannot compact etcd's history; have etcd do it, with --auto-compaction-retention", "error", err)
	}
}
