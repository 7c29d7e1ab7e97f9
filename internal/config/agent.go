package config

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/keys"
	"huddle/internal/tomlfile"
	"huddle/internal/units"
	"huddle/internal/wire"
	"huddle/migrate"
	"huddle/migrate/libvirt"
)

// The drivers of an agent.
const (
	DriverLibvirt = "libvirt"
	DriverFake    = "fake"
)

const (
	minReportInterval = 50 * time.Millisecond
	maxReportInterval = 5 * time.Minute
	maxOvercommit     = 64
)

// Agent is an agent's config. configs/agent.toml explains each key.
type Agent struct {
	Name           string         `toml:"name"`
	Driver         string         `toml:"driver"`
	StateDir       string         `toml:"state_dir"`
	AcceptOrders   bool           `toml:"accept_orders"`
	BrainKeyFile   keys.Source    `toml:"brain_key_file"`
	ReportInterval units.Duration `toml:"report_interval"`
	LogLevel       slog.Level     `toml:"log_level"`

	Gossip    Gossip         `toml:"gossip"`
	Host      AgentHost      `toml:"host"`
	Capture   AgentCapture   `toml:"capture"`
	Migration AgentMigration `toml:"migration"`
	Libvirt   libvirt.Config `toml:"libvirt"`
	Fake      AgentFake      `toml:"fake"`
	Metrics   AgentMetrics   `toml:"metrics"`
	VMs       []AgentVM      `toml:"vm"`

	// BrainKeys is what BrainKeyFile holds.
	BrainKeys []ed25519.PublicKey `toml:"-"`
}

// AgentHost is the room that a host offers. What is nil follows from the hardware.
type AgentHost struct {
	Cores         *hwmodel.Cores `toml:"cores"`
	SpareCores    *hwmodel.Cores `toml:"spare_cores"`
	Overcommit    float64        `toml:"overcommit"`
	MemoryReserve *units.Size    `toml:"memory_reserve"`
}

// AgentCapture is how traffic is counted.
type AgentCapture struct {
	Engine string `toml:"engine"`
}

// AgentMigration is how VMs come and go.
type AgentMigration struct {
	Address string `toml:"address"`
	Encrypt bool   `toml:"encrypt"`
}

// AgentFake is where the mock is.
type AgentFake struct {
	Socket string `toml:"socket"`
}

// AgentMetrics is where metrics and health are served, if anywhere.
type AgentMetrics struct {
	Listen string `toml:"listen"`
}

// AgentVM gives a VM, by name or UUID, addresses that its hypervisor does not know of.
type AgentVM struct {
	Name string       `toml:"name"`
	IPs  []netip.Addr `toml:"ips"`
}

// DefaultAgent is what an empty file means, but for the name, which LoadAgent takes from the host.
func DefaultAgent() Agent {
	return Agent{
		Driver:         DriverLibvirt,
		StateDir:       "/var/lib/huddle-agent",
		AcceptOrders:   true,
		ReportInterval: units.Duration(10 * time.Second),
		Gossip:         DefaultGossip(wire.Agent),
		Host:           AgentHost{Overcommit: 4},
		Capture:        AgentCapture{Engine: "auto"},
	}
}

// LoadAgent reads and checks a config and the keys that it names. It changes nothing.
// A relative path in it starts at the config's folder.
func LoadAgent(path string) (*Agent, error) {
	c := DefaultAgent()
	file, err := tomlfile.Load(path, &c)
	if err != nil {
		return nil, err
	}
	if !file.Has("name") {
		if c.Name, err = os.Hostname(); err != nil {
			return nil, file.Errorf("name", "must be set, since the host's name cannot be read: %v", err)
		}
	}
	if err := file.Check("", c.Validate); err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	c.BrainKeyFile, c.Gossip.KeyFile = c.BrainKeyFile.In(dir), c.Gossip.KeyFile.In(dir)
	startAt(dir, &c.StateDir, &c.Fake.Socket)
	if c.BrainKeys, err = keys.LoadPublic(c.BrainKeyFile); err != nil {
		return nil, file.Errorf("brain_key_file", "%v", err)
	}
	if _, err = keys.LoadGossip(c.Gossip.KeyFile); err != nil {
		return nil, file.Errorf("gossip.key_file", "%v", err)
	}
	return &c, nil
}

