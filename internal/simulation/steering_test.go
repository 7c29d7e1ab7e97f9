package simulation

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"huddle/internal/api"
)

// steer gives one of an operator's commands. A brain that is down may miss it.
func (s *storm) steer() {
	if !s.Runs(BrainName) {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	host := s.scenario.hosts[s.random.IntN(len(s.scenario.hosts))].Name
	var err error
	roll := s.random.IntN(10)
	switch roll {
	case 0, 1:
		_, err = s.API().Drain(ctx, host)
	case 2, 3, 4:
		err = s.API().Undrain(ctx, host)
	case 5:
		err = s.API().Pause(ctx)
	case 6, 7:
		err = s.API().Resume(ctx)
	case 8:
		s.Config.MoveCostFactor = 1 + s.random.Float64()
		s.Reload()
	default:
		s.Config.Mode = []api.Mode{api.DryRun, api.Approve, api.Automatic, api.Automatic}[s.random.IntN(4)]
		s.Reload()
	}
	s.Log.Info("steered", "roll", roll, "host", host, "mode", s.Config.Mode, "error", err)
}

// letGo ends whatever steer has left in force.
func (s *storm) letGo() {
	s.Config.Mode = api.Automatic
	s.Reload()
	s.Pass(3 * Interval)
	s.must(s.API().Resume(context.Background()))
	for _, host := range s.scenario.hosts {
		s.must(s.API().Undrain(context.Background(), host.Name))
	}
}

func TestNoVMIsHarmedHoweverTheBrainIsSteered(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*seeds/5; seed++ {
		var s *storm
		synctest.Test(t, func(t *testing.T) {
			s = newStorm(t, uint64(seed))
			s.rage(s.steer)
			s.letGo()
			s.settle()
			s.carryOn()
		})
		if len(s.faults) > 0 {
			t.Errorf("seed %d:\nFAULT %s\n\n%v", seed, strings.Join(s.faults, "\nFAULT "), s.story)
		}
	}
}
