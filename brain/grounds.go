package brain

import (
	"fmt"
	"hash/fnv"

	"huddle/internal/config/brainconfig"
)

// groundsOf sums up the settings that decide which moves are wanted. The gate knows nothing of tenants,
// costs or what a move makes room for, so it would let a plan run that they no longer call for.
func groundsOf(cfg *brainconfig.Config) string {
	digest := fnv.New64a()
	fmt.Fprintf(digest, "%q %d %v %d %v %v %q", cfg.Policy, cfg.MoveCost, cfg.MoveCostFactor, cfg.K,
		cfg.RoutedAttracts, cfg.Hosts.MaxFill, cfg.Tenants)
	for _, rule := range cfg.Rules {
		// A rule's own String is for people, and does not show where a pattern ends.
		fmt.Fprintf(digest, " %q %q %q", rule.Kind, rule.VMs, rule.Hosts)
	}
	return fmt.Sprintf("%016x", digest.Sum64())
}

// dropOutdatedWishes drops what was decided under other settings. A wish from before grounds were stored stands.
func (l *leader) dropOutdatedWishes() {
	l.replan("the config has changed since it was planned", func(w wish) bool { return w.Grounds != "" && w.Grounds != l.grounds })
}

// followTenants drops the plan when a VM's metadata names another tenant, since any move may have been drawn to it.
func (l *leader) followTenants() {
	if l.census.TakeTenantChange() {
		l.rounds.outdated = l.rounds.deciding
		l.replan("a VM's tenant has changed since it was planned", func(wish) bool { return true })
	}
}

// replan drops some of the policy's wishes, for it to decide afresh. A step that has begun is still finished.
func (l *leader) replan(why string, match func(wish) bool) {
	for _, w := range l.wishes() {
		if w.Drain || !match(w) {
			continue
		}
		if vm := l.census.VM(w.vm); vm != nil && l.taskOf(w.vm) == nil {
			l.noteSkippedWish(vm, w, why)
		}
		l.withdraw(w.vm)
	}
}
