package fake_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"huddle/hwmodel"
	"huddle/internal/drivertest"
	"huddle/internal/fake"
	"huddle/migrate"
	remote "huddle/migrate/fake"
)

var (
	web = hwmodel.VM{ID: "web", Name: "web-1", StartsOn: "a", VCPUs: 2, Memory: 1 << 30, Tenant: "shop", MACs: []hwmodel.MAC{{0x52, 0x54, 0xfa, 0, 0, 2}}}
	db  = hwmodel.VM{ID: "db", Name: "db-1", StartsOn: "c", VCPUs: 1, Memory: 1 << 30}
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newCluster(t *testing.T, options fake.Options) *fake.Cluster {
	var hosts []hwmodel.Host
	for _, name := range []string{"a", "b", "c"} {
		hosts = append(hosts, hwmodel.Host{Name: name, Cores: 4, SpareCores: 1, Memory: 8 << 30})
	}
	model, err := hwmodel.NewCluster(hosts, []hwmodel.VM{web, db}, nil)
	must(t, err)
	return fake.New(model, options)
}

func inProcess(t *testing.T, cluster *fake.Cluster) func(host string) fake.Driver {
	return func(host string) fake.Driver {
		driver, err := cluster.Driver(host)
		must(t, err)
		return driver
	}
}

// socketPath is short, since a test's own folder can be too long for a socket.
func socketPath(t *testing.T) string {
	dir, err := os.MkdirTemp("", "fake")
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func serve(t *testing.T, cluster *fake.Cluster, socket string) (stop func()) {
	listener, err := net.Listen("unix", socket)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	served := make(chan error)
	go func() { served <- cluster.Serve(ctx, listener); close(served) }()
	stop = func() { cancel(); must(t, <-served) }
	t.Cleanup(stop)
	return stop
}

func overSocket(t *testing.T, cluster *fake.Cluster) func(host string) fake.Driver {
	socket := socketPath(t)
	serve(t, cluster, socket)
	return func(host string) fake.Driver {
		driver := remote.Dial(socket, host)
		t.Cleanup(func() { must(t, driver.Close()) })
		return driver
	}
}

type connector func(*testing.T, *fake.Cluster) func(host string) fake.Driver

func bothWays(t *testing.T, test func(*testing.T, connector)) {
	t.Run("in process", func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, inProcess) }) })
	t.Run("over a socket", func(t *testing.T) { t.Parallel(); test(t, overSocket) })
}

func await(t testing.TB, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); check() != nil; time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited for %s: %v", what, check())
		}
	}
}

func TestKeepsTheContract(t *testing.T) {
	bothWays(t, func(t *testing.T, connect connector) {
		endless, slow := migrate.Options{Bandwidth: 1}, migrate.Options{Bandwidth: 2}
		fates := map[migrate.Options]fake.Fate{endless: {Outcome: fake.Stalls}, slow: {Takes: 4 * time.Second}}
		cluster := newCluster(t, fake.Options{MigrationTime: time.Millisecond, Fate: func(m fake.Migration) fake.Fate { return fates[m.Options] }})
		driver := connect(t, cluster)
		host := func(name string) drivertest.Host {
			return drivertest.Host{Hypervisor: driver(name), Destination: migrate.Destination{Host: name, Address: name + ".test"}}
		}
		drivertest.Run(t, drivertest.Cluster{
			Hosts: [2]drivertest.Host{host("a"), host("b")}, VM: web, Endless: endless, Slow: slow, Await: await,
			SetPaused: func(paused bool) { must(t, cluster.SetPaused(web.ID, paused)) },
		})
	})
}

func copiesOf(truth fake.Truth, vm hwmodel.VMID) string {
	var copies []string
	for _, c := range truth.Copies {
		if c.VM == vm {
			copies = append(copies, fmt.Sprint(c.State, " on ", c.Host))
		}
	}
	return strings.Join(copies, ", ")
}

