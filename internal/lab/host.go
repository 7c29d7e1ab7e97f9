//go:build lab

package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// Bridge is the one to which each host's guests are joined.
const Bridge = "br0"

// Host is a machine with a libvirtd, which listens over TLS and TCP on the migration network only.
type Host struct {
	*Machine
	Libvirtd *Process
}

const hostScript = `cd "$1"
umask 022
chmod a+r etc/passwd etc/group
mkdir -p run var/lib/libvirt/dnsmasq var/log var/cache etc/ssh
for path in run var/lib var/log var/cache etc/libvirt etc/ssh etc/passwd etc/group etc/hosts; do mount --bind "$path" "/$path"; done
ip link add "$2" type bridge
ip link set guests master "$2"
ip address add "$3/24" dev management
ip address add "$4/24" dev migration
for link in "$2" guests management migration; do ip link set "$link" up; done`

// Only the lab's own namespaces can reach the TCP port.
const libvirtdConf = `host_uuid = "00000000-0000-4000-8000-%012d"
listen_addr = %q
listen_tcp = 1
auth_tcp = "none"
auth_unix_rw = "none"
auth_unix_ro = "none"
unix_sock_group = "libvirt"
unix_sock_rw_perms = "0770"
ca_file = "%[3]s/cacert.pem"
cert_file = "%[3]s/clientcert.pem"
key_file = "%[3]s/clientkey.pem"
`

const qemuConf = `user = "root"
group = "root"
security_driver = "none"
dynamic_ownership = 0
remember_owner = 0
namespaces = []
cgroup_controllers = []
stdio_handler = "file"
migrate_tls_x509_cert_dir = %q
migrate_tls_x509_verify = 1
`

const (
	// RootHome is each host's own, so that ssh meets none of this machine's keys.
	RootHome = "/var/lib/root"
	// SSHUser is not root, and may use libvirt's socket.
	SSHUser = "mover"
)

// libvirtd looks its usual user up even when told to use another.
const (
	users = "root:*:0:0::" + RootHome + ":/bin/sh\n" +
		"libvirt-qemu:*:64055:64055::/:/bin/false\n" +
		"sshd:*:64056:64056::/run/sshd:/bin/false\n" +
		SSHUser + ":*:64057:64058::/:/bin/sh\n"
	groups = "root:x:0:\nlibvirt-qemu:x:64055:\nlibvirt:x:64058:\n"
)

func (l *Lab) addHost(number int, ca *authority) error {
	machine, err := newMachine(fmt.Sprintf("kvm%d", number), number, l.Dir)
	if err != nil {
		return err
	}
	h := &Host{Machine: machine}
	l.Hosts = append(l.Hosts, h)
	for network := range subnets {
		script := `ip link add "$1" netns "$2" type veth peer name "$3" netns "$4"`
		port := fmt.Sprint(network, number)
		// Only outside the machines do the numbers of both first processes mean anything.
		if _, err := output("", "bash", "-ec", script, "lab",
			network, strconv.Itoa(h.init.Process.Pid), port, strconv.Itoa(l.Switch.init.Process.Pid)); err != nil {
			return fmt.Errorf("linking %s to the switch: %w", h.Name, err)
		}
		if _, err := l.Switch.Run("ip", "link", "set", port, "master", network, "up"); err != nil {
			return err
		}
	}
	if err := ca.issue(h.PKIDir(), h.Address(MigrationNetwork)); err != nil {
		return err
	}
	if err := writeFiles(h.Dir, map[string]string{
		"etc/libvirt/libvirtd.conf": fmt.Sprintf(libvirtdConf, number, h.Address(MigrationNetwork), h.PKIDir()),
		"etc/libvirt/qemu.conf":     fmt.Sprintf(qemuConf, h.PKIDir()),
		// A migration that went by the target's name would take the wrong network.
		"etc/hosts":  hostsFile(),
		"etc/passwd": users,
		"etc/group":  groups,
	}); err != nil {
		return err
	}
	if _, err := h.Shell(hostScript, h.Dir, Bridge, h.Address(ManagementNetwork), h.Address(MigrationNetwork)); err != nil {
		return err
	}
	h.Libvirtd, err = h.Spawn(filepath.Join(h.Dir, "libvirtd.log"), "libvirtd", "--listen")
	return err
}

func hostsFile() string {
	text := "127.0.0.1 localhost\n"
	for n := 1; n <= hostCount; n++ {
		text += fmt.Sprintf("%s%d kvm%[2]d\n", subnets[ManagementNetwork], n)
	}
	return text
}

// awaitLibvirt asks what makes the daemon probe QEMU, which is slow the first time.
func (h *Host) awaitLibvirt() error {
	err := retry(func() error {
		_, err := h.Run("virsh", "--connect", "qemu:///system", "capabilities")
		return err
	})
	if err != nil {
		return fmt.Errorf("%w\n%s", err, h.Libvirtd.Log())
	}
	return nil
}

// PKIDir holds the host's certificates, under the names that libvirt and QEMU look for.
func (h *Host) PKIDir() string { return filepath.Join(h.Dir, "pki") }

// Socket reaches the host's libvirtd from outside its namespaces.
func (h *Host) Socket() string { return filepath.Join(h.Dir, "run/libvirt/libvirt-sock") }

// Virsh runs a command of virsh that has to succeed.
func (h *Host) Virsh(t testing.TB, args ...string) string {
	t.Helper()
	out, err := h.TryVirsh(args...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// TryVirsh runs a command of virsh.
func (h *Host) TryVirsh(args ...string) (string, error) {
	return h.Run(append([]string{"virsh", "--quiet", "--connect", "qemu:///system"}, args...)...)
}

// RestartLibvirtd kills the daemon, and waits for a new one.
func (h *Host) RestartLibvirtd(t testing.TB) {
	t.Helper()
	for _, step := range []func() error{h.Libvirtd.Kill, h.Libvirtd.Start, h.awaitLibvirt} {
		if err := step(); err != nil {
			t.Fatal(err)
		}
	}
}

// Sent is the bytes that the host has sent into a network, by the link's own counter.
func (h *Host) Sent(t testing.TB, network string) int64 {
	t.Helper()
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/root/sys/class/net/%s/statistics/tx_bytes", h.init.Process.Pid, network))
	if err != nil {
		t.Fatal(err)
	}
	sent, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	if err != nil {
		t.Fatal(err)
	}
	return sent
}

// Cut drops all that the host sends or receives on some networks, until mend is called or the test ends.
func (h *Host) Cut(t testing.TB, networks ...string) (mend func()) {
	t.Helper()
	h.Must(t, "nft", fmt.Sprintf(`table inet cut {
		chain input { type filter hook input priority 0; iifname { %[1]s } drop; }
		chain output { type filter hook output priority 0; oifname { %[1]s } drop; }
	}`, strings.Join(networks, ", ")))
	mend = func() { h.Must(t, "nft", "flush", "ruleset") }
	t.Cleanup(mend)
	return mend
}
