package libvirt

import (
	"slices"

	"libvirt.org/go/libvirtxml"

	"huddle/hwmodel"
)

func (s *site) addNIC(d *description, device *libvirtxml.DomainInterface, network string) {
	var nic hwmodel.NIC
	if device.MAC != nil {
		// libvirt checked it, and gives each NIC of an active domain one.
		_ = nic.MAC.UnmarshalText([]byte(device.MAC.Address))
	}
	for _, ip := range device.IP {
		nic.IPs = withIP(nic.IPs, ip.Address)
	}
	if device.FilterRef != nil {
		for _, parameter := range device.FilterRef.Parameters {
			if parameter.Name == "IP" || parameter.Name == "IPV6" {
				nic.IPs = withIP(nic.IPs, parameter.Value)
			}
		}
	}
	if device.Source == nil {
		device.Source = new(libvirtxml.DomainInterfaceSource)
	}
	if kind := taplessKind(device.Source); kind != "" {
		nic.Blind = "it is " + kind + ", which has no tap"
		d.bar("NIC %s is %s, which is tied to its host", nic.MAC, kind)
	} else {
		s.checkAttachment(d, device, nic.MAC, network)
		if nic.Reversed = device.Source.Direct != nil; device.Target != nil {
			nic.Device = device.Target.Dev
		}
		if nic.Device == "" {
			nic.Blind = "libvirt names no tap for it"
		}
	}
	d.NICs = append(d.NICs, nic)
}

// taplessKind names a NIC whose frames never pass a network device of the host's kernel.
func taplessKind(source *libvirtxml.DomainInterfaceSource) string {
	switch {
	case source.Bridge != nil, source.Network != nil, source.Direct != nil, source.Ethernet != nil:
		return ""
	case source.Hostdev != nil:
		return "a passed-through device"
	case source.VDPA != nil:
		return "a vDPA device"
	case source.VHostUser != nil:
		return "a vhost-user port"
	case source.User != nil:
		return "a user-mode network"
	}
	return "a socket of QEMU's"
}

// checkAttachment relies on how an active domain shows a NIC on a network. If the network only names
// a bridge or interface of the host, the NIC has that type. If libvirt runs the network, with NAT,
// routing or neither, the NIC keeps the type "network", and names the bridge that libvirt made.
func (s *site) checkAttachment(d *description, device *libvirtxml.DomainInterface, mac hwmodel.MAC, network string) {
	source := device.Source
	switch {
	case source.Network != nil && source.Network.Bridge != "":
		if d.mayHaveLeases = true; slices.Contains(s.SharedNetworks, network) {
			d.needs = append(d.needs, sharedNetworkTrait(network))
		} else {
			d.bar("the network %s ends at its host, and is not in libvirt.shared_networks", network)
		}
	case network != "":
		d.needs = append(d.needs, networkTrait(network))
	case source.Bridge != nil:
		d.needs = append(d.needs, bridgeTrait(source.Bridge.Bridge))
	case source.Direct != nil:
		d.needs = append(d.needs, interfaceTrait(source.Direct.Dev))
	case device.Script == nil || device.Script.Path == "":
		d.bar("NIC %s is wired up outside libvirt, so it would have no network on another host", mac)
	}
}
