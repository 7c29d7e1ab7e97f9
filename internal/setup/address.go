package setup

import (
	"net"

	"github.com/vishvananda/netlink"
)

// ownAddress is that of the interface with the default route, or else any that others might reach.
// A host that has none gets loopback, which is enough to try Huddle on.
func ownAddress() string {
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		routes, _ := netlink.RouteList(nil, family)
		for _, onlyDefault := range []bool{true, false} {
			for _, route := range routes {
				if onlyDefault && route.Dst != nil && !route.Dst.IP.IsUnspecified() {
					continue
				}
				if address := addressOf(route.LinkIndex, family); address != nil {
					return address.String()
				}
			}
		}
	}
	return "127.0.0.1"
}

func addressOf(index, family int) net.IP {
	link, err := netlink.LinkByIndex(index)
	if err != nil {
		return nil
	}
	addresses, _ := netlink.AddrList(link, family)
	for _, address := range addresses {
		if address.IP.IsGlobalUnicast() {
			return address.IP
		}
	}
	return nil
}
