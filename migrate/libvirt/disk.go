package libvirt

import (
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"libvirt.org/go/libvirtxml"
)

// poolFolder is where a shared pool keeps its volumes.
type poolFolder struct{ pool, path string }

// checkDisk demands that every layer of a disk be shared, read-only ones too. libvirt's own check
// passes any block device, and a target that has other data under the same name would corrupt the guest.
func (s *site) checkDisk(d *description, disk *libvirtxml.DomainDisk) {
	name := "disk"
	if disk.Target != nil {
		name += " " + disk.Target.Dev
	}
	if disk.Transient != nil {
		d.bar("%s is transient", name)
	}
	if disk.Mirror != nil {
		d.bar("a block job is running on %s", name)
	}
	s.checkSource(d, name, disk.Source)
	for layer := disk.BackingStore; layer != nil; layer = layer.BackingStore {
		s.checkSource(d, "the backing image of "+name, layer.Source)
	}
}

func (s *site) checkSource(d *description, name string, source *libvirtxml.DomainDiskSource) {
	if source == nil {
		return
	}
	switch {
	case source.File != nil && source.File.FDGroup != "":
		d.bar("%s was handed to it as an open file", name)
	case source.File != nil:
		s.checkPath(d, name, source.File.File)
	case source.Block != nil:
		s.checkPath(d, name, source.Block.Dev)
	case source.Dir != nil:
		s.checkPath(d, name, source.Dir.Dir)
	case source.Volume != nil && slices.Contains(s.SharedPools, source.Volume.Pool):
		d.needs = append(d.needs, poolTrait(source.Volume.Pool))
	case source.Volume != nil && source.Volume.Pool != "":
		d.bar("%s is in the pool %s, which is not in libvirt.shared_pools", name, source.Volume.Pool)
	case source.Network != nil && servedByThisHost(source.Network):
		d.bar("%s is served by its own host", name)
	case source.NVME != nil, source.VHostUser != nil, source.VHostVDPA != nil, source.Ctl != nil:
		d.bar("%s is a device of its host", name)
	}
	if source.DataStore != nil {
		s.checkSource(d, "the data file of "+name, source.DataStore.Source)
	}
}

func (s *site) checkPath(d *description, name, path string) {
	// A drive with no medium has no path.
	if path == "" {
		return
	}
	// The widest folder is asked for, so that the order of the list makes no difference.
	for _, shared := range slices.Sorted(slices.Values(s.SharedPaths)) {
		if isWithin(shared, path) {
			d.needs = append(d.needs, pathTrait(shared))
			return
		}
	}
	for _, folder := range s.poolFolders {
		if isWithin(folder.path, path) {
			d.needs = append(d.needs, poolTrait(folder.pool))
			return
		}
	}
	d.bar("%s (%s) is not in libvirt.shared_paths", name, path)
}

func isWithin(folder, path string) bool {
	return strings.HasPrefix(filepath.Clean(path)+"/", filepath.Clean(folder)+"/")
}

// servedByThisHost reports whether the same address would reach other data on another host.
// With Gluster and Ceph it would not: there a local daemon is only the door to the cluster.
func servedByThisHost(source *libvirtxml.DomainDiskSourceNetwork) bool {
	if slices.Contains([]string{"gluster", "rbd", "sheepdog"}, source.Protocol) {
		return false
	}
	return slices.ContainsFunc(source.Hosts, func(host libvirtxml.DomainDiskSourceHost) bool {
		ip, _ := netip.ParseAddr(host.Name)
		return host.Transport == "unix" || host.Name == "localhost" || ip.IsLoopback()
	})
}
