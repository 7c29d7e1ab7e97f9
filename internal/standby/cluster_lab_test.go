//go:build lab

package standby

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/clusterfile"
	"huddle/internal/fake"
	"huddle/internal/setup"
	"huddle/internal/store/etcdtest"
)

// Each of the pairs talks across two hosts, so one move a pair is all that is needed.
const pairs = 3

var hosts = []string{"kvm1", "kvm2"}

type cluster struct {
	t      testing.TB
	dir    string
	binary string
	etcd   *etcdtest.Server
	mock   *fake.Cluster
	seeds  map[string]string // by brain

	mu    sync.Mutex
	begun []fake.Migration
}

type brain struct {
	*client.Client
	name    string
	process *exec.Cmd
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened:", what)
		}
	}
}

// newCluster starts etcd, the mock and the agents. The first migration takes as long as it is told.
func newCluster(t testing.TB, firstTakes time.Duration) *cluster {
	// A short name, since sockets live in it.
	dir, err := os.MkdirTemp("", "standby")
	check(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	c := &cluster{t: t, dir: dir, binary: filepath.Join(dir, "huddle"), etcd: etcdtest.Start(t)}
	c.seeds = map[string]string{"first": etcdtest.FreeAddress(t), "second": etcdtest.FreeAddress(t)}
	if out, err := exec.Command("go", "build", "-o", c.binary, "huddle/cmd/huddle").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	_, err = setup.Init(setup.Options{Dir: dir, Address: "127.0.0.1"})
	check(t, err)

	c.mock = fake.New(c.model(), fake.Options{Fate: func(m fake.Migration) fake.Fate {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.begun = append(c.begun, m); len(c.begun) == 1 {
			return fake.Fate{Takes: firstTakes}
		}
		return fake.Fate{}
	}})
	listener, err := net.Listen("unix", filepath.Join(dir, "mock.sock"))
	check(t, err)
	go func() { _ = c.mock.Serve(t.Context(), listener) }()
	for _, host := range hosts {
		c.start("agent", host, fmt.Sprintf(`driver = "fake"
			brain_key_file = "brain.pub"
			report_interval = "500ms"
			fake.socket = "mock.sock"
			%s`, c.gossip("127.0.0.1:0")))
	}
	return c
}

func (c *cluster) model() *hwmodel.Cluster {
	var text strings.Builder
	for _, host := range hosts {
		fmt.Fprintf(&text, "[[host]]\nname = %q\ncores = 8\nspare_cores = 9\nmemory = \"64GiB\"\n", host)
		for pair := range pairs {
			fmt.Fprintf(&text, "[[vm]]\nname = %q\nhost = %q\nvcpus = 1\nmemory = \"1GiB\"\n", vmName(host, pair), host)
		}
	}
	model, err := clusterfile.Read("cluster.toml", strings.NewReader(text.String()))
	check(c.t, err)
	return model
}

func vmName(firstHost string, pair int) string { return fmt.Sprintf("pair%d-%s", pair, firstHost) }

func (c *cluster) talk() {
	go func() {
		for c.t.Context().Err() == nil {
			for pair := range pairs {
				c.mock.Send(clusterfile.IDOf(vmName(hosts[0], pair)), clusterfile.IDOf(vmName(hosts[1], pair)), 200<<20)
			}
			time.Sleep(100 * time.Millisecond)
		}
	}()
}

func (c *cluster) gossip(bind string) string {
	return fmt.Sprintf("[gossip]\nbind = %q\nseeds = [%q, %q]\nkey_file = \"gossip.key\"\n", bind, c.seeds["first"], c.seeds["second"])
}

func (c *cluster) start(role, name, config string) *exec.Cmd {
	path := filepath.Join(c.dir, name)
	check(c.t, os.WriteFile(path+".toml", fmt.Appendf(nil, "name = %q\nstate_dir = %[1]q\n%s", name, config), 0o600))
	log, err := os.CreateTemp(c.dir, name+".log")
	check(c.t, err)
	defer log.Close()
	process := exec.Command(c.binary, role, "--config", path+".toml")
	process.Stdout, process.Stderr = log, log
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(c.t, process.Start())
	c.t.Cleanup(func() {
		_ = process.Process.Kill()
		_ = process.Wait()
		if said, _ := os.ReadFile(log.Name()); c.t.Failed() {
			c.t.Logf("%s said:\n%s", name, said)
		}
	})
	return process
}

func (c *cluster) startBrain(name, store string) *brain {
	b := &brain{name: name, process: c.start("brain", name, fmt.Sprintf(`mode = "automatic"
		interval = "1s"
		signing_key_file = "brain.key"
		store = %q
		etcd.endpoints = [%q]
		api = {socket = "%s.sock", listen = ""}
		moves.per_cluster = 1
		%s`, store, c.etcd.URL, name, c.gossip(c.seeds[name])))}
	var err error
	b.Client, err = client.New(client.Target{Socket: filepath.Join(c.dir, name+".sock")})
	check(c.t, err)
	return b
}

func (c *cluster) awaitStatus(b *brain, what string, holds func(api.Status) bool) {
	c.t.Helper()
	await(c.t, b.name+" "+what, func() bool {
		status, err := b.Status(c.t.Context())
		return err == nil && holds(status)
	})
}

func (c *cluster) awaitLeading(b *brain) {
	c.t.Helper()
	c.awaitStatus(b, "leads", func(s api.Status) bool { return s.Leading })
}

func (c *cluster) awaitStandingBy(b, leader *brain) {
	c.t.Helper()
	c.awaitStatus(b, "stands by", func(s api.Status) bool { return !s.Leading && s.Leader == leader.name })
}

// inMidMigration starts a leader and a standby, and returns once the first migration has begun.
func (c *cluster) inMidMigration() (leader, standby *brain) {
	leader = c.startBrain("first", "etcd")
	c.awaitLeading(leader)
	standby = c.startBrain("second", "etcd")
	c.awaitStandingBy(standby, leader)
	c.talk()
	await(c.t, "a migration begins", func() bool { return len(c.migrations()) > 0 })
	return leader, standby
}

func (c *cluster) migrations() []fake.Migration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.begun
}

// wantEachMoveOnce waits for the work to end, and holds the brain's history against the mock's.
func (c *cluster) wantEachMoveOnce(leader *brain) {
	c.t.Helper()
	await(c.t, "every pair is together", func() bool {
		placement, together := c.mock.Truth().Placement(), true
		for pair := range pairs {
			together = together && placement[vmName(hosts[0], pair)] == placement[vmName(hosts[1], pair)]
		}
		return together
	})
	c.awaitStatus(leader, "comes to rest", func(s api.Status) bool { return s.Leading && s.Moves.Running+s.Moves.Waiting == 0 })
	history, err := leader.History(c.t.Context(), 100)
	check(c.t, err)
	begun := c.migrations()
	if len(begun) != pairs {
		c.t.Errorf("%d migrations began for %d pairs: %+v", len(begun), pairs, begun)
	}
	for _, migration := range begun {
		told := 0
		for _, move := range history {
			if move.UUID == migration.VM && move.From == migration.From && move.To == migration.To && move.State == api.Done {
				told++
			}
		}
		if told != 1 {
			c.t.Errorf("the history tells %d times of %+v: %+v", told, migration, history)
		}
	}
}
