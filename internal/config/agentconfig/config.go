// Package agentconfig is an agent's settings, and loads and checks their file.
package agentconfig

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/config"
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

// Config is an agent's config. configs/agent.toml explains each key.
type Config struct {
	Name           string         `toml:"name"`
	Driver         string         `toml:"driver"`
	StateDir       string         `toml:"state_dir"`
	AcceptOrders   bool           `toml:"accept_orders"`
	BrainKeyFile   keys.Source    `toml:"brain_key_file"`
	ReportInterval units.Duration `toml:"report_interval"`
	LogLevel       slog.Level     `toml:"log_level"`

	Gossip    config.Gossip  `toml:"gossip"`
	Host      Host           `toml:"host"`
	Capture   Capture        `toml:"capture"`
	Migration Migration      `toml:"migration"`
	Libvirt   libvirt.Config `toml:"libvirt"`
	Fake      Fake           `toml:"fake"`
	Metrics   Metrics        `toml:"metrics"`
	VMs       []VM           `toml:"vm"`

	// BrainKeys is what BrainKeyFile holds.
	BrainKeys []ed25519.PublicKey `toml:"-"`
}

// Host is the room that a host offers. What is nil follows from the hardware.
type Host struct {
	Cores         *hwmodel.Cores `toml:"cores"`
	SpareCores    *hwmodel.Cores `toml:"spare_cores"`
	Overcommit    float64        `toml:"overcommit"`
	MemoryReserve *units.Size    `toml:"memory_reserve"`
}

// Capture is how traffic is counted.
type Capture struct {
	Engine string `toml:"engine"`
}

// Migration is how VMs come and go.
type Migration struct {
	Address string `toml:"address"`
	Encrypt bool   `toml:"encrypt"`
}

// Fake is where the mock is.
type Fake struct {
	Socket string `toml:"socket"`
}

// Metrics is where metrics and health are served, if anywhere.
type Metrics struct {
	Listen string `toml:"listen"`
}

// VM gives a VM, by name or UUID, addresses that its hypervisor does not know of.
type VM struct {
	Name string       `toml:"name"`
	IPs  []netip.Addr `toml:"ips"`
}

// Default is what an empty file means, but for the name, which Load takes from the host.
func Default() Config {
	return Config{
		Driver:         DriverLibvirt,
		StateDir:       "/var/lib/huddle-agent",
		AcceptOrders:   true,
		ReportInterval: units.Duration(10 * time.Second),
		Gossip:         config.DefaultGossip(wire.Agent),
		Host:           Host{Overcommit: 4},
		Capture:        Capture{Engine: "auto"},
	}
}

// Load reads and checks a config and the keys that it names. It changes nothing.
// A relative path in it starts at the config's folder.
func Load(path string) (*Config, error) {
	c := Default()
	file, err := tomlfile.Load(path, &c)
	if err != nil {
		return nil, err
	}
	if err := config.NameAfterHost(file, &c.Name); err != nil {
		return nil, err
	}
	if err := file.Check("", c.Validate); err != nil {
		return nil, err
	}
	dir := filepath.Dir(path)
	c.BrainKeyFile, c.Gossip.KeyFile = c.BrainKeyFile.In(dir), c.Gossip.KeyFile.In(dir)
	config.StartAt(dir, &c.StateDir, &c.Fake.Socket)
	if c.BrainKeys, err = keys.LoadPublic(c.BrainKeyFile); err != nil {
		return nil, file.Errorf("brain_key_file", "%w", err)
	}
	if _, err = keys.LoadGossip(c.Gossip.KeyFile); err != nil {
		return nil, file.Errorf("gossip.key_file", "%w", err)
	}
	return &c, nil
}

// Validate names the key at fault. It reads no file.
func (c *Config) Validate() (key string, err error) {
	return config.ValidateAll([]config.Section{{Prefix: "", Validate: c.validateOwn}, {Prefix: "gossip.", Validate: c.Gossip.Validate}, {Prefix: "host.", Validate: c.Host.validate}, {Prefix: "libvirt.", Validate: c.Libvirt.Validate}, {Prefix: "", Validate: c.validateVMs}})
}

func (c *Config) validateOwn() (key string, err error) {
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

func (h Host) validate() (key string, err error) {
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

func (c *Config) validateVMs() (key string, err error) {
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
func (c *Config) KeepFixed(running *Config) (needRestart []string) {
	return slices.Concat(
		config.KeepFixed("name", &c.Name, running.Name),
		config.KeepFixed("driver", &c.Driver, running.Driver),
		config.KeepFixed("state_dir", &c.StateDir, running.StateDir),
		config.KeepFixed("capture.engine", &c.Capture, running.Capture),
		config.KeepFixed("[libvirt]", &c.Libvirt, running.Libvirt),
		config.KeepFixed("fake.socket", &c.Fake, running.Fake),
		config.KeepFixed("metrics.listen", &c.Metrics, running.Metrics),
	)
}
