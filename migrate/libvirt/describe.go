package libvirt

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"libvirt.org/go/libvirtxml"

	"huddle/hwmodel"
	"huddle/migrate"
)

// shownObstacles keeps a verdict to a line or two.
const shownObstacles = 3

// site is what a domain's XML is judged against.
type site struct {
	Config
	platform    platform
	poolFolders []poolFolder
}

// description is all that follows from a domain's XML.
type description struct {
	migrate.Domain
	// obstacles are the reasons why it cannot migrate.
	obstacles     []string
	needs         []string
	mayHaveLeases bool
}

// extras are what libvirtxml drops: the namespaces that metadata inherits, and the network
// through which a NIC reached its bridge.
type extras struct {
	Metadata element   `xml:"metadata"`
	NICs     []element `xml:"devices>interface"`
}

func (d *description) bar(format string, args ...any) {
	if obstacle := fmt.Sprintf(format, args...); !slices.Contains(d.obstacles, obstacle) {
		d.obstacles = append(d.obstacles, obstacle)
	}
}

func summarise(obstacles []string) string {
	if more := len(obstacles) - shownObstacles; more > 0 {
		return fmt.Sprintf("%s; and %d more", strings.Join(obstacles[:shownObstacles], "; "), more)
	}
	return strings.Join(obstacles, "; ")
}

func (s *site) describe(document string) (description, error) {
	var domain libvirtxml.Domain
	if err := domain.Unmarshal(document); err != nil {
		return description{}, err
	}
	var more extras
	if err := xml.Unmarshal([]byte(document), &more); err != nil {
		return description{}, err
	}
	memory, err := memoryOf(domain.Memory)
	if err != nil {
		return description{}, err
	}
	d := description{Domain: migrate.Domain{Memory: memory}, needs: s.platform.needs(&domain)}
	notes := more.Metadata.Children
	if d.VCPUs = 1; domain.VCPU != nil {
		d.VCPUs = hwmodel.Cores(cmp.Or(domain.VCPU.Current, domain.VCPU.Value, 1))
	}
	if m := managerOf(&domain, notes); m != nil && !slices.Contains(s.MoveManaged, m.key()) {
		d.bar("it belongs to %s, which would lose track of it (see libvirt.move_managed)", m.name)
	}
	d.applyMetadata(notes)
	d.checkTuning(&domain)
	if devices := domain.Devices; devices != nil {
		d.checkDevices(devices)
		for i := range devices.Interfaces {
			s.addNIC(&d, &devices.Interfaces[i], more.NICs[i].child("source").attr("network"))
		}
		for i := range devices.Disks {
			s.checkDisk(&d, &devices.Disks[i])
		}
	}
	d.Needs, d.needs = hwmodel.NewTraits(d.needs...), nil
	return d, nil
}

// memoryOf is the allocation: a balloon that is inflated now can deflate at any time.
func memoryOf(memory *libvirtxml.DomainMemory) (hwmodel.Bytes, error) {
	if memory == nil {
		return 0, errors.New("it gives no memory")
	}
	unit, scale := strings.ToLower(cmp.Or(memory.Unit, "KiB")), 1.0
	if !slices.Contains([]string{"b", "byte", "bytes"}, unit) {
		base := map[string]float64{"": 1024, "ib": 1024, "b": 1000}[unit[1:]]
		power := strings.IndexByte("kmgtpe", unit[0]) + 1
		if base == 0 || power == 0 {
			return 0, fmt.Errorf("its memory has the unknown unit %q", memory.Unit)
		}
		scale = math.Pow(base, float64(power))
	}
	if float64(memory.Value)*scale >= math.MaxInt64 {
		return 0, errors.New("its memory is too large to count")
	}
	return hwmodel.Bytes(memory.Value) * hwmodel.Bytes(scale), nil
}