func TestAFateDecidesTheOutcomeAndTheCallMayLie(t *testing.T) {
	for _, test := range []struct {
		fate      fake.Fate
		copies    string
		callFails bool
	}{
		{fake.Fate{}, "running on b", false},
		{fake.Fate{Lies: true}, "running on b", true},
		{fake.Fate{Outcome: fake.Fails}, "running on a", true},
		{fake.Fate{Outcome: fake.Fails, Lies: true}, "running on a", false},
		{fake.Fate{Outcome: fake.Strands}, "stranded on a, stranded on b", true},
	} {
		synctest.Test(t, func(t *testing.T) {
			var seen []string
			cluster := newCluster(t, fake.Options{
				Fate:    func(fake.Migration) fake.Fate { return test.fate },
				Observe: func(truth fake.Truth) { seen = append(seen, copiesOf(truth, web.ID)) },
			})
			err := inProcess(t, cluster)("a").Migrate(t.Context(), web.ID, migrate.Destination{Host: "b"}, migrate.Options{})
			synctest.Wait()
			if want := []string{"outgoing on a, incoming on b", test.copies}; !slices.Equal(seen, want) || (err != nil) != test.callFails {
				t.Errorf("%+v: saw %q and the call returned %v; want %q", test.fate, seen, err, want)
			}
		})
	}
}

func TestFailRateIsSeeded(t *testing.T) {
	outcomes := func(seed uint64) (text string) {
		synctest.Test(t, func(t *testing.T) {
			cluster := newCluster(t, fake.Options{FailRate: 0.25, Seed: seed, Observe: func(truth fake.Truth) {
				text += string(truth.Migration.Outcome)
			}})
			for range 400 {
				must(t, cluster.Move(web.ID, map[string]string{"a": "b", "b": "a"}[cluster.Truth().Placement()[web.Name]]))
				time.Sleep(2 * time.Second)
			}
		})
		return text
	}
	first := outcomes(1)
	if failed := strings.Count(first, string(fake.Fails)); failed < 70 || failed > 130 {
		t.Errorf("%d of 400 failed, want about 100", failed)
	}
	if first != outcomes(1) || first == outcomes(2) {
		t.Error("the outcomes do not follow from the seed")
	}
}

func TestADaemonThatHangsOrStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newCluster(t, fake.Options{})
		must(t, cluster.Move(web.ID, "b"))
		must(t, cluster.SetDaemon("a", fake.Hung))
		if _, err := inProcess(t, cluster)("a").Domains(t.Context()); err == nil {
			t.Error("a hung daemon answered")
		}
		if got := copiesOf(cluster.Truth(), web.ID); got != "running on b" {
			t.Errorf("after a hang, the VM is %s", got)
		}
		must(t, cluster.Move(web.ID, "c"))
		must(t, cluster.SetDaemon("c", fake.Down))
		if got := copiesOf(cluster.Truth(), web.ID); got != "running on b" {
			t.Errorf("after its target went down, the VM is %s", got)
		}
	})
}

func TestAStoppedVMKeepsItsMAC(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := newCluster(t, fake.Options{})
		driver := inProcess(t, cluster)("c")
		before := nicOf(t, driver, db.ID)
		must(t, cluster.Move(db.ID, "a"))
		must(t, cluster.Stop(db.ID))
		if got := copiesOf(cluster.Truth(), db.ID); got != "" || cluster.Send(db.ID, web.ID, 1) {
			t.Errorf("a stopped VM sends, or is %s", got)
		}
		must(t, cluster.Start(db))
		if after := nicOf(t, driver, db.ID); after.MAC != before.MAC || after.MAC == web.MACs[0] || after.Device == before.Device {
			t.Errorf("NIC was %+v, is %+v", before, after)
		}
	})
}

func TestAClientWaitsForItsMock(t *testing.T) {
	socket := socketPath(t)
	driver := remote.Dial(socket, "a")
	defer driver.Close()
	if _, err := driver.Domains(t.Context()); err == nil || !strings.Contains(err.Error(), "huddle mock") {
		t.Errorf("with no mock: %v", err)
	}
	stop := serve(t, newCluster(t, fake.Options{}), socket)
	<-driver.Changed()
	tap, err := driver.OpenTap(nicOf(t, driver, web.ID).Device)
	must(t, err)
	defer tap.Close()

	stranger := remote.Dial(socket, "z")
	defer stranger.Close()
	if _, err := stranger.Host(t.Context()); err == nil || !strings.Contains(err.Error(), `no host named "z"`) {
		t.Errorf("as an unknown host: %v", err)
	}
	stop()
	if _, _, err := tap.ZeroCopyReadPacketData(); !errors.Is(err, io.EOF) {
		t.Errorf("read after the mock stopped: %v", err)
	}
}
