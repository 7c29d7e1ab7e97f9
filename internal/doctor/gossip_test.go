package doctor

import (
	"log/slog"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"huddle/internal/config"
	"huddle/internal/gossip"
	"huddle/internal/keys"
	"huddle/internal/wire"
	"huddle/migrate/libvirt"
)

func newGossip(t *testing.T) config.Gossip {
	path := filepath.Join(t.TempDir(), "gossip.key")
	if err := keys.WriteGossip(path, keys.NewGossip()); err != nil {
		t.Fatal(err)
	}
	return config.Gossip{Bind: "127.0.0.1:0", KeyFile: keys.Source(path), Timing: config.TimingFast}
}

func member(t *testing.T, options gossip.Options, role wire.Role, name string) *gossip.Node {
	options.Meta, options.Log = wire.Meta{Role: role, Name: name}, slog.New(slog.DiscardHandler)
	node, err := gossip.Start(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Abandon() })
	return node
}

func wantFinding(t *testing.T, findings []Finding, verdict Verdict, text string) {
	t.Helper()
	for _, f := range findings {
		if f.Verdict == verdict && strings.Contains(f.Detail+" | "+f.Fix, text) && (f.Fix == "") == (verdict == OK) {
			return
		}
	}
	t.Errorf("nothing is %s with %q in %+v", verdict, text, findings)
}

func TestPeersAreFoundThroughASeedAndTwinsAreNoticed(t *testing.T) {
	settings := newGossip(t)
	brain := member(t, gossip.Options{Config: settings}, wire.Brain, "kvm1")
	settings.Seeds = []string{brain.Address()}
	for _, name := range []string{"kvm1", "kvm2", "kvm2"} {
		member(t, gossip.Options{Config: settings}, wire.Agent, name)
	}
	for len(brain.Members()) < 4 {
		time.Sleep(10 * time.Millisecond)
	}
	_, findings := checkGossip(t.Context(), wire.Agent, settings)
	wantFinding(t, findings, OK, "agent kvm1, brain kvm1, agent kvm2")
	wantFinding(t, findings, Failed, "are both named kvm2")
	if len(findings) != 2 {
		t.Errorf("got %+v", findings)
	}

	stranger := newGossip(t)
	stranger.Seeds = []string{brain.Address(), "127.0.0.1:1", "127.0.0.2:1"}
	_, findings = checkGossip(t.Context(), wire.Agent, stranger)
	wantFinding(t, findings, Failed, "does not share this key | copy gossip.key")
	wantFinding(t, findings, Warning, "127.0.0.1:1, which is this host")
	wantFinding(t, findings, Failed, "connection refused | start Huddle there")
}

func TestAPeerWithAnotherKeyIsNotTakenForABlockedPort(t *testing.T) {
	node := member(t, gossip.Options{Config: newGossip(t)}, wire.Agent, "kvm2")
	peer := gossip.Peer{Meta: node.Self().Meta, Address: netip.MustParseAddrPort(node.Address())}
	finding := checkPeer(t.Context(), gossip.Probe{Keys: keys.NewGossip()}, peer)
	wantFinding(t, []Finding{finding}, Failed, "does not share this key | copy gossip.key")
}

func TestBlockedUDPIsToldFromBlockedTCP(t *testing.T) {
	settings := newGossip(t)
	mute := member(t, gossip.Options{Config: settings, Reachable: func(netip.AddrPort) bool { return false }}, wire.Agent, "kvm2")
	settings.Seeds = []string{mute.Address()}
	_, findings := checkGossip(t.Context(), wire.Agent, settings)
	wantFinding(t, findings, Failed, "over udp: no answer | open port")
	wantFinding(t, findings, Warning, "no brain")
}

func TestEachFaultOfAMigrationPathHasItsOwnFix(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	settings := libvirt.Config{Port: listener.Addr().(*net.TCPAddr).Port}
	path := func(address string) []Finding {
		return []Finding{checkPath(t.Context(), settings, gossip.Peer{Meta: wire.Meta{MigrationAddress: address}})}
	}
	wantFinding(t, path("127.0.0.1"), Warning, "no login was tried")
	wantFinding(t, path("kvm2/?command=sh"), Failed, "set migration.address there")
	listener.Close()
	wantFinding(t, path("127.0.0.1"), Failed, "connection refused | there: systemctl enable --now libvirtd-tls.socket")
}

func TestALocalFolderDoesNotPassForSharedStorage(t *testing.T) {
	wantFinding(t, checkSharedPaths([]string{"/dev/shm"}), Warning, "this host's own tmpfs")
}
