package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket/afpacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

const (
	// ringSlotSize holds the kernel's 66 bytes and a frame's headersSize.
	ringSlotSize  = 128
	ringBlockSize = 64 << 10
	ringBlocks    = 12
	ringSlots     = ringBlocks * ringBlockSize / ringSlotSize
)

// ring is an AF_PACKET socket on one tap, and the memory through which the kernel hands over headers.
//
// It uses TPACKET_V2. V3 runs a timer for each idle socket, holds frames back from a drain, and makes
// afpacket allocate for each tagged frame.
type ring struct {
	packets *afpacket.TPacket
	socket  int
	// drops is the kernel's count when it was last read.
	drops uint32
}

func openRing(device int, reversed bool) (*ring, error) {
	// With no protocol, nothing arrives until the filter is in place.
	packets, err := afpacket.NewTPacket(afpacket.TPacketVersion2, afpacket.OptProtocol(0),
		afpacket.OptFrameSize(ringSlotSize), afpacket.OptBlockSize(ringBlockSize), afpacket.OptNumBlocks(ringBlocks),
		afpacket.OptPollTimeout(time.Duration(0)))
	if err != nil {
		return nil, fmt.Errorf("opening a packet socket: %w", err)
	}
	// afpacket keeps its socket to itself, but without it each tap would need a thread that polls.
	r := &ring{packets: packets, socket: int(reflect.ValueOf(packets).Elem().FieldByName("fd").Int())}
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

// next returns a waiting frame's headers, which last until the next call, and its whole size.
func (r *ring) next() (headers []byte, size hwmodel.Bytes, found bool) {
	headers, info, err := r.packets.ZeroCopyReadPacketData()
	if err != nil {
		if errors.Is(err, afpacket.ErrPoll) {
			// The device went down. Reading the error clears it, and frames flow again if it comes up.
			_, _ = unix.GetsockoptInt(r.socket, unix.SOL_SOCKET, unix.SO_ERROR)
		}
		return nil, 0, false
	}
	// The kernel takes the outer VLAN tag off, and says so only at the start of the frame's slot.
	start := unsafe.Pointer(unsafe.SliceData(headers))
	slot := (*unix.Tpacket2Hdr)(unsafe.Add(start, -int(uintptr(start)%ringSlotSize)))
	if slot.Status&unix.TP_STATUS_VLAN_VALID != 0 {
		info.Length += tagSize
	}
	return headers, hwmodel.Bytes(info.Length), true
}

// dropped returns how many frames found the ring full since the last call.
func (r *ring) dropped() (uint64, error) {
	stats, _, err := r.packets.SocketStats()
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
