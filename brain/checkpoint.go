package brain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/store"
)

const (
	checkpointFormat = 1
	// checkpointRate is the bytes a second that checkpoints may write on average. A small cluster
	// is saved every round, and a large one every few minutes.
	checkpointRate = 100_000
	// retirementLimit is how long a brain that is stopping waits for a decision and a checkpoint.
	retirementLimit = 20 * time.Second
)

// checkpoint is what the brain has learned, as of one moment: each byte of the batches that Hosts
// count as received is in Pairs or in Policy, and no later byte is.
type checkpoint struct {
	Format int                `json:"format"`
	Hosts  []census.SavedHost `json:"hosts"`
	Totals totals             `json:"totals"`
	// Slots gives the VM of each slot in Pairs.
	Slots  []hwmodel.VMID  `json:"slots"`
	Pairs  []byte          `json:"pairs"`
	Policy *policySnapshot `json:"policy"`
}

type checkpoints struct {
	saving bool
	saved  chan checkpointResult
	due    time.Time
	fault  error
}

type checkpointResult struct {
	size int
	err  error
}

func (l *leader) checkpointDue() bool {
	return !l.checkpoints.saving && !l.now.Before(l.checkpoints.due)
}

func (l *leader) saveCheckpoint(ctx context.Context, snapshot *policySnapshot) {
	c := checkpoint{Format: checkpointFormat, Hosts: l.census.Save(), Totals: l.meter.totals, Pairs: l.pairs.Encode(), Policy: snapshot}
	c.Totals.Series = slices.Clone(c.Totals.Series)
	c.Slots = make([]hwmodel.VMID, len(l.census.Slots()))
	for slot, vm := range l.census.Slots() {
		if vm != nil {
			c.Slots[slot] = vm.ID
		}
	}
	l.checkpoints.saving = true
	lease, saved := l.lease, l.checkpoints.saved
	go func() {
		data, err := json.Marshal(c)
		if err == nil {
			err = lease.SaveCheckpoint(ctx, data)
		}
		saved <- checkpointResult{len(data), err}
	}()
}

func (l *leader) onCheckpoint(result checkpointResult) {
	l.checkpoints.saving, l.checkpoints.fault = false, result.err
	l.deposed = l.deposed || errors.Is(result.err, store.ErrNotLeader)
	if result.err == nil {
		l.checkpoints.due = l.now.Add(time.Duration(result.size) * (time.Second / checkpointRate))
	}
}

func (l *leader) restore(ctx context.Context) error {
	data, err := l.lease.Checkpoint(ctx)
	if err != nil || data == nil {
		return err
	}
	var c checkpoint
	if err = json.Unmarshal(data, &c); err == nil && c.Format != checkpointFormat {
		err = fmt.Errorf("it has format %d, and this version of Huddle reads %d", c.Format, checkpointFormat)
	}
	if err == nil {
		l.census.Restore(c.Hosts, l.now)
		slots := slices.Repeat([]int32{census.NoSlot}, len(c.Slots))
		for old, id := range c.Slots {
			if vm := l.census.VM(id); vm != nil {
				slots[old] = vm.Slot
			}
		}
		err = l.pairs.Decode(c.Pairs, slots)
	}
	if err != nil {
		return &ledger.DamageError{What: "checkpoint", Err: err}
	}
	l.meter.totals, l.rounds.decider.inherited = c.Totals, c.Policy
	return nil
}

// retire saves all that can be saved. Migrations under way go on, and the next leader finds out how they ended.
func (l *leader) retire(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, retirementLimit)
	defer cancel()
	l.now = time.Now()
	if l.rounds.deciding {
		select {
		case d := <-l.rounds.decided:
			l.adopt(d)
		case <-ctx.Done():
		}
	}
	l.flush(ctx, math.MaxInt)
	if l.checkpoints.saving {
		l.onCheckpoint(<-l.checkpoints.saved)
	}
	if !l.rounds.deciding {
		l.saveCheckpoint(ctx, l.rounds.decider.snapshot())
		l.onCheckpoint(<-l.checkpoints.saved)
	}
	if fault := l.storeFault(); fault != nil {
		l.log.Warn("stopping with some state unsaved", "cause", fault)
	}
}
