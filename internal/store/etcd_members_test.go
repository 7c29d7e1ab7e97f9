package store

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
)

func TestARequestGoesToOneMemberAfterAnother(t *testing.T) {
	type member struct {
		takes time.Duration
		err   error
	}
	healthy, frozen, cutOff := member{}, member{takes: time.Hour}, member{err: rpctypes.ErrNoLeader}
	for name, c := range map[string]struct {
		members []member
		want    error
		after   time.Duration
	}{
		"past a frozen one":             {[]member{frozen, healthy}, nil, memberPatience},
		"past one that is cut off":      {[]member{cutOff, healthy}, nil, refusalPause},
		"and waits for a slow one":      {[]member{{takes: 3500 * time.Millisecond}}, nil, 3500 * time.Millisecond},
		"but not past a final answer":   {[]member{{err: rpctypes.ErrNoSpace}, healthy}, rpctypes.ErrNoSpace, 0},
		"until its deadline":            {[]member{frozen}, context.DeadlineExceeded, requestTimeout},
		"and then gives the last cause": {[]member{cutOff, frozen}, rpctypes.ErrNoLeader, requestTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), requestTimeout)
				defer cancel()
				var turn atomic.Int32
				began := time.Now()
				_, err := askMembers(ctx, memberPatience, func(ctx context.Context) (member, error) {
					m := c.members[int(turn.Add(1)-1)%len(c.members)]
					select {
					case <-time.After(m.takes):
						return m, m.err
					case <-ctx.Done():
						return m, ctx.Err()
					}
				})
				if took := time.Since(began); !errors.Is(err, c.want) || took != c.after {
					t.Errorf("got %v after %v, want %v after %v", err, took, c.want, c.after)
				}
			})
		})
	}
}
