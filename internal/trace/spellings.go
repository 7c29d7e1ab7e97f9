package trace

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"

	"huddle/hwmodel"
)

// spellings maps fields to VMs. A replay looks up two a row, and with a Go map that took longer than
// gzip. This table holds short names in its entries, packed so that 20,000 fit in a CPU's own cache.
type spellings struct {
	// slots index entries, or are zero. There is a power of two of them, at most a third in use.
	slots   []uint32
	entries []spelling // the first is unused
	// long has, by the head of an entry, each text that does not fit there.
	long []string
	seed maphash.Seed
	salt uint64
}

type spelling struct {
	// head and tail are a short text's first and last bytes, or a long one's index and hash.
	head, tail uint64
	length     int32
	vm         hwmodel.VMIndex
}

const shortSpelling = 16

func newSpellings() *spellings {
	seed := maphash.MakeSeed()
	return &spellings{slots: make([]uint32, 4096), entries: make([]spelling, 1), seed: seed, salt: maphash.String(seed, "")}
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
	for i := s.home(head, tail); s.slots[i] != 0; i = (i + 1) & (len(s.slots) - 1) {
		switch entry := &s.entries[s.slots[i]]; {
		case entry.tail != tail || int(entry.length) != len(text):
		case len(text) <= shortSpelling && entry.head == head, len(text) > shortSpelling && s.long[entry.head] == string(text):
			return entry.vm, true
		}
	}
	return 0, false
}

// add takes a text that is new.
func (s *spellings) add(text []byte, vm hwmodel.VMIndex) {
	head, tail := s.ends(text)
	if len(text) > shortSpelling {
		head, s.long = uint64(len(s.long)), append(s.long, string(text))
	}
	unplaced := len(s.entries)
	if s.entries = append(s.entries, spelling{head, tail, int32(len(text)), vm}); 3*len(s.entries) > len(s.slots) {
		s.slots, unplaced = make([]uint32, 2*len(s.slots)), 1
	}
	for ; unplaced < len(s.entries); unplaced++ {
		entry := s.entries[unplaced]
		if entry.length > shortSpelling {
			entry.head = 0
		}
		i := s.home(entry.head, entry.tail)
		for s.slots[i] != 0 {
			i = (i + 1) & (len(s.slots) - 1)
		}
		s.slots[i] = uint32(unplaced)
	}
}
