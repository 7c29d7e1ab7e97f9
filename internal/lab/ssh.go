//go:build lab

package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

// Installing the server would make keys for this machine, and have it listen from the next boot on.
const fetchSSHDScript = `apt-get download openssh-server
dpkg-deb --extract ./*.deb sshd`

const sshdConfig = `ListenAddress %s:%d
HostKey %q
AuthorizedKeysFile /etc/ssh/authorized_keys
# The modes of the folders above that file are this machine's.
StrictModes no
AuthenticationMethods publickey
PidFile none
`

// NewSSHKey makes a key with no passphrase, and gives its path and its public half.
func (l *Lab) NewSSHKey(t testing.TB) (path, public string) {
	t.Helper()
	// The space has to survive libvirt's URI and ssh's command line.
	dir, err := os.MkdirTemp(l.Dir, "ssh key ")
	if err != nil {
		t.Fatal(err)
	}
	path = filepath.Join(dir, "id")
	public, err = output("", "bash", "-ec", `ssh-keygen -q -t ed25519 -N '' -C lab -f "$1"; cat "$1.pub"`, "lab", path)
	if err != nil {
		t.Fatal(err)
	}
	return path, public
}

// ServeSSH lets the holder of a key log in over the migration network, until the test ends.
// It gives the host's own public key.
func (l *Lab) ServeSSH(t testing.TB, h *Host, port int, authorized string) (hostKey string) {
	t.Helper()
	unpacked, err := fetch("sshd", fetchSSHDScript)
	if err != nil {
		t.Fatalf("fetching sshd: %v", err)
	}
	keyPath, hostKey := l.NewSSHKey(t)
	config := l.File(t, fmt.Sprintf(sshdConfig, h.Address(MigrationNetwork), port, keyPath))
	command := []string{filepath.Join(unpacked, "usr/sbin/sshd"), "-D", "-e", "-f", config}
	h.Must(t, "bash", "-ec", `umask 022; mkdir -p /run/sshd; echo "$0" >/etc/ssh/authorized_keys`, authorized)
	h.Must(t, append(command, "-t")...)
	sshd, err := h.Spawn(config+".log", command...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := sshd.Kill(); err != nil {
			t.Error(err)
		}
		if t.Failed() {
			t.Logf("sshd of %s:\n%s", h.Name, sshd.Log())
		}
	})
	Await(t, "sshd on "+h.Name, func() error {
		_, err := h.Shell(`exec 3<>"/dev/tcp/$1/$2"`, h.Address(MigrationNetwork), fmt.Sprint(port))
		return err
	})
	return hostKey
}

// KnowHosts replaces the known_hosts of the host's root, until the test ends.
func (h *Host) KnowHosts(t testing.TB, lines string) {
	t.Helper()
	if err := writeFiles(h.Dir, map[string]string{RootHome + "/.ssh/known_hosts": lines}); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(filepath.Join(h.Dir, RootHome, ".ssh")) })
}
