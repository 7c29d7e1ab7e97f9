//go:build lab

package packaging

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"huddle/internal/lab"
)

const rootPackages = "systemd,systemd-sysv,libpam-systemd,dbus,libvirt-daemon-system,libvirt-daemon-system-systemd,qemu-system-x86,iproute2"

// bootScript runs a container in a cgroup of its own until its input ends, as it does however the
// test ends. Its writes go to memory, and its network has no way out.
const bootScript = `root=$1 name=$2 shared=$3 group=$4
if [ -d /sys/fs/cgroup/unified ]; then mount --bind /sys/fs/cgroup/unified /sys/fs/cgroup; fi
mount -t tmpfs tmpfs /run
parent=/sys/fs/cgroup$(sed -n 's/^0:://p' /proc/self/cgroup)
mkdir "$parent/$group"
(
	echo $BASHPID >"$parent/$group/cgroup.procs"
	exec systemd-nspawn --quiet --boot --register=no --keep-unit --console=pipe --link-journal=no --machine="$name" \
		--directory="$root" --volatile=overlay --private-network --bind-ro="$shared:/lab" \
		--capability=CAP_BPF --system-call-filter=bpf </dev/null >&2
) &
until init=$(cat "$parent/$group/payload/init.scope/cgroup.procs" 2>/dev/null) && [ -n "$init" ] || ! kill -0 $!; do sleep 0.1; done
echo "$init"
read -r _ || true
echo 1 >"$parent/$group/cgroup.kill"
while grep -q 'populated 1' "$parent/$group/cgroup.events"; do sleep 0.1; done
find "$parent/$group" -depth -type d -delete`

func try(command ...string) (string, error) {
	out, err := exec.Command(command[0], command[1:]...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%q: %w\n%s", command, err, out)
	}
	return strings.TrimSpace(string(out)), err
}

func run(t *testing.T, command ...string) string {
	t.Helper()
	out, err := try(command...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

// debianRoot is made once, from this machine's own mirror, and kept in the user's cache.
func debianRoot(t *testing.T) string {
	cache, err := os.UserCacheDir()
	if err != nil {
		t.Fatal(err)
	}
	sum := sha256.Sum256([]byte(rootPackages))
	root := filepath.Join(cache, "huddle-lab", fmt.Sprintf("debian-%x", sum[:4]))
	if _, err := os.Stat(root); err != nil {
		run(t, "bash", "-ec", `mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Codename: bookworm' | head -n 1)
			rm -rf --one-file-system "$1.new" && mkdir -p "$1.new"
			unshare --mount debootstrap --variant=minbase --include="$2" bookworm "$1.new" "${mirror:?apt has no lists for Debian 12}"
			mv "$1.new" "$1"`, "bash", root, rootPackages)
	}
	return root
}

// container is a Debian host under its own systemd.
type container struct {
	t          *testing.T
	name, init string
}

func boot(t *testing.T, root, name, shared string) *container {
	cmd := exec.Command("unshare", "--mount", "bash", "-ec", bootScript, "bash", root, name, shared, "huddle-lab-"+rand.Text())
	var console strings.Builder
	cmd.Stderr = &console
	life, _ := cmd.StdinPipe()
	out, _ := cmd.StdoutPipe()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	c := &container{t: t, name: name}
	t.Cleanup(func() {
		if t.Failed() && c.init != "" {
			journal, _ := c.try("journalctl --no-pager -n 30 -u 'huddle-*'")
			t.Logf("the journal of %s:\n%s", name, journal)
		}
		life.Close()
		if err := cmd.Wait(); err != nil || c.init == "" {
			t.Errorf("%s: %v\n%s", name, err, &console)
		}
	})
	if _, err := fmt.Fscanln(out, &c.init); err != nil {
		t.Fatalf("%s did not boot: %v", name, err)
	}
	c.await("systemctl is-system-running || true", "running", "degraded")
	return c
}

func (c *container) enter() string {
	return "nsenter --target " + c.init + " --all env -i PATH=/usr/sbin:/usr/bin"
}

func (c *container) try(script string) (string, error) {
	return try(append(strings.Fields(c.enter()), "bash", "-ec", script)...)
}

// run demands that a script succeeds and prints each of want.
func (c *container) run(script string, want ...string) string {
	c.t.Helper()
	out, err := c.try(script)
	if err != nil {
		c.t.Fatalf("%s: %v", c.name, err)
	}
	for _, text := range want {
		if !strings.Contains(out, text) {
			c.t.Fatalf("%s: %s\nprinted no %q in:\n%s", c.name, script, text, out)
		}
	}
	return out
}

// await repeats a script until it prints one of want.
func (c *container) await(script string, want ...string) (out string) {
	c.t.Helper()
	lab.Await(c.t, fmt.Sprintf("%q on %s to print one of %q", script, c.name, want), func() error {
		out, _ = c.try(script)
		for _, text := range want {
			if strings.Contains(out, text) {
				return nil
			}
		}
		return fmt.Errorf("it printed:\n%s", out)
	})
	return out
}
