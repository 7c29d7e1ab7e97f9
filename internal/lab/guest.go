//go:build lab

package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"huddle/hwmodel"
)

// GuestMemory leaves a guest room to keep rewriting 20 MB.
const GuestMemory hwmodel.Bytes = 128 << 20

// Spec is a guest to boot.
type Spec struct {
	Name      string
	On        *Host
	Transient bool
	// Disk is the path of a block device, which becomes /dev/vda.
	Disk string
	// Metadata is XML for the domain's metadata.
	Metadata string
}

// Guest is a booted VM with one vCPU and one NIC.
type Guest struct {
	Spec
	ID  hwmodel.VMID
	MAC hwmodel.MAC
	IP  string
	lab *Lab
}

const domainXML = `<domain type="qemu">
  <name>%s</name>
  <uuid>%s</uuid>
  <metadata>%s</metadata>
  <memory unit="b">%d</memory>
  <vcpu>1</vcpu>
  <os>
    <type arch="x86_64" machine="pc">hvm</type>
    <kernel>%s</kernel>
    <initrd>%s</initrd>
    <cmdline>quiet no_timer_check mitigations=off cryptomgr.notests ipv6.disable=1 address=%s</cmdline>
  </os>
  <features><acpi/></features>
  <devices>
    <interface type="bridge"><mac address="%s"/><source bridge="%s"/><model type="virtio"/><rom enabled="no"/></interface>
    <controller type="usb" model="none"/>
    <memballoon model="none"/>
    %s
  </devices>
</domain>`

const diskXML = `<disk type="block"><driver name="qemu" type="raw" cache="none"/><source dev="%s"/><target dev="vda" bus="virtio"/></disk>`

// Boot starts guests and waits until each answers. They are removed when the test ends, wherever they then are.
func (l *Lab) Boot(t testing.TB, specs ...Spec) []*Guest {
	t.Helper()
	guests := make([]*Guest, len(specs))
	for i, spec := range specs {
		guests[i] = l.start(t, spec)
	}
	for _, g := range guests {
		g.Run(t, "true")
	}
	return guests
}

func (l *Lab) start(t testing.TB, spec Spec) *Guest {
	t.Helper()
	l.guests++
	g := &Guest{
		Spec: spec, lab: l,
		ID:  hwmodel.VMID(fmt.Sprintf("11111111-0000-4000-8000-%012d", l.guests)),
		MAC: hwmodel.MAC{0x52, 0x54, 0, 0, byte(l.guests >> 8), byte(l.guests)},
		IP:  fmt.Sprint(subnets[GuestNetwork], 1+l.guests%(switchNumber-1)),
	}
	disk := ""
	if spec.Disk != "" {
		disk = fmt.Sprintf(diskXML, spec.Disk)
	}
	file := l.File(t, fmt.Sprintf(domainXML, g.Name, g.ID, g.Metadata, GuestMemory, l.kernel, l.initrd, g.IP, g.MAC, Bridge, disk))
	t.Cleanup(func() {
		for _, host := range l.Hosts {
			_, _ = host.TryVirsh("destroy " + g.Name + "; undefine --snapshots-metadata " + g.Name)
			_ = os.Remove(g.logOn(host))
		}
	})
	if spec.Transient {
		spec.On.Virsh(t, "create", file)
	} else {
		spec.On.Virsh(t, "define", file)
		spec.On.Virsh(t, "start", g.Name)
	}
	return g
}

// File writes text where every machine can read it.
func (l *Lab) File(t testing.TB, text string) (path string) {
	t.Helper()
	file, err := os.CreateTemp(l.Dir, "file-")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err := file.WriteString(text); err != nil {
		t.Fatal(err)
	}
	return file.Name()
}

// Disk makes an empty block device, reached by a link in dir, that goes when the test does.
func (l *Lab) Disk(t testing.TB, dir, name string) (path string) {
	t.Helper()
	device, err := output("", "losetup", "--find", "--show", l.File(t, strings.Repeat("\x00", 4<<20)))
	if err != nil {
		t.Fatal(err)
	}
	// The kernel puts off detaching a device until the last user has closed it.
	held, err := os.Open(device)
	if _, detachErr := output("", "losetup", "--detach", device); err != nil || detachErr != nil {
		t.Fatal(err, detachErr)
	}
	path = filepath.Join(dir, name)
	t.Cleanup(func() { _, _ = held.Close(), os.Remove(path) })
	if err := os.Symlink(device, path); err != nil {
		t.Fatal(err)
	}
	return path
}

// Run gives the output of a shell command in the guest, once the guest can be reached.
func (g *Guest) Run(t testing.TB, command string) (out string) {
	t.Helper()
	const done = "finished"
	Await(t, g.Name+" to run "+command, func() (err error) {
		script := `exec 3<>"/dev/tcp/$1/23"; printf '%s\necho %s\nexit\n' "$2" "$3" >&3; cat <&3`
		out, err = g.lab.Switch.Shell(script, g.IP, command, done)
		if err == nil && !strings.HasSuffix(out, done) {
			err = fmt.Errorf("it broke off after %q", out)
		}
		return err
	})
	return strings.TrimSpace(strings.TrimSuffix(out, done))
}

// Background leaves a shell command running in the guest.
func (g *Guest) Background(t testing.TB, command string) {
	t.Helper()
	g.Run(t, "("+command+") >/dev/null 2>&1 </dev/null &")
}

// Copies maps each host on which the guest is active to its state there, as virsh words it.
func (g *Guest) Copies() (map[*Host]string, error) {
	copies := map[*Host]string{}
	for _, host := range g.lab.Hosts {
		list, err := host.TryVirsh("list")
		if err != nil {
			return nil, err
		}
		for line := range strings.Lines(list) {
			if fields := strings.Fields(line); len(fields) > 2 && fields[1] == g.Name {
				copies[host] = fields[2]
			}
		}
	}
	return copies, nil
}

func (g *Guest) logOn(host *Host) string {
	return filepath.Join(host.Dir, "var/log/libvirt/qemu", g.Name+".log")
}

// Migrations counts those that were begun and those that succeeded, from libvirt's own logs.
func (g *Guest) Migrations() (begun, succeeded int) {
	for _, host := range g.lab.Hosts {
		log, _ := os.ReadFile(g.logOn(host))
		begun += strings.Count(string(log), "initiating migration")
		succeeded += strings.Count(string(log), "shutting down, reason=migrated")
	}
	return begun, succeeded
}

// Settled waits until the guest has one copy, which runs and has no job, and gives its host.
func (g *Guest) Settled(t testing.TB) (on *Host) {
	t.Helper()
	Await(t, g.Name+" to run on exactly one host", func() error {
		copies, err := g.Copies()
		if err != nil {
			return err
		}
		for host, state := range copies {
			if job, _ := host.TryVirsh("domjobinfo", g.Name); len(copies) == 1 && state == "running" && strings.Contains(job, "None") {
				on = host
				return nil
			}
		}
		return fmt.Errorf("its copies are %v", copies)
	})
	return on
}
