package brain

import (
	"slices"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/wire"
)

// skippedShown bounds the skipped moves that the plan lists.
const skippedShown = 50

type skippedMove struct {
	api.Move
	at time.Time
}

// wishFor adds moves to the plan. Each starts where the plan so far leaves its VM.
func (l *leader) wishFor(steps []hwmodel.Step, drain bool) {
	if len(steps) == 0 {
		return
	}
	v := l.view()
	worth := l.appraise(l.plan().end, steps)
	for _, move := range slices.Concat(steps...) {
		vm, described := v.vms[move.VM], l.describe(move, worth[move.VM])
		note := l.ledger.EditNote(vm.ID)
		// A move that only changes the target of one that has yet to start is no further migration.
		if note.Wish == nil || l.taskOf(vm.ID) != nil || l.cfg.Mode == api.DryRun {
			l.ledger.EditState().Planned++
		}
		note.Wish = &ledger.Wish{
			Serial: l.ledger.NextSerial(), From: vm.Host.Name, To: described.To, Reason: move.Reason,
			Drain: drain || l.draining(vm.Host.Name), Consent: ledger.Queued, Since: l.now, PaybackSeconds: described.PaybackSeconds,
			Grounds: l.grounds,
		}
		if drain {
			note.Wish.Consent = ledger.Offered
		}
		if l.cfg.Mode == api.DryRun {
			described.State, described.Ended = api.Printed, l.now
			described.ID = l.moveID(note.Wish.Serial)
			note.DryRunCooldown = l.nextCooldown(note.DryRunCooldown)
			l.ledger.EditState().DryRunBytes += described.CostBytes
			l.ledger.PutMove(&ledger.Move{Move: described, Serial: note.Wish.Serial})
		}
		l.brain.deps.OnMove(described)
	}
	l.cached = nil
	l.reviewWishes()
}

func (l *leader) dropWish(vm hwmodel.VMID) {
	if w := l.wishOf(vm); w != nil {
		l.noteDropped(wish{w, vm})
		l.ledger.EditNote(vm).Wish = nil
		l.cached = nil
	}
}

// withdraw is dropWish for an operator's change of mind. A move that was only printed then holds its VM no longer.
func (l *leader) withdraw(vm hwmodel.VMID) {
	l.dropWish(vm)
	l.ledger.EditNote(vm).DryRunCooldown = ledger.Cooldown{}
}

// reviewWishes drops the wishes that are fulfilled, have expired or can no longer be. The policy
// learns of that from the next placement that it is shown.
func (l *leader) reviewWishes() {
	if !l.rounds.warm {
		return
	}
	wishes := l.wishes()
	offerExpired := slices.ContainsFunc(wishes, func(w wish) bool { return l.onOffer(w.Wish) && l.expired(w.Wish) })
	for _, w := range wishes {
		vm := l.census.VM(w.vm)
		switch {
		case l.taskOf(w.vm) != nil:
		case vm == nil || vm.Host.Name == w.To || l.census.Host(w.To) == nil || l.draining(w.To):
			l.dropWish(w.vm)
		case w.Drain && l.cfg.Mode != api.DryRun && l.modelHost(l.census.Host(w.To)).Busy:
			l.dropWish(w.vm)
		case l.expired(w.Wish) || offerExpired && l.onOffer(w.Wish):
			l.noteSkippedWish(vm, w, "it expired before it could run")
			l.dropWish(w.vm)
		}
	}
	if len(wishes) == 0 {
		l.losses = newLosses()
		return
	}
	for again := true; again; again = l.dropForsaken() {
		l.dropStuckWishes()
	}
	l.offerQueued()
}

func (l *leader) dropStuckWishes() {
	v, p := l.view(), l.plan()
	var dropped, waiting []hwmodel.VMID
	for _, skip := range p.stuck {
		// A host that is out of touch is usually back soon, and a VM that is paused or migrating soon runs.
		vm, cause := v.vms[skip.VM], skip.Refusal.Cause
		if cause == hwmodel.HostFrozen || cause == hwmodel.CannotMigrate && (vm.Unmovable == "" || vm.State != wire.Running) {
			waiting = append(waiting, vm.ID)
		} else {
			l.noteSkipped(l.describe(skip.Move, appraisal{}), p.end.Explain(skip.Refusal))
			dropped = append(dropped, vm.ID)
		}
	}
	for _, vm := range dropped {
		l.dropWish(vm)
	}
	for _, vm := range waiting {
		if w := l.wishOf(vm); l.onOffer(w) {
			l.setConsent(wish{w, vm}, ledger.Queued)
		}
	}
}

func (l *leader) expired(w *ledger.Wish) bool {
	expiry, hours := l.cfg.Moves.PlanExpiry.Duration(), l.cfg.Moves.Hours
	switch {
	case l.cfg.Mode == api.DryRun:
		return false
	case l.cfg.Mode == api.Approve && w.Consent == ledger.Queued:
		return false
	case l.cfg.Mode == api.Approve && w.Consent == ledger.Approved:
		// What was approved by day gets its full time once the hours allow moves.
		return hours.OpenWithin(w.Since, l.now.Add(-expiry))
	default:
		return l.now.Sub(w.Since) >= expiry
	}
}

func (l *leader) noteSkippedWish(vm *census.VM, w wish, why string) {
	l.noteSkipped(api.Move{VM: vm.Name, UUID: vm.ID, From: vm.Host.Name, To: w.To, Reason: w.Reason}, why)
}

func (l *leader) noteSkipped(move api.Move, why string) {
	move.State, move.Detail = api.Skipped, why
	l.skipped = slices.DeleteFunc(l.skipped, func(s skippedMove) bool { return s.UUID == move.UUID })
	l.skipped = append(slices.Delete(l.skipped, 0, max(0, len(l.skipped)-skippedShown+1)), skippedMove{move, l.now})
	l.log.Debug("move skipped", "vm", move.VM, "to", move.To, "cause", why)
}

// adoptMode gives the plan a fresh start under a new mode: what a dry run showed is what then runs, or is offered.
func (l *leader) adoptMode() {
	if l.ledger.State.Mode == l.cfg.Mode {
		return
	}
	shown := l.ledger.State.Mode == api.DryRun
	l.ledger.EditState().Mode = l.cfg.Mode
	for vm, note := range l.ledger.Notes {
		if note.Wish == nil && note.DryRunCooldown.Until.IsZero() {
			continue
		}
		l.ledger.EditNote(vm).DryRunCooldown = ledger.Cooldown{}
		if note.Wish == nil {
			continue
		}
		note.Wish.Since, note.Wish.Consent = l.now, ledger.Queued
		if shown && l.taskOf(vm) == nil {
			note.Wish.Consent = ledger.Offered
		}
	}
}

// followHandMoves starts afresh with a VM that someone else has moved.
func (l *leader) followHandMoves() {
	for _, vm := range l.census.TakeMoved() {
		if l.openFlight(vm.ID) != nil {
			continue
		}
		note := l.ledger.Notes[vm.ID]
		if note == nil || vm.Host.Name != note.PutOn {
			l.noteLeaver(vm)
		}
		if note == nil {
			continue
		}
		if note.Wish != nil && vm.Host.Name != note.Wish.From {
			l.dropWish(vm.ID)
		}
		if note.PutOn != "" && vm.Host.Name != note.PutOn {
			l.ledger.EditNote(vm.ID)
			note.Home, note.PutOn = "", ""
		}
	}
}
