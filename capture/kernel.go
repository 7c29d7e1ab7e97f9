package capture

import (
	"errors"
	"fmt"

	"huddle/capture/internal/tcx"
	"huddle/hwmodel"
)

// kernel is the eBPF backend.
type kernel struct {
	devices   devices
	directory *tcx.Directory
}

func openKernel() (backend, error) {
	directory, err := tcx.Open()
	if err != nil {
		return nil, err
	}
	devices, err := openDevices()
	if err != nil {
		return nil, errors.Join(err, directory.Close())
	}
	return &kernel{devices, directory}, nil
}

func (k *kernel) attach(tap Tap) (counter, error) {
	device, err := k.devices.find(tap.Device)
	if err != nil {
		return nil, err
	}
	program, err := k.directory.Attach(device, tap.Reversed)
	if err != nil {
		return nil, err
	}
	return &kernelCounter{k.devices, tap.Device, program}, nil
}

func (k *kernel) know(added, removed Addresses) {
	k.set(removed, false)
	k.set(added, true)
}

func (k *kernel) set(addresses Addresses, known bool) {
	for _, mac := range addresses.MACs {
		k.directory.SetMAC(mac, known)
	}
	for _, ip := range addresses.IPs {
		k.directory.SetIP(ip, known)
	}
}

func (k *kernel) drained() error {
	k.directory.Forget()
	if left := k.directory.LeftOut(); left > 0 {
		return fmt.Errorf("the eBPF engine has no room for %d of the cluster's addresses, and treats them as unknown; gopacket has no such limit", left)
	}
	return nil
}

func (k *kernel) close() error { return errors.Join(k.directory.Close(), k.devices.close()) }

type kernelCounter struct {
	devices devices
	device  string
	program *tcx.Tap
}

func (c *kernelCounter) attached() bool           { return c.devices.has(c.device, c.program.Device()) }
func (c *kernelCounter) collect(sent *Sent) error { return c.program.Collect(sinkInto(sent)) }
func (c *kernelCounter) detach(sent *Sent) error  { return c.program.Close(sinkInto(sent)) }

func sinkInto(sent *Sent) tcx.Sink {
	return tcx.Sink{
		Direct: sent.addDirect,
		Routed: sent.addRouted,
		Other:  func(size hwmodel.Bytes) { sent.Other = sent.Other.Plus(size) },
	}
}
