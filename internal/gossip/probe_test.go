package gossip

import (
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"huddle/internal/keys"
	"huddle/internal/wire"
)

func TestAProbeListsMembersAndLeavesNoTrace(t *testing.T) {
	t.Parallel()
	shared, said := keys.NewGossip(), &journal{}
	settings := options(wire.Brain, "brain", keyFile(t, shared))
	settings.Log = slog.New(slog.NewTextHandler(said, &slog.HandlerOptions{Level: slog.LevelDebug}))
	brain := start(t, settings)
	agent := start(t, options(wire.Agent, "kvm1", settings.Config.KeyFile, brain.Address()))
	awaitMembers(t, 2, brain, agent)

	probe := Probe{Keys: shared}
	peers, err := probe.Peers(t.Context(), brain.Address())
	if err != nil || len(peers) != 2 {
		t.Fatalf("got %v, %v", peers, err)
	}
	for _, peer := range peers {
		if err := probe.Ping(peer.Address); err != nil {
			t.Errorf("%s: %v", peer.Name, err)
		}
	}
	if brain.list.NumMembers() != 2 || said.has("probe-") {
		t.Error("the probe became a member")
	}

	for _, stranger := range []Probe{{}, {Keys: keys.NewGossip()}} {
		if _, err := stranger.Peers(t.Context(), brain.Address()); !errors.Is(err, ErrOtherKey) {
			t.Errorf("with %v: %v", stranger.Keys, err)
		}
	}
	if _, err := probe.Peers(t.Context(), "127.0.0.1:1"); err == nil || !strings.HasSuffix(err.Error(), "connection refused") {
		t.Errorf("a closed port gave %v", err)
	}
	if probe.Ping(netip.MustParseAddrPort("127.0.0.1:1")) == nil {
		t.Error("a closed port answered a ping")
	}
}
