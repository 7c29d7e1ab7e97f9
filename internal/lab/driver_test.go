//go:build lab

package lab_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/drivertest"
	"huddle/internal/lab"
	"huddle/migrate"
	"huddle/migrate/libvirt"
)

func driverFor(t testing.TB, host *lab.Host, config libvirt.Config) drivertest.Host {
	config.Socket = host.Socket()
	driver := libvirt.New(config)
	t.Cleanup(func() { _ = driver.Close() })
	return drivertest.Host{Hypervisor: driver, Destination: migrate.Destination{Host: host.Name, Address: host.Address(lab.MigrationNetwork)}}
}

func awaitDomain(t *testing.T, host drivertest.Host, g *lab.Guest, what string, holds func(migrate.Domain) bool) (found migrate.Domain) {
	t.Helper()
	lab.Await(t, g.Name+" to show "+what, func() error {
		domains, err := host.Domains(t.Context())
		i := slices.IndexFunc(domains, func(d migrate.Domain) bool { return d.ID == g.ID && holds(d) })
		if i < 0 {
			return fmt.Errorf("%+v, %w", domains, err)
		}
		found = domains[i]
		return nil
	})
	return found
}

func isMovable(d migrate.Domain) bool { return d.CheckMovable() == nil }

func unmovableFor(reason string) func(migrate.Domain) bool {
	return func(d migrate.Domain) bool { return strings.Contains(d.Unmovable, reason) }
}

func TestLabLibvirtKeepsTheContract(t *testing.T) {
	l := sharedLab(t)
	home := l.Hosts[0]
	g := l.Boot(t, lab.Spec{Name: "contract", On: home, Metadata: `<placement xmlns="urn:huddle:1"><tenant>shop</tenant></placement>`})[0]
	home.Virsh(t, "autostart", g.Name)
	tcp := libvirt.Config{Transport: "tcp"}
	drivertest.Run(t, drivertest.Cluster{
		Hosts:   [2]drivertest.Host{driverFor(t, home, tcp), driverFor(t, l.Hosts[1], tcp)},
		VM:      hwmodel.VM{ID: g.ID, Name: g.Name, VCPUs: 1, Memory: lab.GuestMemory, Tenant: "shop", MACs: []hwmodel.MAC{g.MAC}},
		Endless: migrate.Options{Bandwidth: 1},
		Slow:    migrate.Options{Bandwidth: slowBandwidth, AutoConverge: true},
		SetPaused: func(paused bool) {
			home.Virsh(t, map[bool]string{true: "suspend", false: "resume"}[paused], g.Name)
		},
		Await: lab.Await,
	})
	if defined := l.Hosts[1].Virsh(t, "list", "--all", "--name"); defined != "" {
		t.Errorf("the host that it left still defines %q", defined)
	}
}

// slowBandwidth makes a migration last about eight seconds.
const slowBandwidth = 10 << 20

