//go:build lab

// Package lab runs real libvirt hosts with QEMU guests on one machine, for tests.
//
// Each host, and the switch that joins them, is a set of namespaces whose first process waits on a
// pipe from the tests. So however the tests end, the kernel ends all that they started.
package lab

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"
)

const (
	hostCount = 3
	// Patience bounds every wait. It is far more than an idle machine needs.
	Patience = 4 * time.Minute
)

// Each network is a bridge on the switch, with a link of the same name on each host.
const (
	GuestNetwork      = "guests"
	ManagementNetwork = "management"
	MigrationNetwork  = "migration"
)

var subnets = map[string]string{GuestNetwork: "10.99.0.", ManagementNetwork: "10.99.1.", MigrationNetwork: "10.99.2."}

// switchNumber ends the switch's own address on each network.
const switchNumber = 254

// Lab is the hosts and their switch.
type Lab struct {
	Dir string
	// Switch is where a brain can run, and from where guests are reached.
	Switch *Machine
	Hosts  []*Host

	kernel, initrd string
	guests         int
}

// Start builds the lab. It needs root.
func Start() (_ *Lab, err error) {
	if os.Geteuid() != 0 {
		return nil, errors.New("the lab needs root")
	}
	l := new(Lab)
	if l.Dir, err = os.MkdirTemp("", "huddle-lab-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			l.Close()
		}
	}()
	if err := l.buildImage(); err != nil {
		return nil, fmt.Errorf("building the guests' image: %w", err)
	}
	if err := l.startSwitch(); err != nil {
		return nil, err
	}
	ca, err := newAuthority()
	if err != nil {
		return nil, err
	}
	for n := 1; n <= hostCount; n++ {
		if err := l.addHost(n, ca); err != nil {
			return nil, err
		}
	}
	for _, host := range l.Hosts {
		if err := host.awaitLibvirt(); err != nil {
			return nil, err
		}
	}
	return l, nil
}

func (l *Lab) startSwitch() (err error) {
	if l.Switch, err = newMachine("switch", switchNumber, l.Dir); err != nil {
		return err
	}
	for network := range subnets {
		script := `ip link add "$1" type bridge; ip address add "$2/24" dev "$1"; ip link set "$1" up`
		if _, err := l.Switch.Shell(script, network, l.Switch.Address(network)); err != nil {
			return err
		}
	}
	return os.Mkdir(l.SharedDir(), 0o755)
}

// SharedDir stands for storage that every host shares.
func (l *Lab) SharedDir() string { return filepath.Join(l.Dir, "shared") }

// Close ends every process of the lab, and removes its files.
func (l *Lab) Close() {
	for _, host := range l.Hosts {
		host.close()
	}
	if l.Switch != nil {
		l.Switch.close()
	}
	_ = os.RemoveAll(l.Dir)
}

// Await fails the test unless check stops giving an error within Patience.
func Await(t testing.TB, what string, check func() error) {
	t.Helper()
	if err := retry(check); err != nil {
		t.Fatalf("waited %s for %s: %v", Patience, what, err)
	}
}

func retry(check func() error) error {
	for deadline := time.Now().Add(Patience); ; time.Sleep(200 * time.Millisecond) {
		if err := check(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
}

func writeFiles(dir string, files map[string]string) error {
	for name, content := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			return err
		}
	}
	return nil
}
