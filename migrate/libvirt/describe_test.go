package libvirt

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"huddle/hwmodel"
)

// domainWith wraps XML in a domain. What comes after a | goes among its devices.
func domainWith(xml string) string {
	top, devices, _ := strings.Cut(xml, "|")
	if !strings.Contains(top, "</memory>") {
		top += "<memory>1024</memory>"
	}
	return `<domain type="kvm"><name>vm</name>` + top + "<devices>" + devices + "</devices></domain>"
}

func describeAt(t *testing.T, s site, document string) description {
	t.Helper()
	d, err := s.describe(document)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

var sharing = site{
	Config:      Config{SharedPaths: []string{"/srv/vms/a", "/srv/vms/", "/dev/san"}, SharedPools: []string{"nfs"}, SharedNetworks: []string{"vxlan"}},
	poolFolders: []poolFolder{{"nfs", "/mnt/nfs"}},
}

func disk(kind, inside string) string {
	return fmt.Sprintf(`|<disk type=%q>%s<target dev="vda"/></disk>`, kind, inside)
}

func nic(kind, inside string) string {
	return fmt.Sprintf(`|<interface type=%q><mac address="52:54:00:00:00:01"/>%s</interface>`, kind, inside)
}

func placement(inside string) string {
	return `<metadata><h:placement xmlns:h="urn:huddle:1">` + inside + `</h:placement></metadata>`
}

func TestWhatCannotMoveSaysWhy(t *testing.T) {
	for _, test := range [][2]string{
		{`<vcpu cpuset="1-2">2</vcpu>`, "vCPUs are pinned"},
		{`<cputune><vcpupin vcpu="0" cpuset="1"/></cputune>`, "vCPUs are pinned"},
		{`<cputune><emulatorpin cpuset="1"/></cputune>`, "threads are pinned"},
		{`<numatune><memory nodeset="0"/></numatune>`, "NUMA"},
		{`<memoryBacking><hugepages/></memoryBacking>`, "huge pages"},
		{`<launchSecurity type="sev"/>`, "encrypted"},
		{`<cpu mode="host-passthrough" migratable="off"/>`, "not migratable"},
		{`<cpu><feature policy="require" name="invtsc"/></cpu>`, "invtsc"},
		{`<commandline xmlns="http://libvirt.org/schemas/domain/qemu/1.0"><arg value="-drive"/></commandline>`, "QEMU arguments"},
		{`|<hostdev mode="subsystem" type="pci"/>`, "passed-through PCI"},
		{`|<hostdev mode="subsystem" type="usb"/>`, "passed-through USB"},
		{`|<hostdev mode="subsystem" type="mdev"/>`, "passed-through host"},
		{`|<tpm><backend type="passthrough"/></tpm>`, "passed-through TPM"},
		{`|<input type="evdev"><source dev="/dev/input/event1"/></input>`, "passed-through input"},
		{`|<serial type="dev"><source path="/dev/ttyS0"/></serial>`, "passed-through character"},
		{`|<smartcard mode="host"/>`, "passed-through smartcard"},
		{`|<memory model="nvdimm"/>`, "passed-through nvdimm"},
		{`|<shmem name="ring"/>`, "shares memory"},
		{`|<filesystem type="mount"><driver type="virtiofs"/></filesystem>`, "virtiofs"},
		{`|<filesystem type="mount"/>`, "mounts a folder"},

		{disk("file", `<source file="/srv/vms2/x"/>`), "disk vda (/srv/vms2/x) is not in libvirt.shared_paths"},
		{disk("file", `<source file="/srv/vms/../x"/>`), "not in libvirt.shared_paths"},
		{disk("file", `<source file="/iso/x"/><readonly/>`), "not in libvirt.shared_paths"},
		{disk("block", `<source dev="/dev/sandisk"/>`), "not in libvirt.shared_paths"},
		{disk("dir", `<source dir="/x"/>`), "not in libvirt.shared_paths"},
		{disk("file", `<source file="/srv/vms/x"/><backingStore type="file"><source file="/srv/vms/y"/>
			<backingStore type="file"><source file="/base"/></backingStore></backingStore>`), "the backing image of disk vda (/base)"},
		{disk("file", `<source file="/srv/vms/x"><dataStore type="file"><source file="/y"/></dataStore></source>`), "the data file of disk vda"},
		{disk("file", `<source file="/srv/vms/x" fdgroup="x"/>`), "open file"},
		{disk("file", `<source file="/srv/vms/x"/><transient/>`), "transient"},
		{disk("file", `<source file="/srv/vms/x"/><mirror type="file" job="copy"/>`), "block job"},
		{disk("volume", `<source pool="default" volume="x"/>`), "pool default"},
		{disk("network", `<source protocol="nbd"><host transport="unix" socket="/s"/></source>`), "served by its own host"},
		{disk("network", `<source protocol="iscsi"><host name="127.0.0.1"/></source>`), "served by its own host"},
		{disk("nvme", `<source type="pci"/>`), "device of its host"},
		{disk("vhostuser", `<source type="unix" path="/s"/>`), "device of its host"},

		{nic("hostdev", ""), "passed-through"},
		{nic("user", ""), "user-mode"},
		{nic("ethernet", `<target dev="tap0"/>`), "wired up outside libvirt"},
		{nic("network", `<source network="default" bridge="virbr0"/>`), "network default ends at its host"},

		{`<metadata><instance xmlns="http://openstack.org/xmlns/libvirt/nova/1.1"/></metadata>`, "OpenStack"},
		{`<metadata xmlns:o="http://ovirt.org/vm/1.0"><o:vm/></metadata>`, "oVirt"},
		{`<metadata><vm xmlns="http://opennebula.org/xmlns/libvirt/1.0"/></metadata>`, "OpenNebula"},
		{`<name>one-17</name>`, "OpenNebula"},
		{`<sysinfo type="smbios"><system><entry name="product">CloudStack KVM Hypervisor</entry></system></sysinfo>`, "CloudStack"},
		{`<metadata><kubevirt xmlns="http://kubevirt.io"/></metadata>`, "KubeVirt"},

		{placement(`<h:rule kind="separate"><h:vm>x</h:vm></h:rule>`), `unknown kind of rule "separate"`},
		{placement(`<h:rule kind="apart"/>`), "needs vms"},
		{placement(`<h:rule kind="only"><h:host>[</h:host></h:rule>`), "malformed"},
		{placement(`<h:rule kind="only" hosts="a"/>`), `no attribute "hosts"`},
		{placement(`<h:rule kind="pin">db</h:rule>`), "elements, not text"},
		{placement(`<h:rule kind="apart"><h:vms>x</h:vms></h:rule>`), "not <vms>"},
		{placement(`<h:rules/>`), "not this <rules>"},
		{placement(`<h:tenant/>`), "must hold a name"},
		{placement(`<h:tenant>a</h:tenant><h:tenant>b</h:tenant>`), "one <tenant>"},
		{placement(strings.Repeat(`<h:rule kind="pin"/>`, 2000)), "longer than"},
		{`<metadata><placement xmlns="urn:huddle:2"/></metadata>`, "this release reads only"},
	} {
		if d := describeAt(t, sharing, domainWith(test[0])); len(d.obstacles) != 1 || !strings.Contains(d.obstacles[0], test[1]) {
			t.Errorf("%.200s\n\tgives %q, want %q alone", test[0], d.obstacles, test[1])
		}
	}
}

func TestWhatCanMoveSaysWhatItNeeds(t *testing.T) {
	for _, test := range [][2]string{
		{`<cputune><shares>2048</shares></cputune>|<tpm><backend type="emulator"/></tpm><serial type="pty"/><memory model="dimm"/>`, ""},
		{`<cpu><feature name="invtsc"/></cpu><clock><timer name="tsc" frequency="2000000000"/></clock>`, ""},
		{`<name>one-off</name><metadata><os xmlns="http://libosinfo.org/"/></metadata>`, ""},
		{disk("file", `<source file="/srv/vms/a/x"/><backingStore/>`), "shared path /srv/vms"},
		{disk("block", `<source dev="/dev/san"/>`), "shared path /dev/san"},
		{disk("file", `<source file="/mnt/nfs/x"/>`), "shared pool nfs"},
		{disk("volume", `<source pool="nfs" volume="x"/>`), "shared pool nfs"},
		{disk("file", ""), ""},
		{disk("volume", ""), ""},
		{disk("network", `<source protocol="rbd" name="x"><host name="ceph"/></source>`), ""},
		{nic("bridge", `<source bridge="br0"/>`), "bridge br0"},
		{nic("bridge", `<source network="lan" bridge="br0"/>`), "network lan"},
		{nic("network", `<source network="vxlan" bridge="virbr1"/>`), "shared network vxlan"},
		{nic("direct", `<source dev="eno1"/>`), "interface eno1"},
		{nic("ethernet", `<script path="/etc/qemu-ifup"/>`), ""},
	} {
		if d := describeAt(t, sharing, domainWith(test[0])); len(d.obstacles) > 0 || d.Needs != hwmodel.Traits(test[1]) {
			t.Errorf("%s\n\thas the obstacles %q and needs %q, want %q", test[0], d.obstacles, d.Needs, test[1])
		}
	}
}

func TestAManagedVMMovesIfTheConfigSaysSoAndKeepsToItsProject(t *testing.T) {
	document := domainWith(`<metadata><instance xmlns="http://openstack.org/xmlns/libvirt/nova/1.0"><owner><project uuid="42"/></owner></instance></metadata>`)
	for manager, want := range map[string]int{"ovirt": 1, "openstack": 0} {
		if d := describeAt(t, site{Config: Config{MoveManaged: []string{manager}}}, document); len(d.obstacles) != want || d.Tenant != "openstack-42" {
			t.Errorf("moving those of %s: %q, tenant %q", manager, d.obstacles, d.Tenant)
		}
	}
}

func TestAWrongRuleDoesNotHideTheTenantOrOtherRules(t *testing.T) {
	d := describeAt(t, site{}, domainWith(placement(`<rule kind="?"/><tenant> shop </tenant>
		<rule kind="apart"><vm>db-*</vm></rule><rule kind="only"><host>kvm1</host><host>kvm2</host></rule>`)))
	if got := fmt.Sprint(d.Tenant, d.Rules, len(d.obstacles)); got != "shop[apart [db-*] only [] on [kvm1 kvm2]] 1" {
		t.Error(got)
	}
}

func TestSizes(t *testing.T) {
	for xml, want := range map[string]string{
		`<memory>2</memory>`:                                                               "1 2048",
		`<memory unit="b">5</memory><vcpu>3</vcpu>`:                                        "3 5",
		`<memory unit="MB">2</memory><vcpu current="2">16</vcpu>`:                          "2 2000000",
		`<memory unit="G">2</memory><currentMemory unit="GiB">1</currentMemory>`:           "1 2147483648",
		`<maxMemory unit="TiB">1</maxMemory><memory unit="bytes">7</memory><vcpu>1</vcpu>`: "1 7",
	} {
		if d := describeAt(t, site{}, domainWith(xml)); fmt.Sprintf("%d %d", d.VCPUs, d.Memory) != want {
			t.Errorf("%s gives %d vCPUs and %d bytes, want %s", xml, d.VCPUs, d.Memory, want)
		}
	}
	for _, xml := range []string{`<memory unit="pages">1</memory>`, `<memory unit="EiB">8</memory>`, `<memory>-1</memory>`, `<vcpu>`} {
		if _, err := sharing.describe(domainWith(xml)); err == nil {
			t.Errorf("%s passed", xml)
		}
	}
}

func TestNICs(t *testing.T) {
	for xml, want := range map[string]string{
		nic("bridge", `<target dev="vnet3"/><ip address="10.0.0.2"/><filterref filter="f"><parameter name="IP" value="10.0.0.3"/>
			<parameter name="IP" value="10.0.0.2"/><parameter name="GATEWAY" value="10.0.0.1"/></filterref>`): "vnet3 false  [10.0.0.2 10.0.0.3]",
		nic("direct", `<source dev="eno1"/><target dev="macvtap0"/>`):           "macvtap0 true  []",
		nic("vhostuser", `<source type="unix" path="/s"/><target dev="vhu1"/>`): " false it is a vhost-user port, which has no tap []",
		nic("bridge", ""): " false libvirt names no tap for it []",
	} {
		if got := fmt.Sprint(describeAt(t, site{}, domainWith(xml)).NICs); got != "[{52:54:00:00:00:01 "+want+"}]" {
			t.Errorf("%s\n\tgives %s", xml, got)
		}
	}
}

func TestSamplesFromOtherSoftware(t *testing.T) {
	files, _ := filepath.Glob("../../../shared/samples/domains/*.xml")
	if len(files) == 0 {
		t.Skip("no ../shared")
	}
	const KiB = 1024
	samples := map[string]struct {
		vcpus  hwmodel.Cores
		memory hwmodel.Bytes
		nics   int
		taps   string
		// obstacles has a part of each, and is empty for a VM that can move.
		obstacles string
	}{
		"cloudstack-router":                    {1, 262144 * KiB, 3, "vnet22 vnet23 vnet32", "CloudStack|systemvm.iso"},
		"kubevirt-converter":                   {1, 8388608, 1, "", "KubeVirt|outside libvirt|pvc_block_test|backing image"},
		"libvirt-cpu-hotplug-startup":          {3, 219100 * KiB, 0, "", ""},
		"libvirt-cputune":                      {4, 219136 * KiB, 0, "", "pinned|/dev/HostVG"},
		"libvirt-disk-network-iscsi":           {1, 219136 * KiB, 0, "", ""},
		"libvirt-disk-network-nfs":             {1, 219136 * KiB, 0, "", ""},
		"libvirt-disk-source-pool":             {1, 219136 * KiB, 0, "", "pool-disk|idedisk.img"},
		"libvirt-hostdev-usb-address":          {1, 219136 * KiB, 0, "", "USB|/dev/HostVG"},
		"libvirt-net-hostdev":                  {1, 219136 * KiB, 1, "", "passed-through|/dev/HostVG"},
		"libvirt-net-vhostuser":                {1, 219136 * KiB, 3, "", "vhost-user|socket"},
		"libvirt-net-virtio-network-portgroup": {1, 219136 * KiB, 3, "", "/dev/HostVG"},
		"libvirt-vhost-user-fs-hugepages":      {2, 4194304 * KiB, 0, "", "huge pages|virtiofs|guest.qcow2"},
		"nova-rbd-ovs":                         {1, 2097152 * KiB, 1, "tap0e778df8-ca", "OpenStack"},
		"ovirt-block":                          {2, 4194304 * KiB, 1, "vnet0", "oVirt|/rhev/"},
		"ovirt-hosted-engine":                  {2, 3247104 * KiB, 1, "vnet0", "network default|/var/tmp/|seed.iso"},
		"ovirt-running":                        {2, 4194304 * KiB, 1, "vnet0", "oVirt|sda|sdb"},
		"ovirt-sriov":                          {1, 262144 * KiB, 2, "vnet2", "oVirt|passed-through"},
		"virtinstall-aarch64-win11":            {4, 65536 * KiB, 1, "", "testvol1.img"},
		"virtinstall-many-devices":             {9, 65536 * KiB, 18, "mytargetname mytap12", "pinned|huge pages|PCI|USB|virtiofs|vDPA"},
		"virtinstall-singleton-2":              {2, 4096000000 * KiB, 1, "", "pinned|fedora.qcow2"},
	}
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".xml")
		want, known := samples[name]
		if !known {
			continue
		}
		t.Run(name, func(t *testing.T) {
			document, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			d := describeAt(t, site{}, string(document))
			var taps []string
			for _, nic := range d.NICs {
				if nic.Blind == "" {
					taps = append(taps, nic.Device)
				}
			}
			if d.VCPUs != want.vcpus || d.Memory != want.memory || len(d.NICs) != want.nics || strings.Join(taps, " ") != want.taps {
				t.Errorf("%d vCPUs, %d bytes, %d NICs, taps %q; want %+v", d.VCPUs, d.Memory, len(d.NICs), taps, want)
			}
			all := strings.Join(d.obstacles, "\n")
			for part := range strings.SplitSeq(want.obstacles, "|") {
				if !strings.Contains(all, part) || (part == "") != (all == "") {
					t.Errorf("obstacles %q, want %q", d.obstacles, part)
				}
			}
			t.Log(summarise(d.obstacles))
		})
	}
}

func FuzzDescribe(f *testing.F) {
	f.Add(domainWith(placement(`<tenant>a</tenant><rule kind="apart"><vm>b</vm></rule>`) + nic("network", `<source network="n" bridge="b"/>`)))
	f.Add(domainWith(`<memory unit="MiB">1</memory>` + disk("file", `<source file="/x"/><backingStore/>`)))
	f.Fuzz(func(t *testing.T, document string) {
		d, _ := sharing.describe(document)
		for _, rule := range d.Rules {
			if _, err := rule.Validate(true); err != nil {
				t.Error(err)
			}
		}
		if d.Memory < 0 {
			t.Errorf("memory = %d", d.Memory)
		}
	})
}
