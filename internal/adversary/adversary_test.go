package adversary_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/adversary"
)

func TestEveryPolicyIsHeldToEveryLowerBound(t *testing.T) {
	for _, name := range policies.Names() {
		for _, game := range []adversary.Game{
			{Bound: adversary.Paging, Hosts: 2, Cores: 2},
			{Bound: adversary.Paging, Hosts: 2, Cores: 4},
			{Bound: adversary.Ring, Hosts: 3, Cores: 2},
			{Bound: adversary.Ring, Hosts: 2, Cores: 4, SpareCores: 3},
			{Bound: adversary.Ring, Hosts: 3, Cores: 3, SpareCores: 4},
			{Bound: adversary.Matching, Hosts: 2, Cores: 2},
			{Bound: adversary.Matching, Hosts: 4, Cores: 2},
		} {
			if game.Policy, game.MoveCost, game.Requests = name, 5, 1500; name == "greedy" && game.Cores > 2 {
				continue
			}
			result, err := game.Play(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			// The proofs allow the offline strategy a start that costs up to n·α.
			start := game.MoveCost * hwmodel.Bytes(game.Hosts) * hwmodel.Bytes(game.Cores)
			if result.CostBytes < hwmodel.Bytes(result.LowerBound)*(result.OfflineBytes-start) || result.Ratio < float64(result.LowerBound) {
				t.Errorf("%+v: cost %d against %d offline, ratio %.2f", game, result.CostBytes, result.OfflineBytes, result.Ratio)
			}
			if *result.OptBytes > result.OfflineBytes || len(result.Trace) != game.Requests {
				t.Errorf("%+v: %d requests; the offline cost %d should be no less than the optimum %d",
					game, len(result.Trace), result.OfflineBytes, *result.OptBytes)
			}
		}
	}
}

func TestPagingRepeatsARoundUntilThePolicyGivesIn(t *testing.T) {
	game := adversary.Game{Bound: adversary.Paging, Policy: "det", Hosts: 2, Cores: 3, MoveCost: 2, Requests: 4}
	result, err := game.Play(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if want := []adversary.Request{{3, 0}, {4, 5}, {3, 0}, {4, 5}}; !slices.Equal(result.Trace, want) || result.OfflineBytes != 4 {
		t.Errorf("got %+v", result)
	}
}

func TestAGameEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	game := adversary.Game{Bound: adversary.Ring, Policy: "crep", Hosts: 3, Cores: 3, MoveCost: 1, Requests: 10}
	if _, err := game.Play(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
