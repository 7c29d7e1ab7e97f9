// Package capture turns the frames that guests send into bytes per sender and destination.
package capture

import (
	"errors"
	"net/netip"

	"huddle/hwmodel"
)

// Engine counts what guests send into their taps. It is safe for concurrent use.
//
// Each tap has a bounded table of its own, so no guest can push out another's counts. Destinations
// that the engine knows have room apart from those that it does not, so a guest that sends to
// made-up addresses does not even push out its own.
type Engine interface {
	// Name is "ebpf" or "gopacket".
	Name() string
	// Watch makes taps the set that is watched, and notices a device that was made anew under an old
	// name. What a tap sent before it went is still in the next Drain. It returns the taps that it
	// could not watch, by device, and tries them again when it is next called. Given many new taps, it
	// leaves some for that call, with ErrPostponed.
	Watch(taps []Tap) map[string]error
	// Know changes which addresses belong to VMs of the cluster. One that is in both stays.
	Know(added, removed Addresses)
	// Drain returns what each tap sent since the last call, leaving out taps that sent nothing.
	// An error is about some tap or address: the counts that come with it are good.
	Drain() ([]Sent, error)
	Close() error
}

// ErrPostponed is for a tap that Watch had no time for. Calling Watch again at once is in order.
var ErrPostponed = errors.New("it is waiting its turn")

// Tap is a host's device for a guest's NIC. Whatever comes from it was sent by VM, whatever the frame claims.
type Tap struct {
	VM     hwmodel.VMID
	Device string
	// Reversed is set for macvtap, where what the guest sends leaves Device instead of entering it.
	Reversed bool
}

// Addresses are those at which VMs are reached.
type Addresses struct {
	MACs []hwmodel.MAC
	IPs  []netip.Addr
}

// Sent is what one tap sent in a span of time. Each frame's whole length is in exactly one field.
type Sent struct {
	Tap Tap
	// Direct is unicast, by destination.
	Direct map[hwmodel.MAC]hwmodel.Bytes
	// Routed is unicast to a known IP address by way of a MAC that is no known VM's.
	Routed map[netip.Addr]hwmodel.Bytes
	// Other is broadcast, multicast, and unicast for which the tap's table had no room.
	Other hwmodel.Bytes
	// DroppedFrames were lost by the kernel before they could be counted.
	DroppedFrames uint64
}
