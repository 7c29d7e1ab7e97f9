package adaptive

import (
	"math"
	"math/bits"

	"huddle/hwmodel"
)

const (
	maxUnits = 64
	maxSites = 8
	// A puzzle cools over sweeps of all its units, and ends with quenches that only go downhill.
	sweeps, quenches = 8, 2
	// groupOdds, out of 256, is how often a unit takes its group along.
	groupOdds = 96
)

// unitSet has a bit for each unit of a puzzle.
type unitSet uint64

func (s unitSet) first() int { return bits.TrailingZeros64(uint64(s)) & (maxUnits - 1) }

// puzzle is a small placement problem: units, each of one or more VMs, on the sites of a few hosts.
type puzzle struct {
	units, sites int
	size         [maxUnits]hwmodel.Load
	at           [maxUnits]uint8
	// worth is the traffic that a unit keeps within a site by being there, less the hurdle of its
	// move there. It is minus infinity where the gate says no.
	worth         [maxUnits][maxSites]float64
	bond          [maxUnits][maxUnits]float32
	peers, rivals [maxUnits]unitSet
	// close holds the peers that a unit takes along when it moves as a group.
	close [maxUnits]unitSet
	on    [maxSites]unitSet
	room  [maxSites]hwmodel.Load

	gain  float64
	trail []shift
	dice  dice
	// work counts the steps of the inner loops.
	work int
}

// shift is a move within a puzzle, kept to be taken back.
type shift struct{ unit, from uint8 }

// anneal cools the puzzle from hot to cold. It returns the best placement seen, and its gain.
func (z *puzzle) anneal(hot, cold float64) (best [maxUnits]uint8, gain float64) {
	best, z.gain = z.at, 0
	cooling := math.Pow(cold/hot, 1.0/(sweeps-1))
	heat := hot
	for sweep := range sweeps + quenches {
		if sweep >= sweeps {
			heat = 0
		}
		for unit := range z.units {
			z.visit(unit, heat)
			if z.gain > gain {
				best, gain = z.at, z.gain
			}
		}
		heat *= cooling
	}
	return best, gain
}

// rewind puts every unit back on its site.
func (z *puzzle) rewind(sites [maxUnits]uint8) {
	for unit := range z.units {
		if z.at[unit] != sites[unit] {
			z.move(unit, int(sites[unit]))
		}
	}
}

// shut keeps the units that are on one site from another.
func (z *puzzle) shut(from, to uint8) {
	for s := z.on[from]; s != 0; s &= s - 1 {
		z.worth[s.first()][to] = math.Inf(-1)
	}
}

// visit tries to move a unit to each other site, alone and with its group.
func (z *puzzle) visit(unit int, heat float64) {
	from, roll := int(z.at[unit]), z.dice.roll()
	z.work += z.sites
	group, grouped := unitSet(1)<<unit, 0.0
	if roll&255 < groupOdds {
		group, grouped = z.groupOf(unit)
	}
	to := int(roll >> 56 * uint64(z.sites) >> 8)
	for range z.sites {
		if to++; to == z.sites {
			to = 0
		}
		roll = bits.RotateLeft64(roll, 7)
		if to == from {
			continue
		}
		gain, bar := grouped, -heat*exponential[uint8(roll)]
		var rivals unitSet
		for s := group; s != 0; s &= s - 1 {
			gain += z.worth[s.first()][to] - z.worth[s.first()][from]
			rivals |= z.rivals[s.first()]
		}
		if gain > bar && rivals&z.on[to] == 0 && z.try(group, from, to, gain, bar) {
			return
		}
	}
}

// groupOf finds those on a unit's site that are close to it, and twice the traffic among them.
func (z *puzzle) groupOf(unit int) (group unitSet, within float64) {
	here := z.on[z.at[unit]]
	for fresh := unitSet(1) << unit; fresh != 0; fresh &^= group {
		member := fresh.first()
		for s := group & z.peers[member]; s != 0; s &= s - 1 {
			within += 2 * float64(z.bond[member][s.first()])
			z.work++
		}
		group |= 1 << member
		fresh |= z.close[member] & here
	}
	return group, within
}

