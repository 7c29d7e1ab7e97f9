// Package crep is the paper's CREP. It merges components of VMs once their paid traffic would have
// bought the moves, keeps each component on one host, and splits one that outgrows k.
package crep

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
	"huddle/internal/policy"
)

const (
	name = "crep"
	// maxWaitingPerVM bounds the requests that wait for a decision. Longer batches gain little.
	maxWaitingPerVM = 32
)

type crep struct {
	options policy.Options
	draft   paper.Draft
	graph
	k            hwmodel.Cores
	alphaText    string
	pairsDropped int64
	waiting      []request
	batchSize    int
}

// New makes the policy.
func New(options policy.Options) policy.Policy {
	options.MaxPairs = paper.MaxPairs(options)
	return &crep{options: options, draft: paper.Draft{Netted: true}}
}

func (c *crep) Sync(cluster *hwmodel.Cluster) error {
	c.catchUp()
	if numbers := c.draft.Sync(cluster); numbers != nil {
		c.renumber(numbers, len(cluster.VMs()))
	}
	c.useAlpha(c.alpha)
	c.k = c.options.K
	for h, hosts := 0, cluster.Hosts(); c.options.K == 0 && h < len(hosts); h++ {
		// A host that has not told its size yet must not stop all merges.
		if cores := hosts[h].Cores; cores > 0 && (c.k == 0 || cores < c.k) {
			c.k = cores
		}
	}
	c.dissolveBroken()
	return nil
}

func (c *crep) useAlpha(inUse bytes) {
	c.setAlpha(paper.Alpha(c.draft.Planned, c.options.Alpha, inUse))
	c.alphaText = c.alpha.String()
}

// dissolveBroken ends the components that are on two hosts, or have come to exceed k.
func (c *crep) dissolveBroken() {
	for _, members := range c.Groups() {
		if paper.Scattered(c.draft.Planned, members) || paper.Size(c.draft.Planned, members) > c.k {
			c.dissolve(c.Head[members[0]])
		}
	}
}

func (c *crep) Observe(x, y vmIndex, weight bytes) {
	c.waiting = append(c.waiting, request{x, y, weight})
	if len(c.waiting) >= maxWaitingPerVM*len(c.nodes) {
		c.catchUp()
	}
}

// catchUp serves the waiting requests in order: those that only add weight in batches, and
// each of the others alone.
func (c *crep) catchUp() {
	for rest := c.waiting; len(rest) > 0; {
		batch := rest[:min(len(rest), c.batchSize+1)]
		quiet := c.addQuiet(batch, c.paid, c.options.MaxPairs)
		if rest = rest[quiet:]; quiet == len(batch) {
			c.batchSize = max(c.batchSize, 2*quiet)
			continue
		}
		c.serve(rest[0].x, rest[0].y, rest[0].weight)
		// What a batch holds beyond its first merge is work lost.
		rest, c.batchSize = rest[1:], c.batchSize/4+quiet/2
	}
	c.waiting = c.waiting[:0]
}

func (c *crep) paid(r request) bool {
	return c.draft.Planned.HostOf(r.x) != c.draft.Planned.HostOf(r.y)
}

// serve does what so many requests of one byte would.
func (c *crep) serve(x, y vmIndex, weight bytes) {
	for weight > 0 && c.draft.Planned.HostOf(x) != c.draft.Planned.HostOf(y) {
		slack := c.slack(c.Head[x], c.Head[y], weight)
		if weight < slack {
			c.hold(x, y, weight)
			c.boundPairs()
			return
		}
		// The slack need not be held: the edge is inside the set, and is reset with it.
		weight -= slack
		set := c.growFound()
		if c.fitsK(set) && c.collocate(set, x, y) {
			c.merge(set)
			return
		}
		head := c.merge(set)
		if len(c.Members[head]) == 2 {
			// These two alone could not merge, and each further α would only show that again.
			weight %= c.alpha
		}
		c.splitMerged(head)
	}
}

func (c *crep) fitsK(set []vmIndex) bool {
	var size hwmodel.Cores
	for _, head := range set {
		if size += paper.Size(c.draft.Planned, c.Members[head]); size > c.k {
			return false
		}
	}
	return true
}

func (c *crep) boundPairs() {
	if c.pairs > c.options.MaxPairs {
		for _, edge := range paper.Lightest(c.edges(), c.options.MaxPairs) {
			c.remove(c.find(edge.Pair[0], edge.Pair[1]))
			c.pairsDropped++
		}
	}
}

func (c *crep) Decide(time.Duration) policy.Decision {
	c.catchUp()
	if c.draft.Idle() {
		return policy.Decision{}
	}
	decision, followed := c.draft.Commit()
	if !followed {
		c.dissolveBroken()
	}
	return decision
}

func (c *crep) Describe() policy.Description {
	c.catchUp()
	return policy.Description{Note: c.guarantee(), PairsDropped: c.pairsDropped}
}

// guarantee says whether the cluster is one of those for which the paper proves its bound.
func (c *crep) guarantee() string {
	cluster := c.draft.Planned
	if cluster == nil || len(cluster.Hosts()) == 0 {
		return "CREP has no hosts yet"
	}
	var lacking, worst, taken hwmodel.Cores
	short := 0
	for h := range cluster.Hosts() {
		taken += cluster.Load(hwmodel.HostIndex(h)).Cores
		if lack := 2*c.k + 1 - cluster.Hosts()[h].Limit().Cores; lack > 0 {
			lacking, worst, short = lacking+lack, max(worst, lack), short+1
		}
	}
	var gaps []string
	if short > 0 {
		gaps = append(gaps, fmt.Sprintf("it needs room for 2k+1 = %d cores on every host, and lacks %s on %d of %s (at most %d on one)",
			2*c.k+1, english.Plural(int(lacking), "spare core", ""), short, english.Plural(len(cluster.Hosts()), "host", ""), worst))
	}
	if room := c.k * hwmodel.Cores(len(cluster.Hosts())); taken > room {
		gaps = append(gaps, fmt.Sprintf("the VMs take %d cores, more than k on each host (%d)", taken, room))
	}
	if gap := paper.OutsideModel(cluster, 2*c.k+1); gap != "" {
		gaps = append(gaps, gap)
	}
	if len(gaps) > 0 {
		return fmt.Sprintf("CREP's guarantee does not hold (k = %d, α = %v): %s", c.k, c.alpha, strings.Join(gaps, "; "))
	}
	return fmt.Sprintf("CREP's guarantee holds (k = %d, α = %v): every host has room for 2k+1 = %d cores; %s", c.k, c.alpha, 2*c.k+1, paper.Proviso)
}

func (c *crep) Snapshot() ([]byte, error) {
	c.catchUp()
	return paper.Learned{Alpha: c.alpha, Components: c.Groups(), Edges: c.edges()}.Encode(name, c.draft.Planned), nil
}

func (c *crep) Restore(snapshot []byte) error {
	learned, err := paper.Decode(name, c.draft.Planned, snapshot)
	if err != nil {
		return err
	}
	c.useAlpha(learned.Alpha)
	for _, members := range learned.Components {
		c.Merge(members...)
	}
	c.dissolveBroken()
	c.refill(learned.Edges, learned.Alpha)
	c.boundPairs()
	return nil
}
