package traffic

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"

	"huddle/hwmodel"
)

// Encode packs the table as unsigned varints: the weight's bits, then for each pair its two slots,
// its rate's bits, and its fresh and undecided bytes.
func (t *Table) Encode() []byte {
	data := binary.AppendUvarint(make([]byte, 0, 16*t.Len()), math.Float64bits(t.weight))
	for a, row := range t.rows {
		for _, e := range row {
			for _, n := range [...]uint64{uint64(a), uint64(e.peer), uint64(math.Float32bits(e.rate)), uint64(e.fresh), uint64(e.undecided)} {
				data = binary.AppendUvarint(data, n)
			}
		}
	}
	return data
}

// Decode fills an empty table. Slots gives each encoded slot's number now, or -1 for a VM that is gone.
func (t *Table) Decode(data []byte, slots []int32) error {
	reader := bytes.NewReader(data)
	weight, err := binary.ReadUvarint(reader)
	if err != nil {
		return fmt.Errorf("traffic table: %w", err)
	}
	t.weight = math.Float64frombits(weight)
	for reader.Len() > 0 {
		var n [5]uint64
		for i := range n {
			if n[i], err = binary.ReadUvarint(reader); err != nil {
				return fmt.Errorf("traffic table: %w", err)
			}
		}
		if n[0] >= n[1] || n[1] >= uint64(len(slots)) || max(n[3], n[4]) > math.MaxInt64 {
			return fmt.Errorf("traffic table: impossible pair %d and %d among %d VMs", n[0], n[1], len(slots))
		}
		if a, b := slots[n[0]], slots[n[1]]; a >= 0 && b >= 0 {
			e := t.find(min(a, b), max(a, b))
			e.rate, e.fresh, e.undecided = math.Float32frombits(uint32(n[2])), hwmodel.Bytes(n[3]), hwmodel.Bytes(n[4])
		}
	}
	return nil
}
