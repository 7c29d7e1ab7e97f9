package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"huddle/internal/keys"
)

// daemon is a huddle process whose output goes to a file.
type daemon struct {
	*testing.T
	cmd *exec.Cmd
	log string
}

func startDaemon(t *testing.T, dir, name string, args ...string) *daemon {
	d := &daemon{t, exec.Command("huddle", args...), filepath.Join(dir, name+".log")}
	out, err := os.Create(d.log)
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	d.cmd.Dir, d.cmd.Stdout, d.cmd.Stderr = dir, out, out
	if err := d.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := errors.Join(d.cmd.Process.Signal(syscall.SIGTERM), d.cmd.Wait()); err != nil || t.Failed() {
			t.Errorf("%s ended with %v, and had said:\n%s", name, err, d.output())
		}
	})
	return d
}

func (d *daemon) output() string {
	text, _ := os.ReadFile(d.log)
	return string(text)
}

func (d *daemon) awaitText(pattern string, read func() string) (lastGroup string) {
	d.Helper()
	wanted := regexp.MustCompile(pattern)
	for deadline := time.Now().Add(2 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if match := wanted.FindStringSubmatch(read()); match != nil {
			return match[len(match)-1]
		}
	}
	d.Fatalf("never saw %q in:\n%s", pattern, read())
	return ""
}

func (d *daemon) says(pattern string) string {
	d.Helper()
	return d.awaitText(pattern, d.output)
}

func (d *daemon) serves(url, pattern string) {
	d.Helper()
	d.awaitText(pattern, func() string {
		response, err := http.Get(url)
		if err != nil {
			return err.Error()
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return string(body)
	})
}

const (
	processesGossip = "[gossip]\nbind = '127.0.0.1:0'\nkey_file = 'gossip.key'\ntiming = 'fast'\n"
	processesBrain  = "name = 'brain'\nmode = 'automatic'\npolicy = 'crep'\ninterval = '200ms'\nmove_cost = '1kB'\n" +
		"signing_key_file = 'brain.key'\nstate_dir = 'brain'\n[[rule]]\nkind = 'pin'\nvms = ['db']\n[api]\nsocket = ''\nlisten = ''\n" + processesGossip
	processesAgent = "name = '%[1]s'\ndriver = 'fake'\nstate_dir = '%[1]s'\nbrain_key_file = 'brain.pub'\nreport_interval = '200ms'\n%[2]s\n" +
		"[fake]\nsocket = 'mock.sock'\n[metrics]\nlisten = '127.0.0.1:0'\n" + processesGossip + "seeds = ['%[3]s']\n"
	processesHost = "[[host]]\nname = '%[1]s'\ncores = 2\nspare_cores = 3\nmemory = '8GiB'\n[[vm]]\nname = '%[2]s'\nhost = '%[1]s'\nvcpus = 1\nmemory = '1GiB'\n"
)

func TestMockAgentsAndBrainWorkAsSeparateProcessesAndReload(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	signing, public := keys.NewSigning()
	if err := errors.Join(
		keys.WriteGossip(dir+"/gossip.key", keys.NewGossip()), keys.WriteSigning(dir+"/brain.key", signing), keys.WritePublic(dir+"/brain.pub", public),
	); err != nil {
		t.Fatal(err)
	}
	write("cluster.toml", fmt.Sprintf(processesHost, "kvm1", "web")+fmt.Sprintf(processesHost, "kvm2", "db"))
	write("trace.csv", "time,src,dst,bytes\n0,web,db,4000\n0.1,db,web,5000\n")
	write("brain.toml", processesBrain)
	brain := startDaemon(t, dir, "brain", "brain", "--config", "brain.toml")
	seed := brain.says(`gossip is listening address=(\S+)\s`)
	write("kvm1.toml", fmt.Sprintf(processesAgent, "kvm1", "accept_orders = false", seed))
	write("kvm2.toml", fmt.Sprintf(processesAgent, "kvm2", "", seed))
	kvm1, kvm2 := startDaemon(t, dir, "kvm1", "agent", "--config", "kvm1.toml"), startDaemon(t, dir, "kvm2", "agent", "--config", "kvm2.toml")
	routes := "http://" + kvm1.says(`healthz address=(\S+)\s`)
	kvm1.says(`waiting for the hypervisor.*mock\.sock`)
	kvm1.serves(routes+"/healthz", "cannot read the hypervisor")

	mock := startDaemon(t, dir, "mock", "mock", "--cluster", "cluster.toml", "--trace", "trace.csv", "--loop", "--socket", "mock.sock", "--migration-time", "200ms")
	kvm1.serves(routes+"/healthz", "^ok")
	kvm1.serves(routes+"/metrics", `huddle_agent_captured_bytes_total [1-9]\d{4}`)

	reload := func(text string) {
		write("kvm1.toml", text)
		if err := kvm1.cmd.Process.Signal(syscall.SIGHUP); err != nil {
			t.Fatal(err)
		}
	}
	reload(fmt.Sprintf(processesAgent, "kvm1", "accept_order = true", seed))
	kvm1.says(`old config stays.*line 6: accept_order`)
	if strings.Contains(mock.output(), "migrated") {
		t.Fatal("a VM left a host that takes no orders")
	}
	reload(fmt.Sprintf(processesAgent, "renamed", "", seed))
	kvm1.says(`only at a restart keys="name, state_dir"`)
	mock.says("migrated web from kvm1 to kvm2")
	kvm2.says("an order ended kind=welcome vm=web")
	kvm1.serves(routes+"/metrics", `huddle_agent_vms 0`)

	secret, _ := os.ReadFile(dir + "/gossip.key")
	if strings.Contains(brain.output()+kvm1.output(), string(secret[:20])) {
		t.Error("the gossip key is in a log")
	}
}
