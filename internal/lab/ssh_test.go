//go:build lab

package lab_test

import (
	"fmt"
	"strings"
	"testing"

	"huddle/internal/lab"
	"huddle/migrate"
	"huddle/migrate/libvirt"
)

func TestLabAGuestMigratesOverSSH(t *testing.T) {
	const port = 2222
	l := sharedLab(t)
	home, away := l.Hosts[0], l.Hosts[1]
	g := l.Boot(t, lab.Spec{Name: "traveller", On: home})[0]
	key, public := l.NewSSHKey(t)
	homeKey, awayKey := l.ServeSSH(t, home, 22, public), l.ServeSSH(t, away, port, public)
	config := libvirt.Config{Transport: "ssh", Port: port, SSHUser: lab.SSHUser, SSHKey: key}
	move := func(from, to *lab.Host, config libvirt.Config) error {
		source := driverFor(t, from, config)
		awaitDomain(t, source, g, "as movable", isMovable)
		return source.Migrate(t.Context(), g.ID, migrate.Destination{Host: to.Name, Address: to.Address(lab.MigrationNetwork)}, migrate.Options{})
	}
	wantRefusal := func(config libvirt.Config, reason string) {
		t.Helper()
		err := move(home, away, config)
		if err == nil || !strings.Contains(err.Error(), reason) || g.Settled(t) != home {
			t.Fatalf("migration: %v, want %q and the guest at home", err, reason)
		}
	}

	wantRefusal(config, "Host key verification failed")
	home.KnowHosts(t, fmt.Sprintf("[%s]:%d %s\n", away.Address(lab.MigrationNetwork), port, awayKey))
	stranger := config
	stranger.SSHKey, _ = l.NewSSHKey(t)
	wantRefusal(stranger, lab.SSHUser+"@"+away.Address(lab.MigrationNetwork)+": Permission denied")

	must(t, move(home, away, config))
	if on := g.Settled(t); on != away {
		t.Fatalf("the guest is on %s", on)
	}

	// By default it is root, port 22, and the key in root's home.
	away.KnowHosts(t, home.Address(lab.MigrationNetwork)+" "+homeKey+"\n")
	away.Must(t, "cp", key, lab.RootHome+"/.ssh/id_ed25519")
	must(t, move(away, home, libvirt.Config{Transport: "ssh"}))
	if on := g.Settled(t); on != home {
		t.Fatalf("the guest is on %s", on)
	}
	g.Run(t, "true")
}