// Validate names the key at fault. It reads no file.
func (c *Agent) Validate() (key string, err error) {
	return validateAll([]section{{"", c.validateOwn}, {"gossip.", c.Gossip.Validate}, {"host.", c.Host.validate}, {"libvirt.", c.Libvirt.Validate}, {"", c.validateVMs}})
}

func (c *Agent) validateOwn() (key string, err error) {
	switch interval := c.ReportInterval.Duration(); {
	case c.Driver != DriverLibvirt && c.Driver != DriverFake:
		return "driver", fmt.Errorf("unknown driver %q; use %s or %s", c.Driver, DriverLibvirt, DriverFake)
	case c.StateDir == "":
		return "state_dir", errors.New("must name a folder")
	case interval < minReportInterval || interval > maxReportInterval:
		return "report_interval", fmt.Errorf("%v is not from %v to %v", c.ReportInterval, minReportInterval, units.Duration(maxReportInterval))
	case c.Fake.Socket != "" && c.Driver != DriverFake:
		return "fake.socket", fmt.Errorf("it is for driver = %q; as it is, this agent would work on real VMs", DriverFake)
	}
	if err := wire.CheckName(c.Name); err != nil {
		return "name", err
	}
	if err := c.BrainKeyFile.Validate(); err != nil {
		return "brain_key_file", err
	}
	if err := capture.CheckEngine(c.Capture.Engine); err != nil {
		return "capture.engine", err
	}
	if err := migrate.CheckAddress(c.Migration.Address); err != nil && c.Migration.Address != "" {
		return "migration.address", err
	}
	if c.Metrics.Listen != "" {
		_, port, err := net.SplitHostPort(c.Metrics.Listen)
		if _, portErr := strconv.ParseUint(port, 10, 16); err != nil || portErr != nil {
			return "metrics.listen", fmt.Errorf("%q is not an address and a port, such as 127.0.0.1:9747", c.Metrics.Listen)
		}
	}
	return "", nil
}

func (h AgentHost) validate() (key string, err error) {
	switch {
	case h.Cores != nil && (*h.Cores < 1 || *h.Cores > wire.MaxCores):
		return "cores", fmt.Errorf("%d is not from 1 to %d", *h.Cores, wire.MaxCores)
	case h.SpareCores != nil && (*h.SpareCores < 0 || *h.SpareCores > wire.MaxCores):
		return "spare_cores", fmt.Errorf("%d is not from 0 to %d", *h.SpareCores, wire.MaxCores)
	case !(h.Overcommit > 0 && h.Overcommit <= maxOvercommit):
		return "overcommit", fmt.Errorf("%v vCPUs a CPU is not above 0 and at most %d", h.Overcommit, maxOvercommit)
	}
	return "", nil
}

func (c *Agent) validateVMs() (key string, err error) {
	for i, vm := range c.VMs {
		if vm.Name == "" {
			return fmt.Sprintf("vm[%d].name", i), errors.New("needs the name or UUID of a VM")
		}
		if len(vm.IPs) == 0 || slices.ContainsFunc(vm.IPs, func(ip netip.Addr) bool { return !ip.IsGlobalUnicast() }) {
			return fmt.Sprintf("vm[%d].ips", i), errors.New("needs one or more unicast IP addresses at which other VMs reach this one")
		}
	}
	return "", nil
}

// KeepFixed undoes the changes from running that a reload cannot apply, and names them. Gossip has its own.
func (c *Agent) KeepFixed(running *Agent) (needRestart []string) {
	return slices.Concat(
		keepFixed("name", &c.Name, running.Name),
		keepFixed("driver", &c.Driver, running.Driver),
		keepFixed("state_dir", &c.StateDir, running.StateDir),
		keepFixed("capture.engine", &c.Capture, running.Capture),
		keepFixed("[libvirt]", &c.Libvirt, running.Libvirt),
		keepFixed("fake.socket", &c.Fake, running.Fake),
		keepFixed("metrics.listen", &c.Metrics, running.Metrics),
	)
}
