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
	entries []spelling // the first matches nothing
	// long has, by the head of an entry, each text that does not fit there.
	long []string
	seed maphash.Seed
	salt uint64
}

type spelling struct {
	// head and tail are a short text padded with zeros, or a long one's index and hash.
	head, tail uint64
	length     int32
	vm         hwmodel.VMIndex
}

const shortSpelling = 16

func newSpellings() *spellings {
	seed := maphash.MakeSeed()
	return &spellings{slots: make([]uint32, 4096), entries: []spelling{{length: -1}}, seed: seed, salt: maphash.String(seed, "")}
}

func (s *spellings) ends(text []byte) (head, tail uint64) {
	if len(text) > shortSpelling {
		return 0, maphash.Bytes(s.seed, text)
	}
	var padded [shortSpelling]byte
	return shortEnds(&padded, copy(padded[:], text))
}

// shortEnds is ends for the first length bytes of text.
func shortEnds(text *[shortSpelling]byte, length int) (head, tail uint64) {
	mask := &prefixMasks[length]
	return binary.LittleEndian.Uint64(text[:]) & mask[0], binary.LittleEndian.Uint64(text[8:]) & mask[1]
}

var prefixMasks = func() (masks [shortSpelling + 1][2]uint64) {
	for length := range masks {
		masks[length] = [2]uint64{1<<(8*length) - 1, 1<<(8*max(0, length-8)) - 1}
	}
	return masks
}()

func (s *spellings) home(head, tail uint64) int {
	high, low := bits.Mul64(head^s.salt, tail^0x9e3779b97f4a7c15)
	return int((high ^ low) * 0x9e3779b97f4a7c15 >> (bits.LeadingZeros64(uint64(len(s.slots))) + 1))
}

func (s *spellings) find(text []byte) (hwmodel.VMIndex, bool) {
	head, tail := s.ends(text)
	return s.probe(head, tail, text)
}

func (s *spellings) probe(head, tail uint64, text []byte) (hwmodel.VMIndex, bool) {
	for i := s.home(head, tail); s.slots[i] != 0; i = (i + 1) & (len(s.slots) - 1) {
		switch entry := &s.entries[s.slots[i]]; {
		case entry.tail != tail || int(entry.length) != len(text):
		case len(text) <= shortSpelling && entry.head == head, len(text) > shortSpelling && s.long[entry.head] == string(text):
			return entry.vm, true
		}
	}
	return unknownVM, false
}

// wanted is a name to find, by its place in some text.
type wanted struct {
	start, end uint16
	vm         hwmodel.VMIndex
	// guess is the slot that is tried first, and then its entry.
	guess      uint32
	head, tail uint64
}

// findAll sets the VM of each name, which is unknownVM for a new spelling. The text goes on for
// shortSpelling bytes after the last. The loops that first touch the table do nothing else, so that
// many of their cache misses overlap.
func (s *spellings) findAll(text []byte, names []wanted) {
	slots, entries := s.slots, s.entries
	for i := range names {
		name := &names[i]
		head, tail := shortEnds((*[shortSpelling]byte)(text[name.start:]), min(int(name.end-name.start), shortSpelling))
		name.head, name.tail, name.guess = head, tail, uint32(s.home(head, tail))
	}
	for i := range names {
		names[i].guess = slots[names[i].guess]
	}
	for i := range names {
		names[i].vm = entries[names[i].guess].vm
	}
	for i := range names {
		name := &names[i]
		entry, length := &entries[name.guess], int32(name.end-name.start)
		if length > shortSpelling {
			name.vm, _ = s.find(text[name.start:name.end])
		} else if entry.head != name.head || entry.tail != name.tail || entry.length != length {
			name.vm, _ = s.probe(name.head, name.tail, text[name.start:name.end])
		}
	}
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
