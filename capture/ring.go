package capture

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket/afpacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

const (
	ringBlockSize = 256 << 10
	ringBlocks    = 3
	// blockTimeout is about the longest that the kernel takes. Nothing waits for it.
	blockTimeout = time.Minute

	// Offsets in a block's descriptor.
	blockStatus = unsafe.Offsetof(unix.TpacketBlockDesc{}.Hdr)
	firstFrame  = int(unsafe.Sizeof(unix.TpacketBlockDesc{}))
)

// frameHeader is what the kernel puts before each frame in a block.
type frameHeader struct {
	unix.Tpacket3Hdr
	link unix.RawSockaddrLinklayer
}

// ring is an AF_PACKET socket on one tap, and the blocks in which the kernel hands over headers.
//
// afpacket sets it up, but is not used to read it. Its reader allocates for each tagged frame, needs
// a thread for each tap, and sees a block only once that is full or has timed out, so it would need a
// fast timer on each idle tap. This reader also looks into the block that is being filled.
type ring struct {
	packets *afpacket.TPacket
	socket  int
	memory  []byte
	// block and offset are where the next frame will be.
	block, offset int
	// drops is the kernel's count when it was last read.
	drops uint32
}

func openRing(device int, reversed bool) (*ring, error) {
	// With no protocol, nothing arrives until the filter is in place.
	packets, err := afpacket.NewTPacket(afpacket.TPacketVersion3, afpacket.OptProtocol(0),
		afpacket.OptBlockSize(ringBlockSize), afpacket.OptNumBlocks(ringBlocks), afpacket.OptBlockTimeout(blockTimeout))
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	// afpacket has no accessors for these.
	fields := reflect.ValueOf(packets).Elem()
	r := &ring{packets: packets, socket: int(fields.FieldByName("fd").Int()), memory: fields.FieldByName("ring").Bytes(), offset: firstFrame}
	unix.CloseOnExec(r.socket)
	if err := r.bind(device, reversed); err != nil {
		packets.Close()
		return nil, fmt.Errorf("binding a packet socket: %w", err)
	}
	return r, nil
}

func (r *ring) bind(device int, reversed bool) error {
	filter, err := headersFilter(reversed)
	if err != nil {
		return err
	}
	if err := r.packets.SetBPF(filter); err != nil {
		return err
	}
	if !reversed {
		// This spares the kernel a clone of each frame for the guest. Before Linux 4.20 the filter does the job.
		_ = unix.SetsockoptInt(r.socket, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
	}
	everyProtocol := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
	return unix.Bind(r.socket, &unix.SockaddrLinklayer{Protocol: everyProtocol, Ifindex: device})
}

// headersFilter keeps the headers of the frames that the guest sends.
func headersFilter(reversed bool) ([]bpf.RawInstruction, error) {
	fromGuest := bpf.JumpNotEqual
	if reversed {
		fromGuest = bpf.JumpEqual
	}
	filter := []bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: fromGuest, Val: unix.PACKET_OUTGOING, SkipTrue: 1},
		bpf.RetConstant{Val: 0},
		bpf.LoadAbsolute{Off: ethernetSize - 2, Size: 2},
	}
	for _, keep := range []struct {
		kind layers.EthernetType
		size uint32
	}{
		{layers.EthernetTypeIPv4, ethernetSize + ipv4Size},
		{layers.EthernetTypeIPv6, ethernetSize + ipv6Size},
		{layers.EthernetTypeDot1Q, headersSize},
		{layers.EthernetTypeQinQ, headersSize},
	} {
		filter = append(filter, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(keep.kind), SkipFalse: 1}, bpf.RetConstant{Val: keep.size})
	}
	return bpf.Assemble(append(filter, bpf.RetConstant{Val: ethernetSize}))
}

// read passes on the headers and whole size of each waiting frame. It goes round once at most, so
// that a flood cannot hold it.
func (r *ring) read(count func(headers []byte, size hwmodel.Bytes)) {
	for range ringBlocks {
		block := r.memory[r.block*ringBlockSize:][:ringBlockSize]
		status := (*atomic.Uint32)(unsafe.Pointer(&block[blockStatus]))
		finished := status.Load()&unix.TP_STATUS_USER != 0
		r.readBlock(block, count)
		if !finished {
			return
		}
		clear(block[firstFrame:min(r.offset, ringBlockSize)])
		status.Store(unix.TP_STATUS_KERNEL)
		r.block, r.offset = (r.block+1)%ringBlocks, firstFrame
	}
}

// readBlock stops at the first frame that the kernel has not finished. Blocks go back to the kernel
// zeroed, and the device's index is the last thing that it writes.
func (r *ring) readBlock(block []byte, count func([]byte, hwmodel.Bytes)) {
	for r.offset+int(unsafe.Sizeof(frameHeader{})) <= len(block) {
		frame := (*frameHeader)(unsafe.Pointer(&block[r.offset]))
		if atomic.LoadInt32(&frame.link.Ifindex) == 0 || frame.Len == 0 || frame.Snaplen == 0 || frame.Mac == 0 {
			return
		}
		size := hwmodel.Bytes(frame.Len)
		// The kernel has taken the outer VLAN tag off, but the guest sent it.
		if frame.Status&unix.TP_STATUS_VLAN_VALID != 0 {
			size += tagSize
		}
		start := r.offset + int(frame.Mac)
		end := start + int(frame.Snaplen)
		count(block[start:end], size)
		// Frames follow each other at multiples of 8. Next_offset would not do: it turns 0 when a block is closed.
		r.offset = (end + 7) &^ 7
	}
}

// dropped returns how many frames found the ring full since the last call.
func (r *ring) dropped() (uint64, error) {
	_, stats, err := r.packets.SocketStats()
	if err != nil {
		return 0, err
	}
	before := r.drops
	r.drops = uint32(stats.Drops())
	return uint64(r.drops - before), nil
}

// device returns the index of the ring's device, which is negative once that has gone.
func (r *ring) device() int {
	address, _ := unix.Getsockname(r.socket)
	if link, ok := address.(*unix.SockaddrLinklayer); ok {
		return link.Ifindex
	}
	return -1
}
