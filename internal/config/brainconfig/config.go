// Package brainconfig is a brain's settings, and loads and checks their file.
package brainconfig

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config"
	"huddle/internal/keys"
	"huddle/internal/policy"
	"huddle/internal/store"
	"huddle/internal/tomlfile"
	"huddle/internal/units"
	"huddle/internal/wire"
)

// The stores of a brain.
const (
	StoreFile = "file"
	StoreEtcd = "etcd"
)

const (
	minInterval  = 50 * time.Millisecond
	maxHistory   = 100_000
	minRecording = units.Size(64 << 10)
)

// Config is a brain's config. configs/brain.toml explains each key.
type Config struct {
	Name           string         `toml:"name"`
	Mode           api.Mode       `toml:"mode"`
	Policy         string         `toml:"policy"`
	Interval       units.Duration `toml:"interval"`
	MoveCost       units.Size     `toml:"move_cost"`
	MoveCostFactor float64        `toml:"move_cost_factor"`
	K              hwmodel.Cores  `toml:"k"`
	RoutedAttracts bool           `toml:"routed_attracts"`
	MaxPairs       int            `toml:"max_pairs"`
	History        int            `toml:"history"`
	SigningKeyFile keys.Source    `toml:"signing_key_file"`
	Store          string         `toml:"store"`
	StateDir       string         `toml:"state_dir"`
	LogLevel       slog.Level     `toml:"log_level"`

	Gossip  config.Gossip    `toml:"gossip"`
	API     api.Config       `toml:"api"`
	Hosts   Hosts            `toml:"hosts"`
	Moves   Moves            `toml:"moves"`
	Record  Record           `toml:"record"`
	Etcd    store.EtcdConfig `toml:"etcd"`
	Rules   []hwmodel.Rule   `toml:"rule"`
	Tenants []Tenant         `toml:"tenant"`

	// SigningKey is what SigningKeyFile holds. Only a dry run can do without.
	SigningKey ed25519.PrivateKey `toml:"-"`
}

// Hosts says which hosts take VMs.
type Hosts struct {
	MaxFill   float64 `toml:"max_fill"`
	BusyAbove float64 `toml:"busy_above"`
}

// Record is where traffic is recorded, if anywhere.
type Record struct {
	Path    string     `toml:"path"`
	MaxSize units.Size `toml:"max_size"`
}

// Tenant is the owner of the VMs that it names, unless their own metadata names another.
type Tenant struct {
	Name string            `toml:"name"`
	VMs  []hwmodel.Pattern `toml:"vms"`
}

// Default is what an empty file means, but for the name, which Load takes from the host.
func Default() Config {
	return Config{
		Mode:           api.DryRun,
		Policy:         "adaptive",
		Interval:       units.Duration(time.Minute),
		MoveCostFactor: 1,
		MaxPairs:       policy.DefaultMaxPairs,
		History:        1000,
		Store:          StoreFile,
		StateDir:       "/var/lib/huddle",
		Gossip:         config.DefaultGossip(wire.Brain),
		API:            api.DefaultConfig(),
		Hosts:          Hosts{MaxFill: 1, BusyAbove: 0.8},
		Moves:          defaultMoves(),
		Record:         Record{MaxSize: 1 << 30},
		Etcd:           store.DefaultEtcdConfig(),
	}
}

// Load reads and checks a config and the keys that it names. It changes nothing.
// A relative path in it starts at the config's folder. With dryRun, the file's mode is overruled.
func Load(path string, dryRun bool) (*Config, error) {
	c := Default()
	file, err := tomlfile.Load(path, &c)
	if err != nil {
		return nil, err
	}
	if err := config.NameAfterHost(file, &c.Name); err != nil {
		return nil, err
	}
	c.resolvePaths(filepath.Dir(path))
	if err := file.Check("", c.Validate); err != nil {
		return nil, err
	}
	if file.Has("move_cost") && c.MoveCost == 0 {
		return nil, file.Errorf("move_cost", "must be at least 1 byte; leave the key out to have each VM's cost learned")
	}
	if dryRun {
		c.Mode = api.DryRun
	}
	if c.SigningKey, err = keys.LoadSigning(c.SigningKeyFile); err != nil {
		return nil, file.Errorf("signing_key_file", "%w", err)
	}
	if c.SigningKey == nil && c.Mode != api.DryRun {
		return nil, file.Errorf("mode", "agents take only signed orders, so %q needs signing_key_file; `huddle init` makes the key", c.Mode)
	}
	if _, err = keys.LoadGossip(c.Gossip.KeyFile); err != nil {
		return nil, file.Errorf("gossip.key_file", "%w", err)
	}
	if _, err = api.ReadToken(c.API.TokenFile); err != nil && c.API.TokenFile != "" {
		return nil, file.Errorf("api.token_file", "%w", err)
	}
	return &c, nil
}

