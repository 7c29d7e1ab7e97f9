package traffic

import (
	"maps"
	"math"
	"testing"
	"time"

	"huddle/hwmodel"
)

func ignore(Pair, hwmodel.Bytes) {}

func TestARateIsRightFromTheFirstRoundAndFadesAway(t *testing.T) {
	table := NewTable(10)
	for _, seconds := range []hwmodel.Bytes{60, 10, 90} {
		table.Add(2, 1, 400*seconds, 1)
		table.Add(1, 2, 600*seconds, 1)
		table.EndRound(time.Duration(seconds)*time.Second, ignore)
		if rate := maps.Collect(table.Rates())[Pair{1, 2}]; math.Abs(rate-1000) > 0.01 {
			t.Errorf("rate %v, want 1000", rate)
		}
	}
	table.TakeUndecided(ignore)
	for range 60 {
		table.EndRound(time.Minute, ignore)
	}
	if table.Len() != 0 {
		t.Error("a silent pair is still tracked after an hour")
	}
}

func TestTheLightestPairsGoFirst(t *testing.T) {
	table := NewTable(8)
	for peer := range int32(1000) {
		table.Add(0, peer+1, 5, 1)
		if peer%250 == 0 {
			table.Add(0, peer+1, 1e6, 1)
		}
		if table.Len() > 10 {
			t.Fatalf("%d pairs", table.Len())
		}
	}
	table.EndRound(time.Second, ignore)
	heavy := 0
	for _, rate := range table.Rates() {
		heavy += int(rate / 1e6)
	}
	if table.Len() != 8 || heavy != 4 || table.Dropped != 992 {
		t.Errorf("%d pairs, %d heavy, %d dropped", table.Len(), heavy, table.Dropped)
	}
}

func TestATableIsDecodedIntoNewSlots(t *testing.T) {
	table := NewTable(10)
	table.Add(0, 1, 60, 1)
	table.Add(1, 2, 120, 1)
	table.EndRound(time.Minute, ignore)
	table.Add(0, 1, 7, 1)
	data, decoded := table.Encode(), NewTable(10)
	if err := decoded.Decode(data, []int32{5, 3, -1}); err != nil {
		t.Fatal(err)
	}
	undecided := map[Pair]hwmodel.Bytes{}
	decoded.TakeUndecided(func(pair Pair, bytes hwmodel.Bytes) { undecided[pair] = bytes })
	if !maps.Equal(undecided, map[Pair]hwmodel.Bytes{{3, 5}: 67}) || !maps.Equal(maps.Collect(decoded.Rates()), map[Pair]float64{{3, 5}: 1}) {
		t.Errorf("undecided %v, rates %v", undecided, maps.Collect(decoded.Rates()))
	}
	if NewTable(10).Decode(data[:len(data)-1], []int32{0, 1, 2}) == nil || NewTable(10).Decode(data, []int32{0, 1}) == nil {
		t.Error("a cut table, or one with too many VMs, was taken")
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte{0, 0, 1, 9, 9, 9})
	f.Fuzz(func(t *testing.T, data []byte) {
		table := NewTable(10)
		if table.Decode(data, []int32{2, 0, -1, 1}) == nil && table.Len() > 3 {
			t.Errorf("%d pairs among three VMs", table.Len())
		}
	})
}
