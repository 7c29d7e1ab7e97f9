// Package clusterfile reads and writes the TOML file that describes hosts, VMs, their placement and rules.
package clusterfile

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"math"
	"strings"

	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/tomlfile"
	"huddle/internal/units"
)

// MaxCores bounds the cores of a host or a VM, which keeps every sum of cores far from overflow.
const MaxCores = 1 << 24

type document struct {
	Hosts []hostEntry    `toml:"host"`
	VMs   []vmEntry      `toml:"vm"`
	Rules []hwmodel.Rule `toml:"rule"`
}

type hostEntry struct {
	Name       string        `toml:"name"`
	Cores      hwmodel.Cores `toml:"cores"`
	SpareCores hwmodel.Cores `toml:"spare_cores"`
	Memory     units.Size    `toml:"memory"`
}

type vmEntry struct {
	Name   string        `toml:"name"`
	Host   string        `toml:"host"`
	VCPUs  hwmodel.Cores `toml:"vcpus"`
	Memory units.Size    `toml:"memory"`
	Tenant string        `toml:"tenant,omitempty"`
	MACs   []hwmodel.MAC `toml:"mac,omitempty"`
}

// Load reads a cluster file. A VM's ID is IDOf its name, and a move costs its memory.
func Load(path string) (*hwmodel.Cluster, error) {
	var doc document
	file, err := tomlfile.Load(path, &doc)
	if err != nil {
		return nil, err
	}
	return doc.build(file)
}

// Read is Load for text that is not on disk. Errors call it by name.
func Read(name string, source io.Reader) (*hwmodel.Cluster, error) {
	var doc document
	file, err := tomlfile.Read(name, source, &doc)
	if err != nil {
		return nil, err
	}
	return doc.build(file)
}

// IDOf derives a UUID (of version 8) from a VM's name.
func IDOf(name string) hwmodel.VMID {
	id := sha256.Sum256([]byte("huddle vm " + name))
	id[6] = id[6]&0x0f | 0x80
	id[8] = id[8]&0x3f | 0x80
	return hwmodel.VMID(fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:16]))
}

func (d *document) build(file *tomlfile.File) (*hwmodel.Cluster, error) {
	if len(d.Hosts) == 0 {
		return nil, file.Errorf("host", "a cluster needs at least one [[host]]")
	}
	b := builder{
		file: file, vms: make([]hwmodel.VM, 0, len(d.VMs)), macOwners: map[hwmodel.MAC]string{},
		hostKeys: make(map[string]string, len(d.Hosts)), vmKeys: make(map[string]string, len(d.VMs)),
	}
	for i, host := range d.Hosts {
		if err := b.addHost(fmt.Sprintf("host[%d].", i), host); err != nil {
			return nil, err
		}
	}
	for i, vm := range d.VMs {
		if err := b.addVM(fmt.Sprintf("vm[%d].", i), vm); err != nil {
			return nil, err
		}
	}
	for i, rule := range d.Rules {
		if key, err := rule.Validate(false); err != nil {
			return nil, file.Errorf(fmt.Sprintf("rule[%d].%s", i, key), "%w", err)
		}
	}
	cluster, err := hwmodel.NewCluster(b.hosts, b.vms, d.Rules)
	return cluster, input.Wrong(err)
}

// builder checks each entry against those before it. A table is given as the prefix of its keys.
type builder struct {
	file             *tomlfile.File
	hosts            []hwmodel.Host
	vms              []hwmodel.VM
	hostKeys, vmKeys map[string]string // by name
	macOwners        map[hwmodel.MAC]string
	memory           hwmodel.Bytes
}

func (b *builder) addHost(table string, host hostEntry) error {
	name := strings.TrimSpace(host.Name)
	if err := cmp.Or(
		b.require(table, "name", "cores", "memory"),
		b.claimName(table+"name", name, b.hostKeys),
		b.checkCores(table+"cores", host.Cores, 1),
		b.checkCores(table+"spare_cores", host.SpareCores, 0),
		b.checkMemory(table+"memory", host.Memory),
	); err != nil {
		return err
	}
	b.hosts = append(b.hosts, hwmodel.Host{Name: name, Cores: host.Cores, SpareCores: host.SpareCores, Memory: host.Memory.Bytes()})
	return nil
}

func (b *builder) addVM(table string, vm vmEntry) error {
	name, host := strings.TrimSpace(vm.Name), strings.TrimSpace(vm.Host)
	if err := cmp.Or(
		b.require(table, "name", "host", "vcpus", "memory"),
		b.claimName(table+"name", name, b.vmKeys),
		b.checkCores(table+"vcpus", vm.VCPUs, 1),
		b.checkMemory(table+"memory", vm.Memory),
	); err != nil {
		return err
	}
	if b.hostKeys[host] == "" {
		return b.file.Errorf(table+"host", "no [[host]] is named %q", host)
	}
	if b.memory = b.memory.Plus(vm.Memory.Bytes()); b.memory == math.MaxInt64 {
		return b.file.Errorf(table+"memory", "the VMs' memory must add up to less than 8EiB")
	}
	for i, mac := range vm.MACs {
		if owner, taken := b.macOwners[mac]; taken {
			return b.file.Errorf(fmt.Sprintf("%smac[%d]", table, i), "%v is already the address of %q", mac, owner)
		}
		b.macOwners[mac] = name
	}
	b.vms = append(b.vms, hwmodel.VM{
		ID: IDOf(name), Name: name, StartsOn: host, VCPUs: vm.VCPUs,
		Memory: vm.Memory.Bytes(), MoveCost: vm.Memory.Bytes(), Tenant: vm.Tenant, MACs: vm.MACs,
	})
	return nil
}

func (b *builder) require(table string, keys ...string) error {
	for _, key := range keys {
		if !b.file.Has(table + key) {
			return b.file.Errorf(table+key, "missing from this table")
		}
	}
	return nil
}

func (b *builder) claimName(key, name string, keys map[string]string) error {
	if name == "" {
		return b.file.Errorf(key, "must not be empty")
	}
	if earlier, taken := keys[name]; taken {
		return b.file.Errorf(key, "duplicate name %q, first used on line %d", name, b.file.Line(earlier))
	}
	keys[name] = key
	return nil
}

func (b *builder) checkCores(key string, cores, least hwmodel.Cores) error {
	if cores < least || cores > MaxCores {
		return b.file.Errorf(key, "must be from %d to %d, not %d", least, MaxCores, cores)
	}
	return nil
}

func (b *builder) checkMemory(key string, memory units.Size) error {
	if memory == 0 {
		return b.file.Errorf(key, "must be more than 0")
	}
	return nil
}
