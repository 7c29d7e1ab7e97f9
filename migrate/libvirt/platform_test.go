package libvirt

import (
	"slices"
	"strings"
	"testing"

	"libvirt.org/go/libvirtxml"
)

// hostWith has a CPU that can give the last of its models in full, and the features named.
func hostWith(machine string, models []string, features ...string) platform {
	cpu := &libvirtxml.CapsHostCPU{Arch: "x86_64", Model: models[len(models)-1]}
	p := newPlatform(&libvirtxml.Caps{Host: libvirtxml.CapsHost{CPU: cpu}, Guests: []libvirtxml.CapsGuest{{Arch: libvirtxml.CapsGuestArch{
		Name: "x86_64", Machines: []libvirtxml.CapsGuestMachine{{Name: "pc-q35-6.2"}, {Name: machine}}, Domains: []libvirtxml.CapsGuestDomain{{Type: "kvm"}},
	}}}})
	custom := libvirtxml.DomainCapsCPUMode{Name: "custom", Models: []libvirtxml.DomainCapsCPUModel{{Name: "Icelake", Usable: "no"}}}
	for _, model := range models {
		custom.Models = append(custom.Models, libvirtxml.DomainCapsCPUModel{Name: model, Usable: "yes"})
	}
	p.addCPU("kvm", cpu, []libvirtxml.DomainCapsCPUMode{custom}, features)
	return p
}

func TestATargetMustOfferTheCPUAndMachine(t *testing.T) {
	source := hostWith("pc-q35-7.2", []string{"Nehalem", "Haswell"}, "aes", "avx2")
	targets := []platform{
		hostWith("pc-q35-7.2", []string{"Nehalem", "Haswell"}, "avx2", "aes"),
		hostWith("pc-q35-7.2", []string{"Nehalem", "Haswell", "Skylake"}, "aes", "avx2", "pku"),
		hostWith("pc-q35-6.2", []string{"Nehalem"}, "aes"),
	}
	const old, same = `<os><type arch="x86_64" machine="pc-q35-6.2"/></os>`, "CPU identical to Haswell"
	// Each gives what a twin, a newer host and an older one lack.
	for xml, want := range map[string][3]string{
		old: {},
		`<os><type arch="x86_64" machine="pc-q35-7.2"/></os>`:                                             {2: "machine type pc-q35-7.2"},
		old + `<cpu><model>Nehalem</model><feature name="aes"/><feature name="hypervisor"/></cpu>`:        {},
		old + `<cpu><model>Nehalem</model><feature policy="disable" name="avx2"/></cpu>`:                  {},
		old + `<cpu><model>Nehalem</model><feature policy="require" name="avx2"/></cpu>`:                  {2: "CPU feature avx2"},
		old + `<cpu mode="custom"><model>Haswell</model></cpu>`:                                           {2: "CPU model Haswell"},
		old + `<cpu><model>qemu64</model><feature policy="disable" name="svm"/></cpu>`:                    {},
		old + `<cpu mode="host-passthrough"/>`:                                                            {"", same, same},
		old + `<cpu mode="custom"><model>Icelake</model><feature policy="disable" name="avx512f"/></cpu>`: {"", same, same},
	} {
		needs := describeAt(t, site{platform: source}, domainWith(xml)).Needs.List()
		for i, target := range targets {
			lacks := strings.Join(slices.DeleteFunc(slices.Clone(needs), func(need string) bool { return slices.Contains(target.offers, need) }), ", ")
			if !strings.HasPrefix(lacks, want[i]) || (lacks == "") != (want[i] == "") {
				t.Errorf("%s\n\ttarget %d lacks %q, want %q", xml, i, lacks, want[i])
			}
		}
	}
}
