package hwmodel

import "net/netip"

// NIC is a VM's network interface, seen from its host.
type NIC struct {
	MAC MAC
	// Device is the host's interface for it, such as vnet3. It changes when the VM migrates.
	Device string
	// Reversed is set for macvtap, where what the guest sends leaves Device instead of entering it.
	Reversed bool
	// Blind says why its traffic cannot be seen, as with SR-IOV. It is empty if it can.
	Blind string
	// IPs are the addresses that the hypervisor knows it by.
	IPs []netip.Addr
}
