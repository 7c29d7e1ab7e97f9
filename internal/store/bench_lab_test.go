//go:build lab

package store

import (
	"os"
	"testing"
	"time"

	"huddle/internal/store/etcdtest"
)

// checkpointRepeatedly reports the longest wait of a Commit, as a share of one checkpoint's time.
func checkpointRepeatedly(b *testing.B, l Lease, size, rounds int) {
	data, done := noise(1, size), make(chan error, 1)
	start := time.Now()
	go func() {
		var err error
		for round := 0; round < rounds && err == nil; round++ {
			err = l.SaveCheckpoint(b.Context(), data[round%7*size/20:])
		}
		done <- err
	}()
	var total, longest time.Duration
	for commits := 1; ; commits++ {
		asked := time.Now()
		check(b, l.Commit(b.Context(), manyRecords(3)))
		wait := time.Since(asked)
		total, longest = total+wait, max(longest, wait)
		select {
		case err := <-done:
			check(b, err)
			each := time.Since(start).Seconds() / float64(rounds)
			b.ReportMetric(each, "s/checkpoint")
			b.ReportMetric(total.Seconds()/float64(commits)/each, "mean-commit/checkpoint")
			b.ReportMetric(longest.Seconds()/each, "worst-commit/checkpoint")
			return
		case <-time.After(20 * time.Millisecond):
		}
	}
}

func BenchmarkCheckpointsInAFile(b *testing.B) {
	const size = 50e6
	path := tempPath(b)
	checkpointRepeatedly(b, lead(b, openFile(b, path)), size, 30)
	info, err := os.Stat(path)
	check(b, err)
	b.ReportMetric(float64(info.Size())/size, "file/checkpoint")
}

// The checkpoints add up to more than etcd's default quota.
func BenchmarkCheckpointsInEtcd(b *testing.B) {
	config := configFor(etcdtest.Start(b))
	s := openEtcd(b, config)
	checkpointRepeatedly(b, lead(b, s), 20e6, 150)
	status, err := clientOf(s).Status(b.Context(), config.Endpoints[0])
	check(b, err)
	b.ReportMetric(float64(status.DbSize)/float64(config.Quota), "etcd-size/quota")
}