// try moves a group, and then whoever is best sent away until the site holds it.
// It takes all back unless the gain of the whole is above bar.
func (z *puzzle) try(group unitSet, from, to int, gain, bar float64) bool {
	var size hwmodel.Load
	for s := group; s != 0; s &= s - 1 {
		size = plus(size, z.size[s.first()])
	}
	// Memory never bends, so those who must leave before the group comes cannot use what it frees.
	freed := size
	if size.Memory > z.room[to].Memory {
		freed.Memory = 0
	}
	if !fits(size, z.room[to]) && group&(group-1) == 0 {
		// Most tries are swaps that fail, which can be told without making them.
		if _, _, best := z.bestToLeave(to, from, plus(z.room[from], freed), group, &z.bond[group.first()]); gain+best <= bar {
			return false
		}
	}
	before := z.gain
	z.trail = z.trail[:0]
	for s := group; s != 0; s &= s - 1 {
		z.trail = append(z.trail, shift{uint8(s.first()), uint8(from)})
		z.move(s.first(), to)
	}
	for !fits(hwmodel.Load{}, z.room[to]) {
		unit, site, best := z.bestToLeave(to, from, minus(plus(z.room[from], freed), size), group, &noBonds)
		if math.IsInf(best, -1) {
			break
		}
		z.trail = append(z.trail, shift{uint8(unit), uint8(to)})
		z.move(unit, site)
	}
	if fits(hwmodel.Load{}, z.room[to]) && z.gain-before > bar {
		return true
	}
	for _, s := range z.trail {
		z.move(int(s.unit), int(s.from))
	}
	z.gain = before
	return false
}

var noBonds [maxUnits]float32

// bestToLeave picks the unit to leave a full site, and where to, for a group that comes from
// source. The bonds are those to a comer that has not been moved yet.
func (z *puzzle) bestToLeave(full, source int, sourceRoom hwmodel.Load, comers unitSet, bonds *[maxUnits]float32) (unit, site int, gain float64) {
	gain = math.Inf(-1)
	for to := range z.sites {
		room, lost := z.room[to], 1.0
		if to == source {
			room, lost = sourceRoom, 2
		}
		if to == full || room.Cores <= 0 {
			continue
		}
		for s := z.on[full] &^ comers; s != 0; s &= s - 1 {
			u := s.first()
			z.work++
			if g := z.worth[u][to] - z.worth[u][full] - lost*float64(bonds[u]); g > gain && fits(z.size[u], room) && z.rivals[u]&z.on[to] == 0 {
				unit, site, gain = u, to, g
			}
		}
	}
	return unit, site, gain
}

func (z *puzzle) move(unit, to int) {
	from := int(z.at[unit]) & (maxSites - 1)
	to &= maxSites - 1
	z.gain += z.worth[unit][to] - z.worth[unit][from]
	z.at[unit] = uint8(to)
	z.on[from] &^= 1 << unit
	z.on[to] |= 1 << unit
	z.room[from], z.room[to] = plus(z.room[from], z.size[unit]), minus(z.room[to], z.size[unit])
	z.work += 4 + bits.OnesCount64(uint64(z.peers[unit]))/2
	for s := z.peers[unit]; s != 0; s &= s - 1 {
		bond, worth := float64(z.bond[unit][s.first()]), &z.worth[s.first()]
		worth[from] -= bond
		worth[to] += bond
	}
}

func plus(a, b hwmodel.Load) hwmodel.Load {
	return hwmodel.Load{Cores: a.Cores + b.Cores, Memory: a.Memory + b.Memory}
}

func minus(a, b hwmodel.Load) hwmodel.Load {
	return hwmodel.Load{Cores: a.Cores - b.Cores, Memory: a.Memory - b.Memory}
}

func fits(size, room hwmodel.Load) bool {
	return size.Cores <= room.Cores && size.Memory <= room.Memory
}
