package agent

import (
	"net/netip"
	"slices"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/config/agentconfig"
	"huddle/internal/units"
	"huddle/migrate"
)

func TestRoomFollowsFromTheHardwareAndTheConfig(t *testing.T) {
	const gib = 1 << 30
	metal, mock := migrate.Host{CPUs: 32, Memory: 200 * gib}, migrate.Host{CPUs: 17, Memory: 8 * gib, Cores: 8, SpareCores: 9}
	for _, c := range []struct {
		settings     agentconfig.Host
		host         migrate.Host
		cores, spare hwmodel.Cores
		memory       hwmodel.Bytes
	}{
		{agentconfig.Host{Overcommit: 4}, metal, 63, 65, 190 * gib},
		{agentconfig.Host{Overcommit: 1.5, MemoryReserve: new(units.Size(0))}, metal, 23, 25, 200 * gib},
		{agentconfig.Host{Overcommit: 4, Cores: new(hwmodel.Cores(100))}, metal, 100, 28, 190 * gib},
		{agentconfig.Host{Overcommit: 4, Cores: new(hwmodel.Cores(200))}, metal, 200, 0, 190 * gib},
		{agentconfig.Host{Overcommit: 4, SpareCores: new(hwmodel.Cores(0))}, metal, 128, 0, 190 * gib},
		{agentconfig.Host{Overcommit: 4, Cores: new(hwmodel.Cores(2)), SpareCores: new(hwmodel.Cores(3))}, metal, 2, 3, 190 * gib},
		{agentconfig.Host{Overcommit: 0.5}, migrate.Host{CPUs: 1, Memory: gib}, 1, 0, 0},
		{agentconfig.Host{Overcommit: 4}, mock, 8, 9, 8 * gib},
	} {
		got := describeHost(&agentconfig.Config{Host: c.settings}, c.host, nil, nil)
		if got.Cores != c.cores || got.SpareCores != c.spare || got.Memory != c.memory {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestAVMIsDescribedWithItsBlindNICsAndExtraAddresses(t *testing.T) {
	one, two := netip.MustParseAddr("10.0.0.1"), netip.MustParseAddr("10.0.0.2")
	vm := describeVM(&migrate.Domain{ID: "uuid", Name: "db", VCPUs: 1, State: migrate.Running, NICs: []hwmodel.NIC{
		{MAC: macOf(1), Device: "vnet0", IPs: []netip.Addr{two}}, {MAC: macOf(2), Blind: "SR-IOV"},
	}}, []agentconfig.VM{{Name: "db", IPs: []netip.Addr{two}}, {Name: "uuid", IPs: []netip.Addr{one}}, {Name: "web", IPs: []netip.Addr{two.Next()}}}, nil)
	if !slices.Equal(vm.IPs, []netip.Addr{one, two}) || !slices.Equal(vm.Blind, []string{"52:54:00:00:00:02: SR-IOV"}) || len(vm.MACs) != 2 {
		t.Errorf("%+v", vm)
	}
}
