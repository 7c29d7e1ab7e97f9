package det

import (
	"encoding/binary"
	"slices"

	"huddle/hwmodel"
)

type cores = hwmodel.Cores

// packingSteps bounds one search, since packing is NP-hard. It is about a second's work.
const packingSteps = 2_000_000

type answer int

const (
	fits answer = iota
	doesNotFit
	unsettled
)

// packer fills bins one after another. Items of one size are alike, so a state is how many of each
// size are left. Items of size 1 fit whatever room remains, and take no part.
type packer struct {
	sizes    []cores // falling
	left     []int   // by size
	rooms    []cores // falling
	contents [][]cores
	measures []measure
	deadEnds map[string]bool
	steps    int
}

// measure values each size. If the items left are worth more than the bins left could hold at best,
// they do not fit. That holds for any values; good ones refute nearly all that does not fit at once.
type measure struct {
	value []int // by size
	holds []int // by bin: the most that it and the later ones can hold
}

// pack answers whether items of these sizes fit into bins with these rooms. If so, it gives
// the sizes above 1 that go into each bin.
func pack(items, rooms []cores) ([][]cores, answer) {
	var spare cores
	order := make([]int, len(rooms))
	for bin, room := range rooms {
		order[bin], spare = bin, spare+room
	}
	slices.SortStableFunc(order, func(a, b int) int { return int(rooms[b] - rooms[a]) })
	p := packer{contents: make([][]cores, len(rooms)), deadEnds: map[string]bool{}}
	for _, bin := range order {
		p.rooms = append(p.rooms, rooms[bin])
	}
	for _, size := range slices.Backward(slices.Sorted(slices.Values(items))) {
		if spare -= size; size > 1 {
			if len(p.sizes) == 0 || p.sizes[len(p.sizes)-1] != size {
				p.sizes, p.left = append(p.sizes, size), append(p.left, 0)
			}
			p.left[len(p.left)-1]++
		}
	}
	if spare < 0 || len(rooms) > 0 && p.rooms[len(rooms)-1] < 0 {
		return nil, doesNotFit
	}
	// The first way down is first-fit decreasing, which mostly works and needs no measures.
	p.steps = packingSteps - len(items) - 4*len(rooms)*(len(p.sizes)+1)
	if !p.fillFrom(0) {
		clear(p.deadEnds)
		p.steps = 0
		p.chooseMeasures()
		if !p.fillFrom(0) {
			if p.steps > packingSteps {
				return nil, unsettled
			}
			return nil, doesNotFit
		}
	}
	contents := make([][]cores, len(rooms))
	for i, bin := range order {
		contents[bin] = p.contents[i]
	}
	return contents, fits
}

// chooseMeasures takes the sizes themselves, and the dual feasible functions of Fekete and Schepers.
func (p *packer) chooseMeasures() {
	add := func(value func(size cores) cores) {
		m := measure{holds: make([]int, len(p.rooms)+1)}
		for _, size := range p.sizes {
			m.value = append(m.value, int(value(size)))
		}
		best := p.mostValue(m.value)
		for bin, room := range slices.Backward(p.rooms) {
			m.holds[bin] = m.holds[bin+1] + best[room]
		}
		p.measures = append(p.measures, m)
	}
	k := max(1, p.rooms[0])
	for _, least := range p.sizes {
		add(func(size cores) cores { return size / least })
		add(func(size cores) cores {
			switch {
			case size < least:
				return 0
			case size > k-least:
				return k
			}
			return size
		})
	}
	for j := cores(1); j <= min(k, 16); j++ {
		add(func(size cores) cores {
			if size*(j+1)%k == 0 {
				return size * j
			}
			return size * (j + 1) / k * k
		})
	}
}

// mostValue is, for each room, the most that the items could be worth in it.
func (p *packer) mostValue(value []int) []int {
	best := make([]int, p.rooms[0]+1)
	for i, size := range p.sizes {
		for range min(p.left[i], int(p.rooms[0]/size)) {
			for room := p.rooms[0]; room >= size; room-- {
				best[room] = max(best[room], best[room-size]+value[i])
			}
		}
	}
	return best
}

func (p *packer) fillFrom(bin int) bool {
	largest := slices.IndexFunc(p.left, func(count int) bool { return count > 0 })
	if largest < 0 {
		return true
	}
	if bin == len(p.rooms) || p.sizes[largest] > p.rooms[bin] || p.refuted(bin) {
		return false
	}
	state := binary.AppendUvarint(nil, uint64(bin))
	for _, count := range p.left {
		state = binary.AppendUvarint(state, uint64(count))
	}
	if p.deadEnds[string(state)] {
		return false
	}
	var done bool
	if p.rooms[bin] == p.rooms[len(p.rooms)-1] {
		// The bins left are alike, so the largest item may as well go into this one.
		done = p.put(bin, largest, p.rooms[bin])
	} else {
		done = p.complete(bin, largest, p.rooms[bin])
	}
	if !done {
		p.deadEnds[string(state)] = true
	}
	return done
}

func (p *packer) refuted(bin int) bool {
	return slices.ContainsFunc(p.measures, func(m measure) bool {
		worth := 0
		for i, count := range p.left {
			worth += count * m.value[i]
		}
		return worth > m.holds[bin]
	})
}

// complete tries each way to fill the rest of a bin with sizes from the given one down.
func (p *packer) complete(bin, from int, room cores) bool {
	if p.steps++; p.steps > packingSteps {
		return false
	}
	full := true
	for i, size := range p.sizes {
		if p.left[i] > 0 && size <= room {
			full = false
			if i >= from && p.put(bin, i, room) {
				return true
			}
		}
	}
	return full && !p.improvable(bin, room) && p.fillFrom(bin+1)
}

// improvable reports whether a larger item could take the place of one in the bin, which is never worse.
func (p *packer) improvable(bin int, room cores) bool {
	for i, size := range p.sizes {
		if p.left[i] > 0 && slices.ContainsFunc(p.contents[bin], func(in cores) bool { return in < size && size <= in+room }) {
			return true
		}
	}
	return false
}

func (p *packer) put(bin, i int, room cores) bool {
	p.left[i]--
	p.contents[bin] = append(p.contents[bin], p.sizes[i])
	if p.complete(bin, i, room-p.sizes[i]) {
		return true
	}
	p.left[i]++
	p.contents[bin] = p.contents[bin][:len(p.contents[bin])-1]
	return false
}