func TestLabDriverFollowsADomain(t *testing.T) {
	l := sharedLab(t)
	home := l.Hosts[0]
	g := l.Boot(t, lab.Spec{Name: "followed", On: home, Disk: l.Disk(t, l.SharedDir(), "followed")})[0]
	config := libvirt.Config{Transport: "tcp", SharedPaths: []string{l.SharedDir()}}
	source, target := driverFor(t, home, config), driverFor(t, l.Hosts[1], config)
	refused := func(t *testing.T) {
		t.Helper()
		if err := source.Migrate(t.Context(), g.ID, target.Destination, migrate.Options{}); !errors.Is(err, migrate.ErrRefused) {
			t.Fatalf("migration: %v, want it refused", err)
		}
	}

	t.Run("a like host offers all that it needs", func(t *testing.T) {
		host, err := target.Host(t.Context())
		must(t, err)
		needs := awaitDomain(t, source, g, "as movable", isMovable).Needs.List()
		t.Logf("needs %q; %d traits on offer, in %d bytes", needs, len(host.Offers.List()), len(host.Offers))
		// These drivers run outside the hosts' namespaces, where the bridge cannot be seen.
		lacking := slices.DeleteFunc(slices.Clone(needs), func(need string) bool { return slices.Contains(host.Offers.List(), need) })
		if len(needs) < 4 || len(slices.DeleteFunc(lacking, func(need string) bool { return need == "bridge "+lab.Bridge })) > 0 {
			t.Errorf("of %q, the target lacks %q", needs, lacking)
		}
		if !slices.Contains(host.Offers.List(), "emulated CPU feature sse2") {
			t.Errorf("the features of the host's CPU model are not spelled out: %q", host.Offers)
		}
	})
	t.Run("metadata", func(t *testing.T) {
		set := func(xml string) {
			home.Virsh(t, "metadata", g.Name, "urn:huddle:1", "--key", "huddle", "--live", "--config", "--set", xml)
		}
		set(`<placement><rule kind="separate"><vm>db-*</vm></rule></placement>`)
		awaitDomain(t, source, g, "its wrong rule", unmovableFor(`unknown kind of rule "separate"`))
		refused(t)
		set(`<placement><tenant>shop</tenant><rule kind="apart"><vm>db-*</vm></rule></placement>`)
		if d := awaitDomain(t, source, g, "as movable", isMovable); d.Tenant != "shop" || fmt.Sprint(d.Rules) != "[apart [db-*]]" {
			t.Errorf("tenant %q, rules %v", d.Tenant, d.Rules)
		}
	})
	t.Run("snapshots", func(t *testing.T) {
		home.Virsh(t, "snapshot-create-as", g.Name, "before", "--memspec", home.Dir+"/memory", "--diskspec", "vda,snapshot=no")
		refused(t)
		awaitDomain(t, source, g, "its snapshot", unmovableFor("it has snapshots"))
		home.Virsh(t, "snapshot-delete", g.Name, "before", "--metadata")
		awaitDomain(t, source, g, "as movable", isMovable)
	})
	t.Run("another job is neither joined nor aborted", func(t *testing.T) {
		home.Virsh(t, "backup-begin", g.Name, l.File(t, fmt.Sprintf(`<domainbackup mode="pull">
			<server transport="unix" socket="%[1]s/backup.sock"/>
			<disks><disk name="vda" type="file"><scratch file="%[1]s/scratch"/></disk></disks></domainbackup>`, home.Dir)))
		refused(t)
		must(t, source.Abort(t.Context(), g.ID))
		awaitDomain(t, source, g, "its backup", unmovableFor("a backup job is running"))
		home.Virsh(t, "domjobabort", g.Name)
		awaitDomain(t, source, g, "as movable", isMovable)
	})
	t.Run("a daemon that hangs and restarts", func(t *testing.T) {
		must(t, home.Libvirtd.Signal("STOP"))
		ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
		defer cancel()
		_, err := source.Domains(ctx)
		home.RestartLibvirtd(t)
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("call to a hung daemon: %v", err)
		}
		awaitDomain(t, source, g, "as movable", isMovable)
	})
	t.Run("NICs", func(t *testing.T) {
		nics := []string{
			`<interface type="network"><source network="lan"/>`,
			`<interface type="direct"><source dev="management" mode="bridge"/>`,
			`<interface type="network"><source network="island"/>`,
		}
		for name, body := range map[string]string{"lan": `<forward mode="bridge"/><bridge name="br0"/>`, "island": `<forward mode="open"/><ip address="10.99.9.1"/><dns enable="no"/>`} {
			home.Virsh(t, "net-create", l.File(t, "<network><name>"+name+"</name>"+body+"</network>"))
			defer home.Virsh(t, "net-destroy", name)
		}
		for _, nic := range nics {
			home.Virsh(t, "attach-device", g.Name, l.File(t, nic+`<model type="virtio"/><rom enabled="no"/></interface>`))
		}
		d := awaitDomain(t, source, g, "its new NICs", func(d migrate.Domain) bool { return len(d.NICs) == 1+len(nics) })
		for i, nic := range d.NICs {
			if nic.Device == "" || nic.Blind != "" || nic.Reversed != (i == 2) {
				t.Errorf("NIC %d = %+v", i, nic)
			}
		}
		if needs := d.Needs.List(); !slices.Contains(needs, "network lan") || !slices.Contains(needs, "interface management") {
			t.Errorf("needs = %q", needs)
		}
		if want := "the network island ends at its host, and is not in libvirt.shared_networks"; d.Unmovable != want {
			t.Errorf("unmovable = %q, want %q", d.Unmovable, want)
		}
	})
}
