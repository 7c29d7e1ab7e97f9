//go:build lab

package lab

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// initScript is a machine's first process. Waiting for input, bash also reaps orphans.
// A new /sys shows the machine's own links, and hides the real cgroups from libvirt.
// Before it ends, it removes the lab's files, in case the tests were killed.
const initScript = `set -e
trap '' INT
mount --make-rprivate /
mount -t proc proc /proc
umount --lazy /sys
mount -t sysfs sysfs /sys
echo "$1" > /proc/sys/kernel/hostname
ip link set lo up
echo ready
read -r _ || true
rm -rf "$2" 2>/dev/null`

// Machine is a set of network, mount, UTS and PID namespaces.
type Machine struct {
	Name string
	// Dir holds its files and logs.
	Dir    string
	number int
	init   *exec.Cmd
	life   io.Closer
}

func newMachine(name string, number int, labDir string) (*Machine, error) {
	m := &Machine{Name: name, Dir: filepath.Join(labDir, name), number: number}
	if err := os.Mkdir(m.Dir, 0o755); err != nil {
		return nil, err
	}
	m.init = exec.Command("bash", "-c", initScript, "lab-init", name, labDir)
	m.init.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWUTS | syscall.CLONE_NEWPID,
	}
	m.init.Stderr = os.Stderr
	out, err := m.init.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if m.life, err = m.init.StdinPipe(); err != nil {
		return nil, err
	}
	if err := m.init.Start(); err != nil {
		return nil, fmt.Errorf("making the namespaces of %s: %w", name, err)
	}
	if _, err := bufio.NewReader(out).ReadString('\n'); err != nil {
		m.close()
		return nil, fmt.Errorf("%s did not start: %w", name, err)
	}
	return m, nil
}

func (m *Machine) close() {
	_ = m.life.Close()
	_ = m.init.Wait()
}

// Address is the machine's own on one of the lab's networks.
func (m *Machine) Address(network string) string { return subnets[network] + strconv.Itoa(m.number) }

// Run runs a command in the machine, and gives its trimmed output.
func (m *Machine) Run(command ...string) (string, error) {
	enter := []string{"nsenter", "--target", strconv.Itoa(m.init.Process.Pid), "--net", "--mount", "--uts", "--pid", "--"}
	out, err := output("", append(enter, command...)...)
	if err != nil {
		err = fmt.Errorf("%s: %q: %w", m.Name, command, err)
	}
	return out, err
}

// Shell runs a script, which ends at its first failure.
func (m *Machine) Shell(script string, args ...string) (string, error) {
	return m.Run(append([]string{"bash", "-ec", script, "lab"}, args...)...)
}

// Must is Run for a command that has to succeed.
func (m *Machine) Must(t testing.TB, command ...string) string {
	t.Helper()
	out, err := m.Run(command...)
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func output(dir string, command ...string) (string, error) {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = dir, &stderr, time.Second
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%w: %s", err, bytes.TrimSpace(stderr.Bytes()))
	}
	return strings.TrimSpace(string(out)), err
}

// Process is a command that runs in the background of a machine.
type Process struct {
	machine *Machine
	log     string
	command []string
	// pid is its number within the machine.
	pid string
}

// Spawn starts a command whose output is added to the file log.
func (m *Machine) Spawn(log string, command ...string) (*Process, error) {
	p := &Process{machine: m, log: log, command: command}
	return p, p.Start()
}

// Start runs the command again, after Kill.
func (p *Process) Start() (err error) {
	p.pid, err = p.machine.Shell(`log=$1; shift; "$@" >>"$log" 2>&1 </dev/null & echo $!`, append([]string{p.log}, p.command...)...)
	return err
}

// Signal sends a signal such as "STOP".
func (p *Process) Signal(name string) error {
	_, err := p.machine.Shell(`kill -s "$1" "$2"`, name, p.pid)
	return err
}

// Kill ends the process as kill -9 does, and waits until it is gone.
func (p *Process) Kill() error {
	_, err := p.machine.Shell(`while kill -s KILL "$1" 2>/dev/null; do sleep 0.05; done`, p.pid)
	return err
}

// Log is all that the command has printed.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.log)
	return string(text)
}

func (m *Machine) String() string { return m.Name }
