package capture

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"
)

// devices looks up network devices by name. The net package would list them all for each.
type devices struct{ socket int }

func openDevices() (devices, error) {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return devices{}, fmt.Errorf("opening a socket to look up devices: %w", err)
	}
	return devices{socket}, nil
}

func (d devices) close() error { return unix.Close(d.socket) }

func (d devices) ask(name string, request uint) (*unix.Ifreq, error) {
	answer, err := unix.NewIfreq(name)
	if err != nil {
		return nil, fmt.Errorf("%q is too long for a network device's name", name)
	}
	if err := unix.IoctlIfreq(d.socket, request, answer); errors.Is(err, unix.ENODEV) {
		return nil, fmt.Errorf("there is no network device %q", name)
	} else if err != nil {
		return nil, fmt.Errorf("looking up network device %q: %w", name, err)
	}
	return answer, nil
}

// find returns the index of an Ethernet device.
func (d devices) find(name string) (int, error) {
	address, err := d.ask(name, unix.SIOCGIFHWADDR)
	if err != nil {
		return 0, err
	}
	if kind := address.Uint16(); kind != unix.ARPHRD_ETHER && kind != unix.ARPHRD_LOOPBACK {
		return 0, fmt.Errorf("network device %q has no Ethernet addresses", name)
	}
	index, err := d.ask(name, unix.SIOCGIFINDEX)
	if err != nil {
		return 0, err
	}
	return int(index.Uint32()), nil
}

// has reports whether the name belongs to the device with that index.
func (d devices) has(name string, index int) bool {
	answer, err := d.ask(name, unix.SIOCGIFINDEX)
	return err == nil && int(answer.Uint32()) == index
}
