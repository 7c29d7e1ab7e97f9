package wire

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"huddle/hwmodel"
)

// The bounds of a decoded message.
const (
	// MaxVMs bounds the VMs of an inventory, and the senders of a batch.
	MaxVMs = 4096
	// MaxDirect and MaxRouted bound the counts of a batch, over all its senders.
	MaxDirect = 1 << 17
	MaxRouted = 1 << 14
	// MaxSent bounds what one VM sent in one batch, so that no sum over a batch overflows.
	MaxSent hwmodel.Bytes = 1 << 50
	// MaxOrders bounds the orders in a report.
	MaxOrders = 1024
	// MaxBrains bounds the groups of brains in a report.
	MaxBrains = 16
	// MaxCores and MaxMemory bound a host and a VM.
	MaxCores  hwmodel.Cores = 1 << 20
	MaxMemory hwmodel.Bytes = 1 << 56
	// MaxInterval bounds the time between reports.
	MaxInterval = time.Hour

	maxSpan      = 50 * 365 * 24 * time.Hour
	maxCounter   = 1 << 62
	maxID        = 256
	maxText      = 1024
	maxTraits    = 256 << 10
	maxAddresses = 256
	maxRules     = 64
	maxPatterns  = 256
)

// Clip cuts text to the length that a message carries. Different texts stay different.
func Clip(text string) string {
	if len(text) <= maxText {
		return text
	}
	sum := sha256.Sum256([]byte(text))
	return fmt.Sprintf("%s…%x", strings.ToValidUTF8(text[:maxText-32], ""), sum[:12])
}

// Bounded returns the VM within the bounds of a report. If that loses anything that could forbid
// a move, the VM becomes unmovable. It still takes room, and still attracts its peers.
func (vm VM) Bounded() VM {
	odd := func(format string, args ...any) {
		if vm.Unmovable == "" {
			vm.Unmovable = fmt.Sprintf(format, args...)
		}
	}
	if len(vm.Name) > maxText {
		odd("its name is longer than %d bytes", maxText)
	}
	if vm.Name == "" {
		vm.Name = string(vm.ID)
	}
	if !within(vm.VCPUs, 1, MaxCores) || !within(vm.Memory, 0, MaxMemory) {
		odd("its size, %d vCPUs and %d bytes, cannot be right", vm.VCPUs, int64(vm.Memory))
		vm.VCPUs, vm.Memory = min(max(vm.VCPUs, 1), MaxCores), min(max(vm.Memory, 0), MaxMemory)
	}
	if !slices.Contains([]VMState{Running, Paused, Outgoing, Incoming, Stranded}, vm.State) {
		odd("its state, %.40q, is unknown to this version", vm.State)
		vm.State = Paused
	}
	if len(vm.Needs) > maxTraits {
		odd("it needs too many things of a host to list")
		vm.Needs = ""
	}
	var rules []hwmodel.Rule
	for _, rule := range vm.Rules {
		if len(rules) == maxRules {
			odd("it has more than %d rules", maxRules)
		} else if err := checkRule(rule); err != nil {
			odd("a rule in its metadata is wrong: %v", err)
		} else {
			rules = append(rules, rule)
		}
	}
	var ips []netip.Addr
	for _, ip := range first(vm.IPs, maxAddresses) {
		if ip.IsValid() {
			ips = append(ips, ip.WithZone("").Unmap())
		}
	}
	vm.Rules, vm.IPs, vm.MACs, vm.Blind = rules, ips, first(vm.MACs, maxAddresses), clipAll(vm.Blind, maxAddresses)
	vm.Name, vm.Tenant, vm.Unmovable = Clip(vm.Name), Clip(vm.Tenant), Clip(vm.Unmovable)
	return vm
}

func checkRule(rule hwmodel.Rule) error {
	patterns := slices.Concat(rule.VMs, rule.Hosts)
	if len(patterns) > maxPatterns || slices.ContainsFunc(patterns, func(p hwmodel.Pattern) bool { return len(p) > maxText }) {
		return errors.New("it is too long")
	}
	_, err := rule.Validate(true)
	return err
}

func within[N ~int | ~int64 | ~uint64 | ~float64](n, low, high N) bool { return n >= low && n <= high }

func first[T any](list []T, most int) []T { return list[:min(len(list), most)] }

func clipAll(texts []string, most int) []string {
	var clipped []string
	for _, text := range first(texts, most) {
		clipped = append(clipped, Clip(text))
	}
	return clipped
}
