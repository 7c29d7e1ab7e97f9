// Package pcapfile streams the first bytes of each packet in a pcap or pcapng file.
//
// gopacket's pcapgo holds whole packets and name records in memory, at whatever size a damaged file
// claims, and does not check a block's two lengths against each other. This reader skips all that it
// does not need, so its memory is fixed.
package pcapfile

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"
)

const (
	// HeadSize is the most that is kept of a packet.
	HeadSize = 64
	// maxPacketSize is far above any real frame, so that a greater length shows damage.
	maxPacketSize = 1 << 30

	magicMicroseconds = 0xa1b2c3d4
	magicNanoseconds  = 0xa1b23c4d
)

// Packet is the start of one captured packet.
type Packet struct {
	Time     time.Time
	LinkType uint16
	// Head lasts until the next packet is read.
	Head []byte
	// Length is the packet's size on the wire, however little was captured.
	Length int64
}

// Reader reads either format.
type Reader struct {
	in     *bufio.Reader
	offset int64
	order  binary.ByteOrder
	next   func() (Packet, error)
	head   [HeadSize]byte

	// links are the interfaces of a pcapng section, or the one of a pcap file.
	links []link
	// latest is given to packets that carry no time.
	latest time.Time
}

type link struct {
	kind           uint16
	snapLength     uint32
	ticksPerSecond uint64
	offsetSeconds  int64
}

// Recognise reports whether a file's first four bytes are those of either format.
func Recognise(start []byte) bool {
	return len(start) >= 4 && (binary.BigEndian.Uint32(start) == sectionBlock || orderOf(start, magicMicroseconds, magicNanoseconds) != nil)
}

// orderOf returns the byte order in which field holds one of the magic numbers, or nil.
func orderOf(field []byte, magics ...uint32) binary.ByteOrder {
	for _, order := range [...]binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		for _, magic := range magics {
			if order.Uint32(field) == magic {
				return order
			}
		}
	}
	return nil
}

// NewReader reads a file's header.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, 64<<10), latest: time.Unix(0, 0)}
	start, err := r.in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if !Recognise(start) {
		return nil, errors.New("not a pcap or pcapng file")
	}
	if r.order = orderOf(start, magicMicroseconds, magicNanoseconds); r.order == nil {
		r.order, r.next = binary.LittleEndian, r.nextBlock
		return r, nil
	}
	r.next = r.nextRecord
	if err := r.readFileHeader(); err != nil {
		return nil, fmt.Errorf("pcap header: %w", err)
	}
	return r, nil
}

// Next returns the next packet, or io.EOF after the last.
func (r *Reader) Next() (Packet, error) {
	for {
		if _, err := r.in.Peek(1); errors.Is(err, io.EOF) {
			return Packet{}, io.EOF
		} else if err != nil {
			return Packet{}, fmt.Errorf("at byte %d: %w", r.offset, err)
		}
		start := r.offset
		packet, err := r.next()
		if err != nil {
			return Packet{}, fmt.Errorf("at byte %d: %w", start, err)
		}
		if packet.Head != nil {
			r.latest = packet.Time
			return packet, nil
		}
	}
}

// LinkType is that of the first interface described so far.
func (r *Reader) LinkType() (kind uint16, described bool) {
	if len(r.links) == 0 {
		return 0, false
	}
	return r.links[0].kind, true
}

func (r *Reader) readFileHeader() error {
	header, err := r.take(24)
	if err != nil {
		return err
	}
	if major := r.order.Uint16(header[4:]); major != 2 {
		return fmt.Errorf("version %d is not known", major)
	}
	// The link type's upper bits say whether frames end in a checksum.
	only := link{kind: uint16(r.order.Uint32(header[20:])), ticksPerSecond: 1e6}
	if r.order.Uint32(header) == magicNanoseconds {
		only.ticksPerSecond = 1e9
	}
	r.links = []link{only}
	return nil
}

func (r *Reader) nextRecord() (Packet, error) {
	header, err := r.take(16)
	if err != nil {
		return Packet{}, err
	}
	on := r.links[0]
	seconds, ticks := int64(r.order.Uint32(header)), int64(r.order.Uint32(header[4:]))
	when := time.Unix(seconds, ticks*int64(1e9/on.ticksPerSecond))
	return r.readPacket(on, when, r.order.Uint32(header[8:]), r.order.Uint32(header[12:]))
}

func (r *Reader) readPacket(on link, when time.Time, captured, length uint32) (Packet, error) {
	if captured > length || length > maxPacketSize {
		return Packet{}, fmt.Errorf("the file is damaged: it claims %d bytes of a packet of %d", captured, length)
	}
	head, err := r.take(int(min(captured, HeadSize)))
	if err != nil {
		return Packet{}, err
	}
	packet := Packet{Time: when, LinkType: on.kind, Head: r.head[:copy(r.head[:], head)], Length: int64(length)}
	return packet, r.skip(int64(captured) - int64(len(head)))
}

// take returns the next few bytes, which last until the next read.
func (r *Reader) take(size int) ([]byte, error) {
	field, err := r.in.Peek(size)
	if err != nil {
		return nil, cutShort(err)
	}
	return field, r.skip(int64(size))
}

func (r *Reader) skip(size int64) error {
	skipped, err := r.in.Discard(int(size))
	r.offset += int64(skipped)
	return cutShort(err)
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is cut short")
	}
	return err
}
