// Package disjoint is a union-find over small integers.
package disjoint

// Sets is a forest: each element holds its parent.
type Sets []int32

// New puts each of 0 to n-1 in a set of its own.
func New(n int) Sets {
	s := make(Sets, n)
	for i := range s {
		s[i] = int32(i)
	}
	return s
}

// Find gives the element that stands for i's set.
func (s Sets) Find(i int) int {
	for int(s[i]) != i {
		s[i] = s[s[i]]
		i = int(s[i])
	}
	return i
}

// Join unites the sets of a and b. The element that stood for b's stands for both.
func (s Sets) Join(a, b int) { s[s.Find(a)] = int32(s.Find(b)) }
