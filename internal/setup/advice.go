package setup

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"huddle/internal/api"
	"huddle/internal/config"
	"huddle/internal/plain"
)

// Advice says what was written, and what to do next on this host and on the others.
func (c *Cluster) Advice() string {
	var out strings.Builder
	say := func(format string, args ...any) { fmt.Fprintf(&out, format+"\n", args...) }
	say("Wrote to %s:", plain.Text(c.Dir))
	for _, f := range c.files() {
		say("  %-11s %s", f.name, f.purpose)
	}
	if api.IsLoopback(c.Address) {
		say("\nGossip stays on loopback, so no other host can join. For a cluster, start afresh with --address.")
	} else {
		say("\nThe other hosts will look for this one at %s. If that is wrong, change gossip.seeds in both configs.", c.Address)
		say("Ports %d and %d, TCP and UDP, must be open between the hosts.", config.AgentPort, config.BrainPort)
	}
	say("In agent.toml, list the storage that the hosts share (libvirt.shared_paths), and check libvirt.transport.")

	dir, in := shellWord(c.Dir), func(name string) string { return shellWord(filepath.Join(c.Dir, name)) }
	if c.unowned {
		say("\nThe services' users do not exist yet. Once the package or 'make install' has brought them:")
		say("  systemd-sysusers")
		say("  chown %s %s %s", brainUser, in("brain.key"), in("api.token"))
		say("  chgrp %s %s && chmod 640 %[2]s", gossipGroup, in("gossip.key"))
	}
	say("\n1. On this host:")
	if c.forServices {
		say("  systemctl enable --now huddle-brain huddle-agent")
	} else {
		say("  huddle brain --config %s", in("brain.toml"))
		say("  huddle agent --config %s", in("agent.toml"))
	}
	say("\n2. For each other host, once Huddle is installed there, run here:")
	say("  tar -C %s -c agent.toml gossip.key brain.pub |", dir)
	if c.forServices {
		say("    ssh root@HOST 'tar -C %s -xk && systemctl enable --now huddle-agent'", SystemDir)
		say("\n3. Check each host, then see what Huddle would do:\n  huddle doctor\n  huddle plan")
	} else {
		say("    ssh HOST 'mkdir -p huddle && tar -C huddle -xk'\n  ssh HOST huddle agent --config huddle/agent.toml")
		say("\n3. Check, then see what Huddle would do:\n  huddle doctor --dir %s\n  huddle plan --socket %s", dir, in("brain.sock"))
	}
	return out.String()
}

var harmless = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellWord(text string) string {
	if harmless.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(plain.Text(text), "'", `'\''`) + "'"
}
