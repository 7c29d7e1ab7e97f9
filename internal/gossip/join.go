package gossip

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"huddle/internal/wire"
)

const (
	// triesPerRound is about how many members of a cluster look for one missing member in a round.
	triesPerRound = 3
	// crowd is the number of arrivals in a round past which gossip alone would be slow to name them all.
	crowd = 4
	// maxJoining bounds the joins under way. Each takes sendTimeout if its peer is dark.
	maxJoining = 32
	// remindEvery is how often a lone member repeats why it is alone.
	remindEvery = 5 * time.Minute
)

// joiner finds the seeds, and the members that went: memberlist never looks for either again by itself.
type joiner struct {
	node *Node

	mu       sync.Mutex
	underWay map[string]bool
	warned   map[string]time.Time
}

func (n *Node) keepJoined(ctx context.Context) {
	j := &joiner{node: n, underWay: map[string]bool{}, warned: map[string]time.Time{}}
	round := time.NewTicker(n.timing.retry)
	defer round.Stop()
	lastRejoin := time.Now()
	j.round(ctx, true)
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.announced:
			// The time-out only ends the wait for the broadcast, which goes on.
			_ = n.list.UpdateNode(time.Nanosecond)
		case <-round.C:
			due := time.Since(lastRejoin) >= n.timing.rejoin
			if due {
				lastRejoin = time.Now()
			}
			j.round(ctx, due)
		}
	}
}

func (j *joiner) round(ctx context.Context, allSeeds bool) {
	n := j.node
	alive, arrivals, gone := n.roster.survey()
	chosen := func(missing int) bool { return rand.IntN(max(alive, 1)) < triesPerRound*missing }
	members := n.Members()
	brainInSight := slices.ContainsFunc(members, func(m wire.Member) bool { return m.Role == wire.Brain })
	if allSeeds || alive <= 1 || (!brainInSight && chosen(1)) {
		for _, seed := range n.config.Load().Seeds {
			j.start(seed, func() { j.joinSeed(ctx, seed) })
		}
	}
	if chosen(len(gone)) {
		j.startAt(gone[rand.IntN(len(gone))])
	}
	if behind := n.roster.takeBehind(); behind.IsValid() {
		j.startAt(behind)
	} else if arrivals >= crowd && len(members) > 0 {
		if address, ok := n.roster.addressOf(members[rand.IntN(len(members))].ID); ok {
			j.startAt(address)
		}
	}
}

func (j *joiner) startAt(address netip.AddrPort) {
	j.start(address.String(), func() {
		if err := j.node.Meet(address.String()); err != nil {
			j.node.log.Debug("a member is still missing", "address", address, "error", err)
		}
	})
}

func (j *joiner) start(target string, join func()) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.underWay[target] || len(j.underWay) >= maxJoining {
		return
	}
	j.underWay[target] = true
	j.node.tasks.Go(func() {
		join()
		j.mu.Lock()
		defer j.mu.Unlock()
		delete(j.underWay, target)
	})
}

func (j *joiner) joinSeed(ctx context.Context, seed string) {
	n := j.node
	addresses, err := resolve(ctx, seed)
	found := false
	var causes []string
	if err != nil {
		causes = append(causes, err.Error())
	}
	for _, address := range addresses {
		if address == n.address {
			continue
		}
		if n.roster.hasMemberAt(address) {
			found = true
		} else if err := j.node.Meet(address.String()); err != nil {
			causes = append(causes, explain(err))
		} else {
			found = true
		}
	}
	if ctx.Err() == nil && (found || len(causes) > 0) {
		j.tell(seed, found, causes)
	}
}

func (j *joiner) tell(seed string, found bool, causes []string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	last, warned := j.warned[seed]
	switch {
	case found && warned:
		delete(j.warned, seed)
		j.node.log.Info("reached a seed", "seed", seed)
	case !found && (!warned || (time.Since(last) >= remindEvery && len(j.node.Members()) <= 1)):
		j.warned[seed] = time.Now()
		j.node.log.Warn("cannot join a seed yet; trying again", "seed", seed, "error", strings.Join(slices.Compact(causes), "; "))
	}
}
