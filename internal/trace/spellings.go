package trace

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"

	"huddle/hwmodel"
)

// spellings maps fields to VMs. A replay looks up two a row, and with a Go map that took longer than
// gzip. This table holds a short name in its slot, so that a look-up reads memory once.
type spellings struct {
	slots []spelling // a power of two of them, at most a quarter in use
	used  int
	// long has, by the head of a slot, each text that does not fit there.
	long []string
	seed maphash.Seed
	salt uint64
}

type spelling struct {
	// head and tail are a short text's first and last bytes, or a long one's index and hash.
	head, tail uint64
	// length is zero in a free slot.
	length int32
	vm     hwmodel.VMIndex
}

const shortSpelling = 16

func newSpellings() *spellings {
	seed := maphash.MakeSeed()
	return &spellings{slots: make([]spelling, 64), seed: seed, salt: maphash.String(seed, "")}
}

func (s *spellings) ends(text []byte) (head, tail uint64) {
	switch n := len(text); {
	case n > shortSpelling:
		return 0, maphash.Bytes(s.seed, text)
	case n >= 8:
		return binary.LittleEndian.Uint64(text), binary.LittleEndian.Uint64(text[n-8:])
	case n >= 4:
		return uint64(binary.LittleEndian.Uint32(text)), uint64(binary.LittleEndian.Uint32(text[n-4:]))
	case n > 0:
		return uint64(text[0]), uint64(text[n/2])<<8 | uint64(text[n-1])
	default:
		return 0, 0
	}
}

func (s *spellings) home(head, tail uint64) int {
	high, low := bits.Mul64(head^s.salt, tail^0x9e3779b97f4a7c15)
	return int((high ^ low) * 0x9e3779b97f4a7c15 >> (bits.LeadingZeros64(uint64(len(s.slots))) + 1))
}

func (s *spellings) find(text []byte) (hwmodel.VMIndex, bool) {
	head, tail := s.ends(text)
	for i := s.home(head, tail); ; i = (i + 1) & (len(s.slots) - 1) {
		slot := &s.slots[i]
		switch {
		case slot.length == 0:
			return 0, false
		case slot.tail != tail || int(slot.length) != len(text):
		case len(text) <= shortSpelling && slot.head == head, len(text) > shortSpelling && s.long[slot.head] == string(text):
			return slot.vm, true
		}
	}
}

// add takes a text that is new and not empty.
func (s *spellings) add(text []byte, vm hwmodel.VMIndex) {
	if s.used++; 4*s.used > len(s.slots) {
		old := s.slots
		s.slots = make([]spelling, 2*len(old))
		for _, slot := range old {
			if slot.length > 0 {
				s.place(slot)
			}
		}
	}
	head, tail := s.ends(text)
	if len(text) > shortSpelling {
		head, s.long = uint64(len(s.long)), append(s.long, string(text))
	}
	s.place(spelling{head, tail, int32(len(text)), vm})
}

func (s *spellings) place(slot spelling) {
	i := s.home(slot.head, slot.tail)
	if slot.length > shortSpelling {
		i = s.home(0, slot.tail)
	}
	for s.slots[i].length > 0 {
		i = (i + 1) & (len(s.slots) - 1)
	}
	s.slots[i] = slot
}
