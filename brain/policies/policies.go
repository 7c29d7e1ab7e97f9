// Package policies is the catalogue of the online placement policies, by name.
package policies

import (
	"strings"

	"huddle/brain/internal/adaptive"
	"huddle/brain/internal/crep"
	"huddle/brain/internal/det"
	"huddle/brain/internal/greedy"
	"huddle/brain/internal/static"
	"huddle/internal/input"
	"huddle/internal/policy"
)

var catalogue = []struct {
	name string
	make func(policy.Options) policy.Policy
}{
	{"static", static.New},
	{"adaptive", adaptive.New},
	{"crep", crep.New},
	{"greedy", greedy.New},
	{"det", det.New},
}

// Names lists the policies that New can make.
func Names() []string {
	var names []string
	for _, entry := range catalogue {
		names = append(names, entry.name)
	}
	return names
}

// New makes the named policy, which has learned nothing yet.
func New(name string, options policy.Options) (policy.Policy, error) {
	if options.Alpha < 0 || options.K < 0 || options.MaxPairs < 0 {
		return nil, input.Errorf("a policy's move cost (%d), k (%d) and limit on pairs (%d) may not be negative",
			options.Alpha, options.K, options.MaxPairs)
	}
	for _, entry := range catalogue {
		if entry.name == name {
			return entry.make(options), nil
		}
	}
	return nil, input.Errorf("unknown policy %q; use one of %s", name, strings.Join(Names(), ", "))
}
