package taptrace

import (
	"errors"
	"fmt"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"huddle/internal/input"
)

// Device is the host's end of a guest's NIC.
type Device struct {
	Name string
	// Macvtap is set if what the guest sends leaves the device instead of entering it.
	Macvtap bool
}

// FindDevice asks the kernel what kind of device has the name.
func FindDevice(name string) (Device, error) {
	link, err := netlink.LinkByName(name)
	switch {
	case errors.As(err, &netlink.LinkNotFoundError{}), errors.Is(err, unix.EINVAL), errors.Is(err, unix.ERANGE):
		return Device{}, input.Errorf("there is no network device %q; 'virsh domiflist VM' lists a VM's", name)
	case err != nil:
		return Device{}, fmt.Errorf("looking up network device %q: %w", name, err)
	}
	if kind := link.Attrs().EncapType; kind != "ether" && kind != "loopback" {
		return Device{}, input.Errorf("network device %q has no Ethernet addresses", name)
	}
	return Device{Name: link.Attrs().Name, Macvtap: link.Type() == "macvtap" || link.Type() == "macvlan"}, nil
}

func (d Device) String() string {
	if d.Macvtap {
		return d.Name + " (as macvtap)"
	}
	return d.Name
}
