package brainconfig

import (
	"fmt"
	"time"

	"huddle/internal/units"
)

// Moves paces migrations.
type Moves struct {
	PerHost    int            `toml:"per_host"`
	PerCluster int            `toml:"per_cluster"`
	PerHour    int            `toml:"per_hour"`
	Hours      Hours          `toml:"hours"`
	Cooldown   units.Duration `toml:"cooldown"`
	PlanExpiry units.Duration `toml:"plan_expiry"`

	Bandwidth      units.Bandwidth `toml:"bandwidth"`
	DeadlinePerGiB units.Duration  `toml:"deadline_per_gib"`
	Stall          units.Duration  `toml:"stall"`
	AutoConverge   bool            `toml:"auto_converge"`

	Attempts     int            `toml:"attempts"`
	RetryAfter   units.Duration `toml:"retry_after"`
	FailureLimit int            `toml:"failure_limit"`
	FailurePause units.Duration `toml:"failure_pause"`
}

func defaultMoves() Moves {
	return Moves{
		PerHost: 1, PerCluster: 4, PerHour: 30,
		Cooldown: units.Duration(time.Hour), PlanExpiry: units.Duration(time.Hour),
		DeadlinePerGiB: units.Duration(64 * time.Second), Stall: units.Duration(4 * time.Minute),
		Attempts: 3, RetryAfter: units.Duration(time.Minute),
		FailureLimit: 6, FailurePause: units.Duration(time.Hour),
	}
}

func (m Moves) validate() (key string, err error) {
	const longest = 365 * 24 * time.Hour
	for _, count := range []struct {
		key   string
		value int
	}{{"per_host", m.PerHost}, {"per_cluster", m.PerCluster}, {"per_hour", m.PerHour}, {"attempts", m.Attempts}, {"failure_limit", m.FailureLimit}} {
		if count.value < 1 {
			return count.key, fmt.Errorf("%d is not at least 1", count.value)
		}
	}
	for _, span := range []struct {
		key          string
		value, least units.Duration
	}{
		{"cooldown", m.Cooldown, 0}, {"plan_expiry", m.PlanExpiry, 1}, {"deadline_per_gib", m.DeadlinePerGiB, 1},
		{"stall", m.Stall, 1}, {"retry_after", m.RetryAfter, 1}, {"failure_pause", m.FailurePause, 1},
	} {
		if span.value < span.least || span.value.Duration() > longest {
			return span.key, fmt.Errorf("%v is not above zero and at most a year", span.value)
		}
	}
	if m.Bandwidth != 0 && m.Bandwidth < 1<<20 {
		return "bandwidth", fmt.Errorf("%v a second is less than the 1MiB that libvirt can cap to; give a unit, as in \"100MiB\"", m.Bandwidth)
	}
	return "", nil
}