func (c *Config) resolvePaths(dir string) {
	c.SigningKeyFile, c.Gossip.KeyFile = c.SigningKeyFile.In(dir), c.Gossip.KeyFile.In(dir)
	for _, secret := range []*string{&c.API.TokenFile, &c.API.CertFile, &c.API.KeyFile} {
		*secret = string(keys.Source(*secret).In(dir))
	}
	config.StartAt(dir, &c.StateDir, &c.Record.Path, &c.Etcd.CAFile, &c.Etcd.CertFile, &c.Etcd.KeyFile, &c.Etcd.PasswordFile)
	if key, _ := c.API.Validate(); key != "socket" {
		config.StartAt(dir, &c.API.Socket)
	}
}

// Validate names the key at fault.
func (c *Config) Validate() (key string, err error) {
	sections := []config.Section{
		{Prefix: "", Validate: c.validateOwn}, {Prefix: "gossip.", Validate: c.Gossip.Validate}, {Prefix: "api.", Validate: c.API.Validate}, {Prefix: "hosts.", Validate: c.Hosts.validate},
		{Prefix: "moves.", Validate: c.Moves.validate}, {Prefix: "", Validate: c.validateRules},
	}
	if c.Store == StoreEtcd {
		sections = append(sections, config.Section{Prefix: "etcd.", Validate: c.Etcd.Validate})
	}
	return config.ValidateAll(sections)
}

func (c *Config) validateOwn() (key string, err error) {
	switch {
	case !slices.Contains([]api.Mode{api.DryRun, api.Approve, api.Automatic}, c.Mode):
		return "mode", fmt.Errorf("unknown mode %q; use %s, %s or %s", c.Mode, api.DryRun, api.Approve, api.Automatic)
	case c.Interval.Duration() < minInterval || c.Interval.Duration() > 24*time.Hour:
		return "interval", fmt.Errorf("%v is not from %v to 24h", c.Interval, minInterval)
	case !(c.MoveCostFactor > 0 && c.MoveCostFactor <= 1e6):
		return "move_cost_factor", fmt.Errorf("%v is not above 0 and at most a million", c.MoveCostFactor)
	case c.K < 0:
		return "k", fmt.Errorf("%d is negative", c.K)
	case c.MaxPairs < 1:
		return "max_pairs", fmt.Errorf("%d is not at least 1", c.MaxPairs)
	case c.History < 1 || c.History > maxHistory:
		return "history", fmt.Errorf("%d is not from 1 to %d moves", c.History, maxHistory)
	case c.Store != StoreFile && c.Store != StoreEtcd:
		return "store", fmt.Errorf("unknown store %q; use %s or %s", c.Store, StoreFile, StoreEtcd)
	case c.StateDir == "":
		return "state_dir", errors.New("must name a folder")
	case c.Record.MaxSize < minRecording:
		return "record.max_size", fmt.Errorf("%v is less than %v", c.Record.MaxSize, minRecording)
	}
	if err := wire.CheckName(c.Name); err != nil {
		return "name", err
	}
	if _, err := policies.New(c.Policy, policy.Options{}); err != nil {
		return "policy", err
	}
	return "signing_key_file", c.SigningKeyFile.Validate()
}

func (h Hosts) validate() (key string, err error) {
	for _, share := range []struct {
		key   string
		value float64
	}{{"max_fill", h.MaxFill}, {"busy_above", h.BusyAbove}} {
		if !(share.value > 0 && share.value <= 1) {
			return share.key, fmt.Errorf("%v is not a share above 0 and at most 1, such as 0.8", share.value)
		}
	}
	return "", nil
}

func (c *Config) validateRules() (key string, err error) {
	for i, rule := range c.Rules {
		if key, err := rule.Validate(false); err != nil {
			return fmt.Sprintf("rule[%d].%s", i, key), err
		}
	}
	for i, tenant := range c.Tenants {
		if tenant.Name == "" {
			return fmt.Sprintf("tenant[%d].name", i), errors.New("a tenant needs a name")
		}
		if err = hwmodel.ValidatePatterns(tenant.VMs); err == nil && len(tenant.VMs) == 0 {
			err = errors.New("a tenant needs vms")
		}
		if err != nil {
			return fmt.Sprintf("tenant[%d].vms", i), err
		}
	}
	return "", nil
}

// StorePath is the file of the embedded store.
func (c *Config) StorePath() string { return filepath.Join(c.StateDir, "brain.db") }

// OpenStore opens the store that the config names.
func (c *Config) OpenStore(log *slog.Logger) (store.Store, error) {
	if c.Store == StoreEtcd {
		return store.OpenEtcd(c.Etcd, log)
	}
	return store.OpenFile(c.StorePath())
}

// KeepFixed undoes the changes from running that a reload cannot apply, and names them. Gossip has its own.
func (c *Config) KeepFixed(running *Config) (needRestart []string) {
	return slices.Concat(
		config.KeepFixed("name", &c.Name, running.Name),
		config.KeepFixed("store", &c.Store, running.Store),
		config.KeepFixed("state_dir", &c.StateDir, running.StateDir),
		config.KeepFixed("[etcd]", &c.Etcd, running.Etcd),
		config.KeepFixed("[record]", &c.Record, running.Record),
		config.KeepFixed("api.socket", &c.API.Socket, running.API.Socket),
		config.KeepFixed("api.listen", &c.API.Listen, running.API.Listen),
		config.KeepFixed("api.url", &c.API.URL, running.API.URL),
	)
}
