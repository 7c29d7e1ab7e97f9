package pcapfile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"time"
)

// The blocks and options of pcapng that bear on packets.
const (
	sectionBlock        = 0x0a0d0d0a
	interfaceBlock      = 1
	obsoletePacketBlock = 2
	simplePacketBlock   = 3
	enhancedPacketBlock = 6

	endOfOptions     = 0
	resolutionOption = 9
	offsetOption     = 14

	byteOrderMagic = 0x1a2b3c4d
)

const (
	maxInterfaces = 1 << 16
	// maxSeconds is the end of the year 9999.
	maxSeconds = 253402300799
)

var errOverrun = errors.New("the file is damaged: a block is shorter than its contents")

// nextBlock reads one pcapng block. The packet has no Head if the block is of another kind.
func (r *Reader) nextBlock() (Packet, error) {
	header, err := r.in.Peek(12)
	if err != nil {
		return Packet{}, cutShort(err)
	}
	if binary.BigEndian.Uint32(header) == sectionBlock {
		order := orderOf(header[8:], byteOrderMagic)
		if order == nil {
			return Packet{}, errors.New("the file is damaged: a section has no byte-order mark")
		}
		r.order = order
	}
	kind, length := r.order.Uint32(header), r.order.Uint32(header[4:])
	if length < 12 || length%4 != 0 {
		return Packet{}, fmt.Errorf("the file is damaged: a block cannot be %d bytes long", length)
	}
	end := r.offset + int64(length) - 4
	if err := r.skip(8); err != nil {
		return Packet{}, err
	}
	var packet Packet
	switch kind {
	case sectionBlock:
		err = r.readSection()
	case interfaceBlock:
		err = r.readInterface(end)
	case enhancedPacketBlock, obsoletePacketBlock:
		packet, err = r.readTimedPacket(kind, end)
	case simplePacketBlock:
		packet, err = r.readSimplePacket()
	}
	if err != nil {
		return Packet{}, err
	}
	return packet, r.finishBlock(end, length)
}

func (r *Reader) finishBlock(end int64, length uint32) error {
	if r.offset > end {
		return errOverrun
	}
	if err := r.skip(end - r.offset); err != nil {
		return err
	}
	trailer, err := r.take(4)
	if err == nil && r.order.Uint32(trailer) != length {
		return errors.New("the file is damaged: a block's two lengths differ")
	}
	return err
}

func (r *Reader) readSection() error {
	r.links = r.links[:0]
	fields, err := r.take(16)
	if err != nil {
		return err
	}
	if major := r.order.Uint16(fields[4:]); major != 1 {
		return fmt.Errorf("pcapng version %d is not known", major)
	}
	return nil
}

func (r *Reader) readInterface(end int64) error {
	if len(r.links) == maxInterfaces {
		return fmt.Errorf("the file has more than %d interfaces", maxInterfaces)
	}
	fields, err := r.take(8)
	if err != nil {
		return err
	}
	added := link{kind: r.order.Uint16(fields), snapLength: r.order.Uint32(fields[4:]), ticksPerSecond: 1e6}
	for r.offset < end {
		option, err := r.take(4)
		if err != nil {
			return err
		}
		code, size := r.order.Uint16(option), int(r.order.Uint16(option[2:]))
		if code == endOfOptions {
			break
		}
		value, err := r.take((size + 3) &^ 3)
		switch {
		case err != nil:
			return err
		case code == resolutionOption && size == 1:
			if added.ticksPerSecond, err = ticksPerSecond(value[0]); err != nil {
				return err
			}
		case code == offsetOption && size == 8:
			added.offsetSeconds = int64(r.order.Uint64(value))
		}
	}
	r.links = append(r.links, added)
	return nil
}

// ticksPerSecond reads a resolution: a negative power of ten or, if the top bit is set, of two.
func ticksPerSecond(resolution byte) (uint64, error) {
	base, ticks := uint64(10), uint64(1)
	if resolution&0x80 != 0 {
		base = 2
	}
	for range resolution & 0x7f {
		var overflow uint64
		if overflow, ticks = bits.Mul64(ticks, base); overflow != 0 {
			return 0, errors.New("the file is damaged: an interface's clock is impossibly fine")
		}
	}
	return ticks, nil
}

func (r *Reader) link(id uint32) (link, error) {
	if int64(id) >= int64(len(r.links)) {
		return link{}, fmt.Errorf("the file is damaged: a packet is from interface %d, which is not described", id)
	}
	return r.links[id], nil
}

func (r *Reader) readTimedPacket(kind uint32, end int64) (Packet, error) {
	fields, err := r.take(20)
	if err != nil {
		return Packet{}, err
	}
	id := r.order.Uint32(fields)
	if kind == obsoletePacketBlock {
		id = uint32(r.order.Uint16(fields))
	}
	on, err := r.link(id)
	if err != nil {
		return Packet{}, err
	}
	when, err := on.timeAt(uint64(r.order.Uint32(fields[4:]))<<32 | uint64(r.order.Uint32(fields[8:])))
	if err != nil {
		return Packet{}, err
	}
	captured := r.order.Uint32(fields[12:])
	if r.offset+int64(captured) > end {
		return Packet{}, errOverrun
	}
	return r.readPacket(on, when, captured, r.order.Uint32(fields[16:]))
}

func (r *Reader) readSimplePacket() (Packet, error) {
	fields, err := r.take(4)
	if err != nil {
		return Packet{}, err
	}
	on, err := r.link(0)
	if err != nil {
		return Packet{}, err
	}
	length := r.order.Uint32(fields)
	captured := length
	if on.snapLength != 0 {
		captured = min(length, on.snapLength)
	}
	return r.readPacket(on, r.latest, captured, length)
}

func (l link) timeAt(ticks uint64) (time.Time, error) {
	whole := ticks / l.ticksPerSecond
	seconds := int64(whole) + l.offsetSeconds
	if whole > maxSeconds || seconds < 0 || seconds > maxSeconds {
		return time.Time{}, errors.New("the file is damaged: a packet's time is before 1970 or after 9999")
	}
	high, low := bits.Mul64(ticks%l.ticksPerSecond, 1e9)
	nanoseconds, _ := bits.Div64(high, low, l.ticksPerSecond)
	return time.Unix(seconds, int64(nanoseconds)), nil
}
