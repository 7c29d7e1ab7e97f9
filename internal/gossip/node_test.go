package gossip

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"huddle/internal/config"
	"huddle/internal/input"
	"huddle/internal/keys"
	"huddle/internal/wire"
)

type journal struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *journal) Write(line []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(line)
}

func (j *journal) has(text string) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return strings.Contains(j.text.String(), text)
}

func keyFile(t *testing.T, shared ...keys.Gossip) keys.Source {
	path := filepath.Join(t.TempDir(), "gossip.key")
	if err := keys.WriteGossip(path, slices.Concat(shared...)); err != nil {
		t.Fatal(err)
	}
	return keys.Source(path)
}

func options(role wire.Role, name string, key keys.Source, seeds ...string) Options {
	return Options{
		Config: config.Gossip{Bind: "127.0.0.1:0", Seeds: seeds, KeyFile: key, Timing: config.TimingFast},
		Meta:   wire.Meta{Role: role, Name: name}, Log: slog.New(slog.DiscardHandler),
	}
}

func start(t *testing.T, options Options) *Node {
	node, err := Start(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Abandon() })
	return node
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened:", what)
		}
	}
}

func awaitMembers(t *testing.T, want int, nodes ...*Node) {
	t.Helper()
	for _, node := range nodes {
		await(t, fmt.Sprint(node.Self().ID, " sees ", want), func() bool { return len(node.Members()) == want })
	}
}

func exchange(t *testing.T, from, to *Node, message []byte) {
	t.Helper()
	from.Send(to.Self().ID, message)
	await(t, "the message arrives", func() bool { return len(to.Inbox()) > 0 })
	if got := <-to.Inbox(); !bytes.Equal(got, message) {
		t.Fatalf("sent %d bytes, and %d others came", len(message), len(got))
	}
}

func TestOneSeedJoinsAllAndTwinsAreBothSeen(t *testing.T) {
	t.Parallel()
	key := keyFile(t, keys.NewGossip())
	brain := start(t, options(wire.Brain, "kvm1", key))
	one, twin := start(t, options(wire.Agent, "kvm1", key, brain.Address())), start(t, options(wire.Agent, "kvm1", key, brain.Address()))
	awaitMembers(t, 3, brain, one, twin)
	exchange(t, one, twin, []byte("hello"))
	exchange(t, brain, one, bytes.Repeat([]byte{7}, wire.MaxMessage))

	one.Announce(wire.Meta{Cores: 12})
	await(t, "the brain hears of the cores", func() bool {
		return slices.ContainsFunc(brain.Members(), func(m wire.Member) bool { return m.ID == one.Self().ID && m.Cores == 12 && m.Compatible() })
	})

	twin.Send(brain.Self().ID, []byte("last words"))
	if err := twin.Close(); err != nil {
		t.Fatal(err)
	}
	await(t, "the last words arrive", func() bool { return len(brain.Inbox()) == 1 })
	awaitMembers(t, 2, brain, one)
}

func TestASeedThatIsNotThereYetIsRetriedAndLogged(t *testing.T) {
	t.Parallel()
	key := keyFile(t, keys.NewGossip())
	brain := start(t, options(wire.Brain, "brain", key))
	var up atomic.Bool
	var said journal
	early := options(wire.Agent, "kvm1", key, brain.Address())
	early.Log, early.Reachable = slog.New(slog.NewTextHandler(&said, nil)), func(netip.AddrPort) bool { return up.Load() }
	agent := start(t, early)
	await(t, "the log names the seed", func() bool { return said.has("cannot join a seed yet") && said.has(brain.Address()) })
	up.Store(true)
	awaitMembers(t, 2, agent, brain)
}

func TestHalvesRejoinWithoutSeeds(t *testing.T) {
	t.Parallel()
	key := keyFile(t, keys.NewGossip())
	var cut atomic.Bool
	a := options(wire.Brain, "brain", key)
	a.Reachable = func(netip.AddrPort) bool { return !cut.Load() }
	brain := start(t, a)
	b := options(wire.Agent, "kvm1", key, brain.Address())
	b.Reachable = a.Reachable
	agent := start(t, b)
	awaitMembers(t, 2, brain, agent)
	b.Config.Seeds = nil
	if _, err := agent.Reload(b.Config); err != nil {
		t.Fatal(err)
	}
	cut.Store(true)
	awaitMembers(t, 1, brain, agent)
	cut.Store(false)
	awaitMembers(t, 2, brain, agent)
}

func TestAMemberThatRestartsUnnoticedIsFoundByItsAnswerToAPing(t *testing.T) {
	t.Parallel()
	agent := start(t, options(wire.Agent, "kvm1", ""))
	brain := start(t, options(wire.Brain, "brain", "", agent.Address()))
	awaitMembers(t, 2, agent, brain)
	seen, pinged := newRoster(agent.Self(), agent.log), brain.list.LocalNode()
	for _, node := range agent.list.Members() {
		seen.NotifyJoin(node)
	}
	if seen.NotifyPingComplete(pinged, 0, brain.roster.AckPayload()); seen.takeBehind().IsValid() {
		t.Error("a member that knows everyone is taken to be behind")
	}
	restarted := newRoster(brain.Self(), brain.log)
	restarted.NotifyJoin(pinged)
	if seen.NotifyPingComplete(pinged, 0, restarted.AckPayload()); seen.takeBehind() != brain.address {
		t.Error("a member that knows only itself is not looked up")
	}
}

func TestKeysRotateAndTheOldKeyIsThenRefused(t *testing.T) {
	t.Parallel()
	old, older, fresh := keys.NewGossip(), keys.NewGossip(), keys.NewGossip()
	first := options(wire.Brain, "brain", keyFile(t, old, older))
	brain := start(t, first)
	agent := start(t, options(wire.Agent, "kvm1", first.Config.KeyFile, brain.Address()))
	awaitMembers(t, 2, brain, agent)
	for _, step := range []keys.Source{keyFile(t, old, fresh, older), keyFile(t, fresh, old, older), keyFile(t, fresh)} {
		for _, node := range []*Node{brain, agent} {
			first.Config.KeyFile = step
			if restart, err := node.Reload(first.Config); err != nil || restart != nil {
				t.Fatal(restart, err)
			}
			exchange(t, brain, agent, []byte("down"))
			exchange(t, agent, brain, []byte("up"))
		}
	}
	for _, key := range []keys.Source{keyFile(t, old), keyFile(t, older), ""} {
		var said journal
		stale := options(wire.Agent, "kvm2", key, brain.Address())
		stale.Log = slog.New(slog.NewTextHandler(&said, nil))
		outsider := start(t, stale)
		await(t, "the log blames the key", func() bool { return said.has("same gossip.key_file") })
		if len(outsider.Members()) != 1 || len(brain.Members()) > 2 {
			t.Fatal("a member joined without the key")
		}
	}
}

func TestReloadKeepsTheKeysAfterAnErrorAndNamesWhatNeedsARestart(t *testing.T) {
	t.Parallel()
	first := options(wire.Agent, "kvm1", keyFile(t, keys.NewGossip()))
	node := start(t, first)
	next := first.Config
	next.Bind, next.Timing = "127.0.0.2:0", config.TimingLAN
	if restart, err := node.Reload(next); err != nil || !slices.Equal(restart, []string{"gossip.bind", "gossip.timing"}) {
		t.Error(restart, err)
	}
	if err := os.WriteFile(string(next.KeyFile), []byte("half a k"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := node.Reload(next); !input.IsWrong(err) || len(node.keyring.GetKeys()) != 1 {
		t.Error(err)
	}
}
