package libvirt

import (
	"crypto/sha256"
	"fmt"
	"slices"

	rpc "github.com/digitalocean/go-libvirt"
	"libvirt.org/go/libvirtxml"

	"huddle/hwmodel"
)

// platform is what a host's CPU and QEMU can give a guest.
type platform struct {
	arch   string
	offers []string
	// identity is, by domain type, the trait that only a host with the very same CPU offers.
	identity map[string]string
}

func (c *connection) readPlatform() (platform, error) {
	document, err := c.ConnectGetCapabilities()
	if err != nil {
		return platform{}, err
	}
	var caps libvirtxml.Caps
	if err := caps.Unmarshal(document); err != nil {
		return platform{}, err
	}
	p := newPlatform(&caps)
	for _, guest := range caps.Guests {
		for _, domain := range guest.Arch.Domains {
			if guest.Arch.Name != p.arch {
				continue
			}
			modes, features, err := c.readCPUModes(p.arch, domain.Type)
			if err != nil && !answered(err) {
				return platform{}, err
			}
			p.addCPU(domain.Type, caps.Host.CPU, modes, features)
		}
	}
	return p, nil
}

// readCPUModes also spells out the features of the best CPU that the host can give, which libvirt
// words as a model and its differences.
func (c *connection) readCPUModes(arch, domainType string) (modes []libvirtxml.DomainCapsCPUMode, features []string, err error) {
	document, err := c.ConnectGetDomainCapabilities(nil, rpc.OptString{arch}, nil, rpc.OptString{domainType}, 0)
	if err != nil {
		return nil, nil, err
	}
	var caps libvirtxml.DomainCaps
	if err := caps.Unmarshal(document); err != nil || caps.CPU == nil {
		return nil, nil, err
	}
	modes = caps.CPU.Modes
	i := slices.IndexFunc(modes, func(m libvirtxml.DomainCapsCPUMode) bool { return m.Name == "host-model" && len(m.Models) > 0 })
	if i < 0 {
		return modes, nil, nil
	}
	best := libvirtxml.DomainCPU{Mode: "custom", Model: &libvirtxml.DomainCPUModel{Value: modes[i].Models[0].Name}, Vendor: modes[i].Vendor}
	for _, feature := range modes[i].Features {
		best.Features = append(best.Features, libvirtxml.DomainCPUFeature(feature))
	}
	if document, err = best.Marshal(); err != nil {
		return nil, nil, err
	}
	document, err = c.ConnectBaselineHypervisorCPU(nil, rpc.OptString{arch}, nil, rpc.OptString{domainType},
		[]string{document}, uint32(rpc.ConnectBaselineCPUExpandFeatures))
	var expanded libvirtxml.DomainCPU
	if err == nil {
		err = expanded.Unmarshal(document)
	}
	return modes, append(requiredFeatures(&best), requiredFeatures(&expanded)...), err
}

func newPlatform(caps *libvirtxml.Caps) platform {
	p := platform{identity: map[string]string{}}
	if caps.Host.CPU != nil {
		p.arch = caps.Host.CPU.Arch
	}
	for _, guest := range caps.Guests {
		machines := slices.Clone(guest.Arch.Machines)
		for _, domain := range guest.Arch.Domains {
			p.offers = append(p.offers, hypervisorTrait(domain.Type, guest.Arch.Name))
			machines = append(machines, domain.Machines...)
		}
		// Listing the machines of every architecture that QEMU emulates would take hundreds of traits.
		if guest.Arch.Name == p.arch {
			for _, machine := range machines {
				p.offers = append(p.offers, machineTrait(machine.Name))
			}
		}
	}
	return p
}

func (p *platform) addCPU(domainType string, host *libvirtxml.CapsHostCPU, modes []libvirtxml.DomainCapsCPUMode, features []string) {
	var traits []string
	for _, mode := range modes {
		for _, model := range mode.Models {
			if mode.Name == "custom" && model.Usable == "yes" {
				traits = append(traits, cpuTrait(domainType, "model", model.Name))
			}
		}
	}
	for _, feature := range features {
		traits = append(traits, cpuTrait(domainType, "feature", feature))
	}
	// Steppings and microcode are left out: where they matter to a guest, the features differ too.
	marks := []string{host.Vendor, host.Model}
	if host.Signature != nil {
		marks = append(marks, fmt.Sprint(host.Signature.Family, "/", host.Signature.Model))
	}
	for _, flag := range host.FeatureFlags {
		marks = append(marks, flag.Name)
	}
	digest := sha256.Sum256([]byte(hwmodel.NewTraits(append(marks, features...)...)))
	p.identity[domainType] = cpuTrait(domainType, "identical to", fmt.Sprintf("%s (%x)", host.Model, digest[:4]))
	p.offers = append(append(p.offers, traits...), p.identity[domainType])
}

func (p *platform) needs(domain *libvirtxml.Domain) []string {
	if domain.OS == nil || domain.OS.Type == nil {
		return nil
	}
	needs := []string{hypervisorTrait(domain.Type, domain.OS.Type.Arch)}
	if domain.OS.Type.Arch != p.arch {
		return needs
	}
	return append(append(needs, machineTrait(domain.OS.Type.Machine)), p.cpuNeeds(domain.Type, domain.CPU)...)
}

// baselineModels run on any x86 host, although libvirt calls them unusable on one that lacks a
// feature which QEMU would quietly turn off.
var baselineModels = []string{"qemu32", "qemu64", "kvm32", "kvm64"}

// cpuNeeds asks for a model and features where this host offers them by those names. A guest can
// run on a host that does not, as when it has features of its model turned off: then, as for
// host-passthrough, only the same CPU is known to do.
func (p *platform) cpuNeeds(domainType string, cpu *libvirtxml.DomainCPU) []string {
	var same, needs []string
	if identity := p.identity[domainType]; identity != "" {
		same = []string{identity}
	}
	switch {
	case cpu == nil:
		return nil
	case cpu.Mode != "" && cpu.Mode != "custom":
		return same
	case cpu.Model != nil && !slices.Contains(baselineModels, cpu.Model.Value):
		needs = append(needs, cpuTrait(domainType, "model", cpu.Model.Value))
	}
	for _, feature := range requiredFeatures(cpu) {
		// QEMU makes these two up, whatever the hardware.
		if feature != "hypervisor" && feature != "x2apic" {
			needs = append(needs, cpuTrait(domainType, "feature", feature))
		}
	}
	if slices.ContainsFunc(needs, func(need string) bool { return !slices.Contains(p.offers, need) }) {
		return same
	}
	return needs
}

func requiredFeatures(cpu *libvirtxml.DomainCPU) (names []string) {
	for _, feature := range cpu.Features {
		if feature.Policy == "" || feature.Policy == "require" {
			names = append(names, feature.Name)
		}
	}
	return names
}
