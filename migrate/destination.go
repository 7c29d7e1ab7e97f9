package migrate

import (
	"fmt"
	"net/netip"
	"regexp"
)

var (
	dnsName = regexp.MustCompile(`^([A-Za-z0-9][A-Za-z0-9_-]{0,62}\.)*[A-Za-z0-9][A-Za-z0-9_-]{0,62}\.?$`)
	// A resolver reads a name that ends in a number, such as 0x7f.1, as an address.
	endsInNumber = regexp.MustCompile(`(?i)(^|\.)([0-9]+|0x[0-9a-f]*)\.?$`)
)

// CheckAddress refuses all but one host's IP address or DNS name. What passes cannot add a user,
// port, path or parameter to a URI, nor be taken for an option by ssh.
func CheckAddress(address string) error {
	if ip, err := netip.ParseAddr(address); err == nil {
		if ip.Zone() == "" && !ip.Unmap().IsUnspecified() && !ip.IsMulticast() {
			return nil
		}
	} else if len(address) <= 253 && dnsName.MatchString(address) && !endsInNumber.MatchString(address) {
		return nil
	}
	return fmt.Errorf("%.80q is not the IP address or DNS name of a host", address)
}
