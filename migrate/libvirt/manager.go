package libvirt

import (
	"regexp"
	"slices"
	"strings"

	"libvirt.org/go/libvirtxml"
)

// manager is software that keeps its own record of where each of its VMs runs.
type manager struct {
	name string
	// It is known by the namespace of its metadata, or by the maker or product that the guest is shown.
	namespace string
	smbios    *regexp.Regexp
	// domainName is for a manager whose older releases leave no other mark.
	domainName *regexp.Regexp
}

var managers = []manager{
	{name: "OpenStack", namespace: novaNamespace, smbios: regexp.MustCompile(`^OpenStack`)},
	{name: "oVirt", namespace: "http://ovirt.org/vm/", smbios: regexp.MustCompile(`^(oVirt|RHEV)`)},
	{name: "OpenNebula", namespace: "http://opennebula.org/", domainName: regexp.MustCompile(`^one-[0-9]+$`)},
	{name: "CloudStack", namespace: "http://cloudstack.apache.org/", smbios: regexp.MustCompile(`^CloudStack`)},
	{name: "KubeVirt", namespace: "http://kubevirt.io", smbios: regexp.MustCompile(`^KubeVirt`)},
}

// key is its name in the config.
func (m manager) key() string { return strings.ToLower(m.name) }

func managerOf(domain *libvirtxml.Domain, notes []element) *manager {
	var labels []string
	for _, info := range domain.SysInfo {
		if info.SMBIOS != nil && info.SMBIOS.System != nil {
			for _, entry := range info.SMBIOS.System.Entry {
				if entry.Name == "manufacturer" || entry.Name == "product" {
					labels = append(labels, entry.Value)
				}
			}
		}
	}
	for _, m := range managers {
		if slices.ContainsFunc(notes, func(e element) bool { return strings.HasPrefix(e.XMLName.Space, m.namespace) }) ||
			m.smbios != nil && slices.ContainsFunc(labels, m.smbios.MatchString) ||
			m.domainName != nil && m.domainName.MatchString(domain.Name) {
			return &m
		}
	}
	return nil
}
