package migrate

import (
	"fmt"
	"net/netip"
	"regexp"
)

// The last label starts with a letter, since a resolver reads names such as 0x7f.1 as addresses.
var dnsName = regexp.MustCompile(`^([A-Za-z0-9][A-Za-z0-9_-]{0,62}\.)*[A-Za-z][A-Za-z0-9_-]{0,62}\.?$`)

// CheckAddress refuses all but one host's IP address or DNS name. What passes cannot add a user,
// port, path or parameter to a URI, nor be taken for an option by ssh.
func CheckAddress(address string) error {
	if ip, err := netip.ParseAddr(address); err == nil {
		if ip.Zone() == "" && !ip.Unmap().IsUnspecified() && !ip.IsMulticast() {
			return nil
		}
	} else if len(address) <= 253 && dnsName.MatchString(address) {
		return nil
	}
	return fmt.Errorf("%.80q is not the IP address or DNS name of a host", address)
}
