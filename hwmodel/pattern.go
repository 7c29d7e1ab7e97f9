package hwmodel

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
)

// Pattern matches whole names as a shell does, with *, ?, [a-z] and [!a-z].
type Pattern string

// ValidatePatterns refuses an empty or malformed pattern.
func ValidatePatterns(patterns []Pattern) error {
	for _, p := range patterns {
		if p == "" {
			return errors.New("a pattern is empty")
		}
		if _, err := path.Match(p.glob(), ""); err != nil {
			return fmt.Errorf("pattern %q is malformed; put a backslash before a literal [", p)
		}
	}
	return nil
}

// Matches reports whether name fits the pattern, or is the pattern to the letter.
func (p Pattern) Matches(name string) bool {
	if name == string(p) {
		return true
	}
	if prefix := p.prefix(); prefix == string(p) || !strings.HasPrefix(name, prefix) {
		return false
	}
	// path.Match stops * at a slash, which means nothing in a name.
	matched, _ := path.Match(strings.ReplaceAll(p.glob(), "/", "\x00"), strings.ReplaceAll(name, "/", "\x00"))
	return matched
}

// glob spells a shell's [!a] as [^a]. path.Match would take it for "! or a", which is the opposite.
func (p Pattern) glob() string {
	if !strings.Contains(string(p), "[!") {
		return string(p)
	}
	glob, inClass := []byte(p), false
	for i := 0; i < len(glob); i++ {
		switch {
		case glob[i] == '\\':
			i++
		case glob[i] == ']':
			inClass = false
		case glob[i] == '[' && !inClass:
			if inClass = true; strings.HasPrefix(string(p[i:]), "[!") {
				glob[i+1] = '^'
			}
		}
	}
	return string(glob)
}

// prefix is what every name that matches begins with.
func (p Pattern) prefix() string {
	if wildcard := strings.IndexAny(string(p), `*?[\`); wildcard >= 0 {
		return string(p[:wildcard])
	}
	return string(p)
}

// nameIndex finds the VMs that a pattern matches without trying every name.
type nameIndex struct {
	vms     []VM
	byName  []VMIndex // sorted on first use
	matches map[Pattern][]VMIndex
}

func newNameIndex(vms []VM) *nameIndex { return &nameIndex{vms: vms, matches: map[Pattern][]VMIndex{}} }

func (n *nameIndex) matching(p Pattern) []VMIndex {
	found, seen := n.matches[p]
	if seen {
		return found
	}
	if n.byName == nil {
		for v := range n.vms {
			n.byName = append(n.byName, VMIndex(v))
		}
		slices.SortFunc(n.byName, func(a, b VMIndex) int { return cmp.Compare(n.vms[a].Name, n.vms[b].Name) })
	}
	prefix := p.prefix()
	first, _ := slices.BinarySearchFunc(n.byName, prefix, func(vm VMIndex, prefix string) int { return cmp.Compare(n.vms[vm].Name, prefix) })
	for _, vm := range n.byName[first:] {
		if !strings.HasPrefix(n.vms[vm].Name, prefix) {
			break
		}
		if p.Matches(n.vms[vm].Name) {
			found = append(found, vm)
		}
	}
	n.matches[p] = found
	return found
}
