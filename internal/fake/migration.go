package fake

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/migrate"
)

// Outcome is how a migration goes.
type Outcome string

// The outcomes.
const (
	Succeeds Outcome = "succeeds"
	// Fails leaves the VM running on its source.
	Fails Outcome = "fails"
	// Stalls gets halfway, and goes on until it is aborted.
	Stalls Outcome = "stalls"
	// Strands leaves a paused copy on both hosts.
	Strands Outcome = "strands"
	// Aborted is no fate: it is the outcome of a migration that a driver aborted.
	Aborted Outcome = "aborted"
)

// Fate scripts one migration. The zero value is a success in the usual time.
type Fate struct {
	Outcome Outcome
	Takes   time.Duration
	// Lies makes the call return an error for a success, and none for a failure.
	Lies bool
}

// Migration is one attempt to move a VM.
type Migration struct {
	// Serial counts from 1.
	Serial   int
	VM       hwmodel.VMID
	From, To string
	// ByHand is set if Cluster.Move began it, not a driver.
	ByHand  bool
	Options migrate.Options
	Began   time.Time
	Sent    hwmodel.Bytes
	// Outcome is empty until it ends.
	Outcome Outcome
}

type job struct {
	Migration
	fate           Fate
	source, target *domain
	timer          *time.Timer
	// result holds what the call returns, whether or not its caller still waits.
	result chan error
}

var errInjected = errors.New("the mock failed this migration on purpose")

func (c *Cluster) begin(source *domain, to string, m Migration) (*job, error) {
	g := source.guest
	target, err := c.findHost(to)
	switch {
	case err != nil:
		return nil, err
	case target == source.host:
		return nil, fmt.Errorf("%s is on %s already", g.Name, to)
	case target.daemon != Up:
		return nil, fmt.Errorf("cannot reach the hypervisor of %s", to)
	}
	offers := target.Offers.List()
	for _, need := range g.Needs.List() {
		if !slices.Contains(offers, need) {
			return nil, fmt.Errorf("%s lacks %s", to, need)
		}
	}
	c.migrations++
	m.Serial, m.VM, m.From, m.To, m.Began = c.migrations, g.ID, source.host.Name, to, time.Now()
	j := &job{Migration: m, fate: c.drawFate(m), source: source, result: make(chan error, 1)}
	g.job, source.state, j.target = j, migrate.Outgoing, g.addCopy(target, migrate.Incoming)
	if j.fate.Outcome != Stalls {
		j.timer = time.AfterFunc(j.fate.Takes, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			if g.job == j {
				c.end(j, j.fate.Outcome, j.fate.result())
			}
		})
	}
	c.changed(MigrationBegan, g, &j.Migration, source.host, target)
	return j, nil
}

func (c *Cluster) drawFate(m Migration) Fate {
	var fate Fate
	if c.options.Fate != nil {
		fate = c.options.Fate(m)
	} else if c.random.Float64() < c.options.FailRate {
		fate.Outcome = Fails
	}
	fate.Outcome = cmp.Or(fate.Outcome, Succeeds)
	fate.Takes = cmp.Or(fate.Takes, c.options.MigrationTime, time.Second)
	return fate
}

func (f Fate) result() error {
	if (f.Outcome == Succeeds) != f.Lies {
		return nil
	}
	return errInjected
}

func (c *Cluster) end(j *job, outcome Outcome, result error) {
	if j.timer != nil {
		j.timer.Stop()
	}
	g := j.source.guest
	j.Outcome, j.Sent, g.job = outcome, j.progress().Sent, nil
	switch outcome {
	case Succeeds:
		j.source.remove()
		j.target.state, j.target.persistent, j.target.received = migrate.Running, j.source.persistent, j.Sent
	case Strands:
		j.source.state, j.target.state = migrate.Stranded, migrate.Stranded
	default:
		j.target.remove()
		j.source.state = migrate.Running
	}
	j.result <- result
	c.changed(MigrationEnded, g, &j.Migration, j.source.host, j.target.host)
}

// progress follows from the clock alone, so a running migration costs nothing.
func (j *job) progress() migrate.Job {
	g, elapsed := j.source.guest, time.Since(j.Began)
	sent := float64(elapsed) / float64(j.fate.Takes)
	done := min(sent, 0.5)
	switch j.fate.Outcome {
	case Stalls:
	case Fails:
		sent = min(sent, 1) / 2
		done = sent
	default:
		sent = min(sent, 1)
		done = sent
	}
	return migrate.Job{
		Active:    true,
		Elapsed:   elapsed,
		Sent:      hwmodel.Bytes(min(sent*float64(cmp.Or(g.MoveCost, g.Memory)), 1<<62)),
		Remaining: hwmodel.Bytes((1 - done) * float64(g.Memory)),
	}
}
