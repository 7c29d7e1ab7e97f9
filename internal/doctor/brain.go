package doctor

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/keys"
	"huddle/internal/wire"
)

func (e examination) examineBrain(ctx context.Context, path string) []Finding {
	brain, err := brainconfig.Load(path, false)
	if err != nil {
		return []Finding{unloadable(path, err)}
	}
	findings := e.withServiceRights(ctx, wire.Brain, path, nil, func() []Finding {
		return slices.Concat([]Finding{Config.ok("%s: the brain %s, in mode %s", path, brain.Name, brain.Mode)},
			checkSecret(brain.Gossip.KeyFile), checkSecret(brain.SigningKeyFile), checkSecret(keys.Source(brain.API.TokenFile)))
	})
	if e.wants(Gossip) {
		_, heard := checkGossip(ctx, wire.Brain, brain.Gossip)
		findings = append(findings, heard...)
	}
	if e.wants(Brain) && brain.Store == brainconfig.StoreEtcd {
		findings = append(findings, checkEtcd(ctx, brain))
	}
	if e.wants(Brain) && brain.API.Socket != "" {
		findings = append(findings, askBrain(ctx, brain.API.Socket)...)
	}
	return findings
}

func checkEtcd(ctx context.Context, brain *brainconfig.Config) Finding {
	const fix = "start etcd, or correct the [etcd] section; until then nothing moves"
	shared, err := brain.OpenStore(slog.New(slog.DiscardHandler))
	if err != nil {
		return Brain.failed(err.Error(), fix)
	}
	defer shared.Close()
	if _, err := shared.Leader(ctx); err != nil {
		return Brain.failed(err.Error(), fix)
	}
	return Brain.ok("etcd answers")
}

func askBrain(ctx context.Context, socket string) []Finding {
	const fix = "systemctl enable --now huddle-brain; if it does not stay up, read 'journalctl -u huddle-brain'"
	if _, err := os.Stat(socket); os.IsNotExist(err) {
		return []Finding{Brain.warning("no brain is running at "+socket, fix)}
	}
	var status api.Status
	brain, err := client.New(client.Target{Socket: socket})
	if err == nil {
		status, err = brain.Status(ctx)
	}
	if err != nil {
		return []Finding{Brain.failed(err.Error(), fix)}
	}
	if !status.Leading {
		return []Finding{Brain.ok("%s is standing by", status.Brain)}
	}
	findings := []Finding{Brain.ok("%s leads, and sees %d hosts with %d VMs", status.Brain, len(status.Hosts), status.VMs)}
	var alerts []string
	for _, alert := range status.Alerts {
		alerts = append(alerts, string(alert.Kind))
	}
	if len(alerts) > 0 {
		findings = append(findings, Brain.warning(fmt.Sprint("it has alerts: ", some(slices.Compact(alerts))), "read them with 'huddle status'"))
	}
	return findings
}

// checkKeyPair catches a host on which `huddle init` ran again, whose agent would refuse every order.
func checkKeyPair(paths []string) []Finding {
	var agent *agentconfig.Config
	var brain *brainconfig.Config
	for _, path := range paths {
		if roleOf(path) == wire.Brain {
			brain, _ = brainconfig.Load(path, false)
		} else {
			agent, _ = agentconfig.Load(path)
		}
	}
	if agent == nil || brain == nil || brain.SigningKey == nil || len(agent.BrainKeys) == 0 {
		return nil
	}
	for _, key := range agent.BrainKeys {
		if key.Equal(brain.SigningKey.Public()) {
			return nil
		}
	}
	return []Finding{Config.failed(fmt.Sprintf("%s is not the public key of %s, so the agent would refuse every order", agent.BrainKeyFile, brain.SigningKeyFile),
		"use the two files that one run of 'huddle init' wrote")}
}
