// Package static is the policy that never moves a VM, against which savings are measured.
package static

import (
	"time"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

type static struct{}

// New makes the policy.
func New(policy.Options) policy.Policy { return static{} }

func (static) Sync(*hwmodel.Cluster) error                   { return nil }
func (static) Observe(_, _ hwmodel.VMIndex, _ hwmodel.Bytes) {}
func (static) Decide(time.Duration) policy.Decision          { return policy.Decision{} }
func (static) Snapshot() ([]byte, error)                     { return nil, nil }
func (static) Restore([]byte) error                          { return nil }

func (static) Describe() policy.Description {
	return policy.Description{Note: "static never moves a VM"}
}
