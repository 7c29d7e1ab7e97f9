package libvirt

import (
	"fmt"
	"slices"
	"time"

	rpc "github.com/digitalocean/go-libvirt"
	"github.com/vishvananda/netlink"
	"libvirt.org/go/libvirtxml"

	"huddle/hwmodel"
	"huddle/migrate"
)

const (
	// hostEvery is how often the host's size, networks and pools are read again.
	hostEvery = 30 * time.Second
	// platformEvery is the same for its CPU models and machine types, which change only with QEMU.
	platformEvery = 15 * time.Minute
	// shortestBusySpan keeps two calls in quick succession from taking one tick for the host's load.
	shortestBusySpan = time.Second
)

type hostCache struct {
	migrate.Host
	site                site
	read, platformRead  time.Time
	idleTime, totalTime uint64
}

func (s *session) readHost() (migrate.Host, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.refreshHost(); err != nil {
		return migrate.Host{}, err
	}
	const allCPUs, fields = -1, 4
	stats, _, err := s.NodeGetCPUStats(allCPUs, fields, 0)
	if err != nil {
		return migrate.Host{}, fmt.Errorf("reading the host's CPU time: %w", err)
	}
	var idle, total uint64
	for _, stat := range stats {
		total += stat.Value
		if stat.Field == "idle" || stat.Field == "iowait" {
			idle += stat.Value
		}
	}
	if h := &s.host; total > h.totalTime+uint64(h.CPUs)*uint64(shortestBusySpan) {
		h.Busy = min(max(1-(float64(idle)-float64(h.idleTime))/float64(total-h.totalTime), 0), 1)
		h.idleTime, h.totalTime = idle, total
	}
	return s.host.Host, nil
}

func (s *session) refreshHost() error {
	h := &s.host
	if time.Since(h.read) < hostEvery {
		return nil
	}
	if time.Since(h.platformRead) >= platformEvery {
		platform, err := s.readPlatform()
		if err != nil {
			return fmt.Errorf("reading libvirt's capabilities: %w", err)
		}
		h.site.platform, h.platformRead = platform, time.Now()
	}
	_, memory, cpus, _, _, _, _, _, err := s.NodeGetInfo()
	if err != nil {
		return fmt.Errorf("reading the host's size: %w", err)
	}
	links, err := offeredLinks()
	if err != nil {
		return fmt.Errorf("listing the host's network interfaces: %w", err)
	}
	networks, err := s.offeredNetworks()
	if err != nil {
		return err
	}
	storage, folders, err := s.offeredStorage()
	if err != nil {
		return err
	}
	h.site.Config, h.site.poolFolders = s.config, folders
	h.CPUs, h.Memory, h.read = int(cpus), hwmodel.Bytes(memory)<<10, time.Now()
	h.Offers = hwmodel.NewTraits(slices.Concat(h.site.platform.offers, links, networks, storage)...)
	return nil
}

func offeredLinks() (offers []string, err error) {
	links, err := netlink.LinkList()
	// A list that a tap interrupted by coming or going may lack a bridge.
	for try := 0; err != nil && try < 3; try++ {
		links, err = netlink.LinkList()
	}
	for _, link := range links {
		kind, attrs := link.Type(), link.Attrs()
		if kind == "bridge" || kind == "openvswitch" {
			offers = append(offers, bridgeTrait(attrs.Name))
		}
		// Guests' own devices, and the ports of a bridge, carry no macvtap.
		if kind != "tuntap" && kind != "macvtap" && attrs.MasterIndex == 0 {
			offers = append(offers, interfaceTrait(attrs.Name))
		}
	}
	return offers, err
}

// offeredNetworks takes a daemon that has no network driver for one that has no networks.
func (s *session) offeredNetworks() (offers []string, err error) {
	networks, _, err := s.ConnectListAllNetworks(1, rpc.ConnectListNetworksActive)
	if err != nil && !answered(err) {
		return nil, err
	}
	for _, network := range networks {
		offers = append(offers, networkTrait(network.Name))
		if slices.Contains(s.config.SharedNetworks, network.Name) {
			offers = append(offers, sharedNetworkTrait(network.Name))
		}
	}
	return offers, nil
}

// offeredStorage also finds the folder of each shared pool, since many tools name a volume by its path.
func (s *session) offeredStorage() (offers []string, folders []poolFolder, err error) {
	for _, path := range s.config.SharedPaths {
		offers = append(offers, pathTrait(path))
	}
	for _, name := range s.config.SharedPools {
		pool, err := s.activePool(name)
		if err != nil {
			return nil, nil, fmt.Errorf("reading the storage pool %q: %w", name, err)
		} else if pool == nil {
			continue
		}
		offers = append(offers, poolTrait(name))
		// Other kinds of pool point at a folder such as /dev/disk/by-path, which local disks are in too.
		if pool.Target != nil && slices.Contains([]string{"dir", "fs", "netfs", "logical"}, pool.Type) {
			folders = append(folders, poolFolder{name, pool.Target.Path})
		}
	}
	return offers, folders, nil
}

// activePool gives nil for a pool that this host lacks, or has not started.
func (s *session) activePool(name string) (*libvirtxml.StoragePool, error) {
	var (
		active   int32
		document string
	)
	handle, err := s.StoragePoolLookupByName(name)
	if err == nil {
		active, err = s.StoragePoolIsActive(handle)
	}
	if err == nil {
		document, err = s.StoragePoolGetXMLDesc(handle, 0)
	}
	switch {
	case answered(err), err == nil && active == 0:
		return nil, nil
	case err != nil:
		return nil, err
	}
	pool := new(libvirtxml.StoragePool)
	return pool, pool.Unmarshal(document)
}
