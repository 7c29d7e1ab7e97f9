package libvirt

import (
	"slices"

	"libvirt.org/go/libvirtxml"
)

// checkTuning finds the settings that tie a domain to its host's CPUs and memory.
func (d *description) checkTuning(domain *libvirtxml.Domain) {
	tune := domain.CPUTune
	switch {
	case domain.VCPU != nil && domain.VCPU.CPUSet != "", tune != nil && len(tune.VCPUPin) > 0:
		d.bar("its vCPUs are pinned")
	case tune != nil && (tune.EmulatorPin != nil || len(tune.IOThreadPin) > 0):
		d.bar("its QEMU threads are pinned")
	}
	if numa := domain.NUMATune; numa != nil && (len(numa.MemNodes) > 0 || numa.Memory != nil && numa.Memory.Nodeset != "") {
		d.bar("its memory is pinned to NUMA nodes")
	}
	if domain.MemoryBacking != nil && domain.MemoryBacking.MemoryHugePages != nil {
		d.bar("it uses huge pages")
	}
	if domain.LaunchSecurity != nil {
		d.bar("its memory is encrypted by this host's CPU")
	}
	if cpu := domain.CPU; cpu != nil {
		if cpu.Migratable == "off" {
			d.bar("its CPU is marked as not migratable")
		}
		if slices.Contains(requiredFeatures(cpu), "invtsc") && !hasFixedTSC(domain.Clock) {
			d.bar("its CPU has invtsc without a fixed TSC frequency")
		}
	}
	if domain.QEMUCommandline != nil && len(domain.QEMUCommandline.Args) > 0 {
		d.bar("it has QEMU arguments of its own, which may add disks or devices that libvirt cannot see")
	}
}

func hasFixedTSC(clock *libvirtxml.DomainClock) bool {
	return clock != nil && slices.ContainsFunc(clock.Timer, func(t libvirtxml.DomainTimer) bool {
		return t.Name == "tsc" && t.Frequency > 0
	})
}

// checkDevices finds the devices, but for disks and NICs, that are part of the host.
func (d *description) checkDevices(devices *libvirtxml.DomainDeviceList) {
	for _, device := range devices.Hostdevs {
		switch {
		case device.SubsysPCI != nil:
			d.passedThrough("PCI")
		case device.SubsysUSB != nil:
			d.passedThrough("USB")
		default:
			d.passedThrough("host")
		}
	}
	for _, filesystem := range devices.Filesystems {
		if filesystem.Driver != nil && filesystem.Driver.Type == "virtiofs" {
			d.bar("it mounts a folder of its host with virtiofs")
		} else {
			d.bar("it mounts a folder of its host")
		}
	}
	for _, tpm := range devices.TPMs {
		if tpm.Backend != nil && tpm.Backend.Emulator == nil {
			d.passedThrough("TPM")
		}
	}
	for _, input := range devices.Inputs {
		if input.Source != nil && (input.Source.Passthrough != nil || input.Source.EVDev != nil) {
			d.passedThrough("input")
		}
	}
	for _, card := range devices.Smartcards {
		if card.Host != nil {
			d.passedThrough("smartcard")
		}
	}
	for _, memory := range devices.Memorydevs {
		if memory.Model != "dimm" && memory.Model != "virtio-mem" {
			d.passedThrough(memory.Model)
		}
	}
	if len(devices.Shmems) > 0 {
		d.bar("it shares memory with its host")
	}
	d.checkPorts(devices)
}

func (d *description) checkPorts(devices *libvirtxml.DomainDeviceList) {
	check := func(source *libvirtxml.DomainChardevSource) {
		if source != nil && source.Dev != nil {
			d.passedThrough("character")
		}
	}
	for _, port := range devices.Serials {
		check(port.Source)
	}
	for _, port := range devices.Parallels {
		check(port.Source)
	}
	for _, port := range devices.Channels {
		check(port.Source)
	}
	for _, port := range devices.Consoles {
		check(port.Source)
	}
}

func (d *description) passedThrough(kind string) { d.bar("it has a passed-through %s device", kind) }
