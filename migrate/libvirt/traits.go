package libvirt

import "path/filepath"

// Hosts of different releases compare these words, so they must never change.

func bridgeTrait(name string) string        { return "bridge " + name }
func interfaceTrait(name string) string     { return "interface " + name }
func networkTrait(name string) string       { return "network " + name }
func sharedNetworkTrait(name string) string { return "shared network " + name }
func pathTrait(path string) string          { return "shared path " + filepath.Clean(path) }
func poolTrait(name string) string          { return "shared pool " + name }
func machineTrait(name string) string       { return "machine type " + name }

func hypervisorTrait(domainType, arch string) string { return domainType + " for " + arch }

func cpuTrait(domainType, kind, name string) string {
	if domainType != "kvm" {
		return "emulated CPU " + kind + " " + name
	}
	return "CPU " + kind + " " + name
}
