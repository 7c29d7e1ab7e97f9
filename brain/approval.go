package brain

import (
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"huddle/brain/internal/ledger"
	"huddle/internal/api"
)

// An offer is made once the policy has added nothing for quietRounds, or has gone on for gatheringRounds.
const quietRounds, gatheringRounds = 2, 10

func (l *leader) onOffer(w *ledger.Wish) bool {
	return l.cfg.Mode == api.Approve && w.Consent == ledger.Offered
}

// offerQueued makes the next offer once the last is gone. An offer never grows by the policy's
// doing, so an operator approves no move that they have not been shown.
func (l *leader) offerQueued() {
	wishes := l.wishes()
	if l.cfg.Mode != api.Approve || slices.ContainsFunc(wishes, func(w wish) bool { return l.onOffer(w.Wish) }) {
		return
	}
	queued := l.wishesFor(l.plan().queued)
	olderThan := func(rounds time.Duration) func(wish) bool {
		return func(w wish) bool { return l.now.Sub(w.Since) >= rounds*l.cfg.Interval.Duration() }
	}
	stillGrowing := slices.ContainsFunc(queued, func(w wish) bool { return !olderThan(quietRounds)(w) })
	if stillGrowing && !slices.ContainsFunc(queued, olderThan(gatheringRounds)) {
		return
	}
	for _, w := range queued {
		l.setConsent(w, ledger.Offered)
	}
}

func (l *leader) setConsent(w wish, consent ledger.Consent) {
	l.ledger.EditNote(w.vm)
	w.Consent, w.Since, l.cached = consent, l.now, nil
}

// offer names what waits for approval, and says when it expires. Both are zero if nothing does.
func (l *leader) offer() (id string, expires time.Time) {
	digest := fnv.New32a()
	for _, w := range l.wishesFor(l.plan().offered) {
		fmt.Fprintln(digest, w.Serial, w.vm, w.To)
		id = fmt.Sprintf("%08x", digest.Sum32())
		if until := w.Since.Add(l.cfg.Moves.PlanExpiry.Duration()); expires.IsZero() || until.Before(expires) {
			expires = until
		}
	}
	return id, expires
}

func (l *leader) approve(planID string) error {
	if l.cfg.Mode != api.Approve {
		return fmt.Errorf("%w: the mode is %s; set mode = \"approve\" in the brain's config", api.ErrConflict, l.cfg.Mode)
	}
	if !l.rounds.warm {
		return fmt.Errorf("%w: the brain has just started, and waits for the hosts' reports", api.ErrConflict)
	}
	offered := l.wishesFor(l.plan().offered)
	switch id, _ := l.offer(); {
	case id == "":
		l.reviewWishes()
		return fmt.Errorf("%w: no plan waits for approval", api.ErrConflict)
	case planID != "" && planID != id:
		return fmt.Errorf("%w: plan %s has changed or expired; look at plan %s, which waits now", api.ErrConflict, planID, id)
	}
	l.dropFaded(l.plan().offered)
	l.reviewWishes()
	offered = slices.DeleteFunc(offered, func(w wish) bool { return l.wishOf(w.vm) != w.Wish })
	if len(offered) == 0 {
		return fmt.Errorf("%w: no move of the plan holds any more; 'huddle plan' says why", api.ErrConflict)
	}
	for _, w := range offered {
		l.setConsent(w, ledger.Approved)
	}
	l.log.Info("plan approved", "moves", len(offered))
	return nil
}
