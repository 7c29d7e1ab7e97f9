// Package fake is the driver for a host of `huddle mock`, which needs neither libvirt nor root.
package fake

import (
	"github.com/gopacket/gopacket"

	"huddle/migrate"
)

// Driver is one pretend host: its hypervisor and its taps.
type Driver interface {
	migrate.Hypervisor
	// OpenTap opens the Device of one of the host's NICs.
	OpenTap(device string) (Tap, error)
}

// Tap gives the headers of the frames that a guest sends. A frame's Length is the bytes that it
// stands for, which may be far more than a wire could carry, or fewer than its headers.
type Tap interface {
	// ZeroCopyReadPacketData waits for a frame. It returns io.EOF once the tap is closed, or its device gone.
	ZeroCopyReadPacketData() ([]byte, gopacket.CaptureInfo, error)
	// Close may be called during a read.
	Close()
}
