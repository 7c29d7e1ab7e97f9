package adaptive

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"huddle/hwmodel"
)

// A snapshot is, in little-endian order, with counts and indexes as uvarints:
//
//	the magic and the version
//	the pairs dropped, and the figures of the whole cluster as float64s
//	the VMs, each its UUID, the name of the host where it was first seen, and its span
//	for each VM its pairs, each the peer's index, then its regime and its long tally
//	the CRC-32 of all that
//
// Spans and tallies are the upper halves of float32s.
const (
	snapshotMagic   = "adaptive"
	snapshotVersion = 1
)

var errDamaged = errors.New("the snapshot of adaptive is damaged")

func figures(f *forecaster, l *ledger) []*float64 {
	p := &f.persistence
	return []*float64{&f.ticks, &p.delivered, &p.claimed, &p.ended, &p.exposed, &l.idle, &l.balance, &l.idleRate, &l.savingRate}
}

func (p *adaptive) Snapshot() ([]byte, error) {
	e := encoder(append(make([]byte, 0, 16*p.pairs.count+64*len(p.known.vms)), snapshotMagic...))
	e.count(snapshotVersion)
	e.count(int(p.pairs.dropped))
	for _, figure := range figures(&p.forecast, &p.ledger) {
		e = binary.LittleEndian.AppendUint64(e, math.Float64bits(*figure))
	}
	e.count(len(p.known.vms))
	for v, vm := range p.known.vms {
		e.text(string(vm.id))
		e.text(p.known.hosts[p.ledger.accounts[v].origin].name)
		e.half(p.forecast.vms[v].span)
	}
	for _, row := range p.pairs.rows {
		e.count(len(row))
		for i := range row {
			e.count(int(row[i].peer))
			e.tally(row[i].regime)
			e.tally(row[i].long)
		}
	}
	return binary.LittleEndian.AppendUint32(e, crc32.ChecksumIEEE(e)), nil
}

// Restore changes nothing if it fails.
func (p *adaptive) Restore(snapshot []byte) error {
	d, err := openSnapshot(snapshot)
	if err != nil {
		return err
	}
	pairs := pairTable{limit: p.pairs.limit, dropped: int64(d.count(math.MaxInt))}
	forecast, ledger := forecaster{}, ledger{accounts: slices.Clone(p.ledger.accounts)}
	for _, figure := range figures(&forecast, &ledger) {
		*figure = math.Float64frombits(binary.LittleEndian.Uint64(d.take(8)))
	}
	count := d.count(len(d.rest))
	forecast.vms, pairs.rows = make([]talker, count), make([][]pair, count)
	vms := newNumbering(count, len(p.known.vms), func(old int) (int32, bool) {
		vm, found := p.cluster.FindVM(hwmodel.VMID(d.text()))
		if origin, stands := p.cluster.FindHost(d.text()); found && stands {
			ledger.accounts[vm].origin = origin
		}
		forecast.vms[old].span = d.half()
		return int32(vm), found
	})
	for v := range pairs.rows {
		pairs.rows[v] = make([]pair, d.count(min(count, len(d.rest))))
		for i := range pairs.rows[v] {
			pairs.rows[v][i] = pair{peer: hwmodel.VMIndex(d.count(count - 1)), history: history{regime: d.tally(), long: d.tally()}}
		}
	}
	if d.damaged || len(d.rest) > 0 {
		return errDamaged
	}
	pairs.renumber(vms, p.cluster)
	pairs.trim()
	forecast.vms = carry(forecast.vms, vms)
	p.pairs, p.forecast, p.ledger = pairs, forecast, ledger
	return nil
}

func openSnapshot(snapshot []byte) (*decoder, error) {
	d := &decoder{rest: snapshot}
	if string(d.take(len(snapshotMagic))) != snapshotMagic {
		return nil, errors.New("the snapshot is not one of adaptive")
	}
	if version := d.count(math.MaxInt); version != snapshotVersion && !d.damaged {
		return nil, fmt.Errorf("the snapshot of adaptive has format %d, and this version reads only %d; upgrade huddle", version, snapshotVersion)
	}
	end := len(snapshot) - crc32.Size
	if len(d.rest) < crc32.Size || crc32.ChecksumIEEE(snapshot[:end]) != binary.LittleEndian.Uint32(snapshot[end:]) {
		return nil, errDamaged
	}
	d.rest = d.rest[:len(d.rest)-crc32.Size]
	return d, nil
}

type encoder []byte

func (e *encoder) count(n int) { *e = binary.AppendUvarint(*e, uint64(n)) }

func (e *encoder) text(text string) {
	e.count(len(text))
	*e = append(*e, text...)
}

func (e *encoder) half(x float32) {
	*e = binary.LittleEndian.AppendUint16(*e, uint16((math.Float32bits(x)+1<<15)>>16))
}

func (e *encoder) tally(t tally) {
	e.half(t.sum)
	e.half(t.square)
	e.half(t.span)
}

// decoder gives zeros in place of what is missing or out of range, and notes the damage.
type decoder struct {
	rest    []byte
	damaged bool
}

func (d *decoder) take(n int) []byte {
	if n > len(d.rest) {
		d.damaged = true
		return make([]byte, n)
	}
	taken := d.rest[:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) count(most int) int {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 || n > uint64(most) {
		d.damaged = true
		return 0
	}
	d.rest = d.rest[size:]
	return int(n)
}

func (d *decoder) text() string { return string(d.take(d.count(len(d.rest)))) }

func (d *decoder) half() float32 {
	return math.Float32frombits(uint32(binary.LittleEndian.Uint16(d.take(2))) << 16)
}

func (d *decoder) tally() tally { return tally{d.half(), d.half(), d.half()} }
