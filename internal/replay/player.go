package replay

import (
	"fmt"
	"time"

	"huddle/brain/policies"
	"huddle/internal/input"
	"huddle/internal/policy"
)

// player drives an online policy as the live brain does.
type player struct {
	*ledger
	policy     policy.Policy
	movesFirst bool
}

func newPlayer(l *ledger) (*player, error) {
	chosen, err := policies.New(l.Policy, policy.Options{})
	if err != nil {
		return nil, err
	}
	if err := chosen.Sync(l.cluster.Clone()); err != nil {
		return nil, input.Wrong(err)
	}
	return &player{l, chosen, chosen.Describe().MovesFirst}, nil
}

func (p *player) decide(at time.Time, elapsed time.Duration) error {
	for _, step := range p.policy.Decide(elapsed).Steps {
		if err := p.take(step, at); err != nil {
			return err
		}
	}
	return nil
}

func (p *player) takeNotes() {
	described := p.policy.Describe()
	if described.Note != "" {
		p.Notes = append(p.Notes, described.Note)
	}
	if described.PairsDropped > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("%s forgot its %d lightest pairs, to keep within %d",
			p.Policy, described.PairsDropped, policy.DefaultMaxPairs))
	}
}
