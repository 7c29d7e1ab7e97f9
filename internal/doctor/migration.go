package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"huddle/internal/config/agentconfig"
	"huddle/internal/gossip"
	"huddle/internal/wire"
	"huddle/migrate/libvirt"
)

const (
	dialTimeout  = 4 * time.Second
	loginTimeout = 20 * time.Second
	// lastStreamPort ends the range in which QEMU takes a guest's memory. libvirt hands out the lowest
	// that is free, so knocking on this one meets no migration unless 64 come in at once.
	lastStreamPort = "49215"
)

var transports = map[string]struct{ port, listen, login string }{
	"qemu+tls": {"16514", "systemctl enable --now libvirtd-tls.socket (or virtproxyd-tls.socket)",
		"give each host libvirt's client and server certificates, the latter issued to its migration.address; virt-pki-validate checks them"},
	"qemu+ssh": {"22", "start sshd",
		"let this host's root log in there with a key, accept the host's key once, and put an ssh_user other than root in the group libvirt there"},
	"qemu+tcp": {"16509", "systemctl enable --now libvirtd-tcp.socket (or virtproxyd-tcp.socket)",
		"check auth_tcp in libvirtd.conf there, or use tls or ssh"},
}

func checkMigration(ctx context.Context, agent *agentconfig.Config, peers []gossip.Peer) (findings []Finding) {
	if _, err := agent.MigrationAddress(ctx); err != nil {
		findings = append(findings, Migration.failed(err.Error(), "set migration.address to this host's DNS name or IP address"))
	}
	targets := slices.DeleteFunc(slices.Clone(peers), func(p gossip.Peer) bool { return p.Role != wire.Agent || p.Name == agent.Name })
	if len(targets) == 0 {
		return append(findings, Migration.warning("no other host is known yet, so no path was tried", "start the agents on the other hosts, and check again"))
	}
	var reached []string
	for i, finding := range each(targets, func(peer gossip.Peer) Finding { return checkPath(ctx, agent.Libvirt, peer) }) {
		if finding.Verdict == OK {
			reached = append(reached, targets[i].Name)
		} else {
			finding.Detail = "to " + targets[i].Name + ": " + finding.Detail
			findings = append(findings, finding)
		}
	}
	if len(reached) > 0 {
		findings = append(findings, Migration.ok("logged in to libvirt on %s", some(reached)))
	}
	return findings
}

func checkPath(ctx context.Context, settings libvirt.Config, peer gossip.Peer) Finding {
	uri, err := settings.DaemonURI(peer.MigrationAddress)
	var daemon *url.URL
	if err == nil {
		daemon, err = url.Parse(uri)
	}
	if err != nil {
		return Migration.failed(err.Error(), "set migration.address there")
	}
	transport := transports[daemon.Scheme]
	port := cmp.Or(daemon.Port(), transport.port)
	virsh, err := exec.LookPath("virsh")
	canLogIn := err == nil && os.Geteuid() == 0
	// Logging in comes first, since ssh's own config may lead elsewhere than the address and port.
	var refusal error
	if canLogIn {
		refusal = logIn(ctx, virsh, uri)
	}
	if !canLogIn || refusal != nil {
		err := knock(ctx, daemon.Hostname(), port)
		if _, unknown := errors.AsType[*net.DNSError](err); unknown {
			return Migration.failed(err.Error(), "add the name to DNS or /etc/hosts, or set migration.address there")
		} else if err != nil {
			return Migration.failed(err.Error(), fmt.Sprintf("there: %s, and open port %s/tcp; or change libvirt.transport", transport.listen, port))
		} else if refusal != nil {
			return Migration.failed(fmt.Sprintf("%s: %v", uri, refusal), transport.login)
		}
	}
	if err := knock(ctx, daemon.Hostname(), lastStreamPort); err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
		return Migration.failed("the ports for guests' memory are blocked: "+err.Error(), "there: open ports 49152-49215/tcp")
	}
	if !canLogIn {
		return Migration.warning("the ports are open, but no login was tried", "run this check as root, with virsh installed")
	}
	return Migration.ok("%s", uri)
}

func knock(ctx context.Context, host, port string) error {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", net.JoinHostPort(host, port))
	if err != nil {
		return err
	}
	return conn.Close()
}

// logIn uses libvirt's own client as root, as libvirt's daemon does in a migration.
func logIn(ctx context.Context, virsh, uri string) error {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, virsh, "--connect", uri, "hostname")
	// The daemon has no terminal and no ssh-agent to fall back on.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SSH_AUTH_SOCK=") })
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setsid: true}, time.Second
	out, err := cmd.CombinedOutput()
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("no answer in %v", loginTimeout)
	}
	lines := strings.Split(strings.TrimSpace(string(out)), "error: ")
	return errors.New(cmp.Or(strings.Join(strings.Fields(lines[len(lines)-1]), " "), err.Error()))
}
