package det

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func fitsByBruteForce(items, rooms []cores) bool {
	if len(items) == 0 {
		return true
	}
	for bin, room := range rooms {
		if room >= items[0] && !slices.Contains(rooms[:bin], room) {
			rooms[bin] -= items[0]
			fits := fitsByBruteForce(items[1:], rooms)
			if rooms[bin] = room; fits {
				return true
			}
		}
	}
	return false
}

// tightItems fills the rooms' total, or nearly, with sizes in a range.
func tightItems(random *rand.Rand, total, least, most cores) (items []cores) {
	for total >= least {
		size := min(total, least+cores(random.IntN(int(most-least+1))))
		items, total = append(items, size), total-size
	}
	return items
}

func checkContents(t *testing.T, items, rooms []cores, contents [][]cores) {
	t.Helper()
	for bin, room := range rooms {
		for _, size := range contents[bin] {
			room -= size
		}
		if room < 0 {
			t.Fatalf("%v overfills %v", contents, rooms)
		}
	}
	large := slices.DeleteFunc(slices.Sorted(slices.Values(items)), func(size cores) bool { return size == 1 })
	if !slices.Equal(large, slices.Sorted(slices.Values(slices.Concat(contents...)))) {
		t.Fatalf("%v does not hold %v", contents, items)
	}
}

func TestPackingEqualsBruteForce(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	answers := map[answer]int{}
	for round := range 3000 {
		k := 4 + cores(random.IntN(10))
		var rooms []cores
		var total cores
		for range 2 + random.IntN(4) {
			room := k - cores(round%2*random.IntN(4))
			rooms, total = append(rooms, room), total+room
		}
		items := tightItems(random, total-cores(random.IntN(2)), 1+k/5, k-cores(random.IntN(int(k/2))))
		contents, got := pack(items, rooms)
		if want := fitsByBruteForce(items, rooms); got == unsettled || (got == fits) != want {
			t.Fatalf("%v into %v: answer %d, want fitting to be %v", items, rooms, got, want)
		}
		if answers[got]++; got == fits {
			checkContents(t, items, rooms, contents)
		}
	}
	if answers[fits] < 500 || answers[doesNotFit] < 500 {
		t.Errorf("the answers are one-sided: %v", answers)
	}
}

// Joining two items of a full cluster, over and over, asks DET's hardest questions.
func TestPackingHundredsOfVMsIsAlwaysSettled(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for _, k := range []cores{4, 7, 8, 12, 16, 24, 32, 64} {
		rooms := slices.Repeat([]cores{k}, int(600/k))
		items := slices.Repeat([]cores{1}, len(rooms)*int(k))
		for refusals := 0; refusals < 30; {
			random.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
			// Small ones are joined first, so that none is left to fill gaps.
			slices.Sort(items[:min(len(items), 2+int(k))])
			joined := append([]cores{items[0] + items[1]}, items[2:]...)
			switch contents, answer := pack(joined, rooms); answer {
			case fits:
				checkContents(t, joined, rooms, contents)
				items = joined
			case doesNotFit:
				refusals++
			default:
				t.Fatalf("k = %d: unsettled for %v", k, slices.Sorted(slices.Values(joined)))
			}
		}
	}
}
