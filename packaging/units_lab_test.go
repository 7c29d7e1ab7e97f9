//go:build lab

package packaging

import (
	"fmt"
	"strings"
	"testing"

	"huddle/internal/lab"
	"huddle/internal/release"
)

func TestLabSystemdRatesEachUnitAtMost2Point5(t *testing.T) {
	for _, unit := range []string{"huddle-agent.service", "huddle-brain.service"} {
		// The threshold is in tenths, and past it the command fails.
		report := run(t, "systemd-analyze", "security", "--offline=true", "--threshold=25", "../systemd/"+unit)
		t.Log(report[strings.LastIndex(report, "\n")+1:])
	}
}

// hostScript makes a container a KVM host. All that it changes of libvirt's defaults is for the container's sake.
const hostScript = `hostname kvm%[1]d
ip link add br0 type bridge
ip address add 10.98.0.%[1]d/24 dev br0
ip link set br0 up
printf '127.0.0.1 localhost\n10.98.0.1 kvm1\n10.98.0.2 kvm2\n10.98.0.3 kvm3\n' >/etc/hosts
printf 'auth_tcp = "none"\nhost_uuid = "00000000-0000-4000-8000-00000000000%[1]d"\n' >>/etc/libvirt/libvirtd.conf
printf 'namespaces = []\ncgroup_controllers = []\nsecurity_driver = "none"\ndynamic_ownership = 0\nremember_owner = 0\nmax_core = 0\n' >>/etc/libvirt/qemu.conf
systemctl stop libvirtd
systemctl start libvirtd-tcp.socket libvirtd`

const guestScript = `cat >/tmp/guest.xml <<END
<domain type="qemu">
  <name>%s</name>
  <memory unit="MiB">128</memory>
  <os>
    <type arch="x86_64" machine="pc">hvm</type>
    <kernel>/lab/vmlinuz</kernel>
    <initrd>/lab/initrd</initrd>
    <cmdline>quiet no_timer_check mitigations=off cryptomgr.notests ipv6.disable=1 address=%s</cmdline>
  </os>
  <features><acpi/></features>
  <devices><interface type="bridge"><source bridge="br0"/><model type="virtio"/><rom enabled="no"/></interface></devices>
</domain>
END
virsh define /tmp/guest.xml
virsh start %[1]s`

// bootHosts joins three hosts by the first one's bridge. Each finds the packages in /lab.
func bootHosts(t *testing.T) (hosts []*container) {
	root, shared := debianRoot(t), t.TempDir()
	if err := lab.BuildImage(shared); err != nil {
		t.Fatal(err)
	}
	for _, version := range []string{release.Version, release.Version + ".1"} {
		makePackages(t, shared, "FORMATS=deb", "VERSION="+version)
	}
	run(t, "chmod", "-R", "a+rX", shared)
	for n := 1; n <= 3; n++ {
		host := boot(t, root, fmt.Sprint("kvm", n), shared)
		host.run(fmt.Sprintf(hostScript, n))
		if hosts = append(hosts, host); n > 1 {
			run(t, "ip", "link", "add", host.name, "netns", hosts[0].init, "type", "veth", "peer", "name", "uplink", "netns", host.init)
			hosts[0].run("ip link set " + host.name + " master br0 up")
			host.run("ip link set uplink master br0 up")
		}
	}
	return hosts
}

// The steps are those of docs/getting-started.md, and then a service's life.
func TestLabFromThePackageToAMigrationUnderSystemd(t *testing.T) {
	hosts := bootHosts(t)
	first := hosts[0]
	first.run(fmt.Sprintf(guestScript, "web", "10.98.0.101"))
	hosts[1].run(fmt.Sprintf(guestScript, "db", "10.98.0.102"))
	first.await(`exec 3<>/dev/tcp/10.98.0.101/23; echo 'ping -q -s 50000 -i 0.1 10.98.0.102 >/dev/null 2>&1 </dev/null & echo talking; exit' >&3; cat <&3`, "talking")

	for _, host := range hosts {
		host.run("dpkg -i /lab/huddle_"+release.Version+"_amd64.deb", "huddle init")
	}
	t.Log(first.run("umask 077; huddle init", "look for this one at 10.98.0.1"))
	first.run("systemctl enable --now huddle-brain huddle-agent")
	for _, host := range hosts[1:] {
		run(t, "bash", "-eo", "pipefail", "-c", first.enter()+" tar -C /etc/huddle -c agent.toml gossip.key brain.pub | "+
			host.enter()+" sh -c 'tar -C /etc/huddle -xk && systemctl enable --now huddle-agent'")
	}
	first.await("huddle doctor --only brain", "sees 3 hosts with 2 VMs")

	for _, step := range []func(*testing.T, []*container){
		keysAndRightsAreNarrow, doctorFindsFaults, reloadsKeepTheProcess, trafficIsCapturedAndAMoveIsMade,
		credentialsServeTheDoctorAndAReload, aHungServiceIsRestarted, anUpgradeKeepsConfigAndState,
	} {
		step(t, hosts)
	}
}

func keysAndRightsAreNarrow(_ *testing.T, hosts []*container) {
	hosts[0].run(`for user in huddle-agent huddle-brain nobody; do
		echo "$user reads:" $(cd /etc/huddle && runuser -u $user -- find brain.key gossip.key api.token -readable) .
	done`, "huddle-agent reads: gossip.key .", "huddle-brain reads: brain.key gossip.key api.token .", "nobody reads: .")
	const status = "cat /proc/$(systemctl show -P MainPID %s)/status"
	hosts[0].run(fmt.Sprintf(status, "huddle-agent"), "CapEff:\t0000008000003000", "CapBnd:\t0000008000003000", "NoNewPrivs:\t1")
	hosts[0].run(fmt.Sprintf(status, "huddle-brain"), "CapBnd:\t0000000000000000", "NoNewPrivs:\t1")
	hosts[0].run(`runuser -u nobody -- huddle status 2>&1 || runuser -u nobody -g huddle -- huddle status`, "permission denied", "kvm3")
}

func doctorFindsFaults(t *testing.T, hosts []*container) {
	host := hosts[1]
	t.Log(host.run("! huddle doctor", "FAILED   migration  to kvm1:", "libvirtd-tls.socket"))
	for _, host := range hosts {
		host.run(`sed -i 's/^transport = .*/transport = "tcp"/' /etc/huddle/agent.toml; systemctl restart huddle-agent`)
	}
	hosts[0].await("huddle doctor --only migration", "logged in to libvirt on kvm2, kvm3")
	t.Log(hosts[0].run("huddle doctor", "ebpf can watch vnet"))

	// Root could do all of this; the service could not.
	host.run("chmod g-r /etc/huddle/gossip.key; ! huddle doctor; chmod g+r /etc/huddle/gossip.key", "as huddle-agent:", "permission denied")
	host.run("gpasswd -d huddle-agent libvirt; ! huddle doctor --only libvirt; usermod -aG libvirt huddle-agent", "FAILED   libvirt    as huddle-agent:")
	host.run(`mkdir /run/systemd/system/huddle-agent.service.d && cd $_
		printf '[Service]\nAmbientCapabilities=\n' >none.conf; systemctl daemon-reload
		! huddle doctor --only capture; rm none.conf; systemctl daemon-reload`, "FAILED   capture    as huddle-agent:")
	host.run(`sed 's/^# shared_pools = .*/shared_pools = ["here", "gone"]/' /etc/huddle/agent.toml >/etc/huddle/pools.toml
		virsh pool-create-as here dir --target /srv
		! huddle doctor --config /etc/huddle/pools.toml --only storage`, "the pool here is active", "the pool gone is not active")
}

func reloadsKeepTheProcess(t *testing.T, hosts []*container) {
	host := hosts[0]
	const processes = "systemctl show -P MainPID huddle-agent huddle-brain"
	before := host.run(processes)
	// The hosts share this machine's CPUs, and would take no VM while it is busy.
	host.run(`sed -i 's/^# interval = .*/interval = "2s"/; s/^# move_cost = .*/move_cost = "1MB"/; s/^# busy_above = .*/busy_above = 1.0/' /etc/huddle/brain.toml`)
	for _, role := range []string{"agent", "brain"} {
		script := func(text string) string { return "role=" + role + "; " + text }
		host.run(script(`cp /etc/huddle/$role.toml /tmp/good; sed -i '1i typo = 1' /etc/huddle/$role.toml
			if systemctl reload huddle-$role; then exit 1; fi
			systemctl kill --kill-who=main -s HUP huddle-$role`))
		host.await(script("journalctl -p err -u huddle-$role"), "the old config stays in force")
		host.run(script("cp /tmp/good /etc/huddle/$role.toml; systemctl reload huddle-$role"))
		host.await(script("journalctl -u huddle-$role"), "config reloaded")
	}
	if after := host.run(processes); after != before {
		t.Errorf("the processes were %q and are %q", before, after)
	}
}

func trafficIsCapturedAndAMoveIsMade(t *testing.T, hosts []*container) {
	host := hosts[0]
	host.await(`huddle status --json | grep -E '"cross_host_rate": [0-9]{6}'`, "cross_host_rate")
	t.Log(host.await("huddle plan | grep -B9 -A9 kvm2 && echo 'a plan for both' || { huddle status; huddle explain web; }", "a plan for both"))
	t.Log(host.run("huddle status", "ebpf"))
	host.run("virsh list --name", "web")
	hosts[1].run("virsh list --name", "db")

	// The other engine needs other rights.
	hosts[1].run(`sed -i 's/^# engine = .*/engine = "gopacket"/' /etc/huddle/agent.toml; systemctl restart huddle-agent`)
	host.await("huddle status", "gopacket")

	host.run(`sed -i 's/^mode = .*/mode = "automatic"/' /etc/huddle/brain.toml; systemctl reload huddle-brain`)
	host.await("huddle history --json", `"state": "done"`)
	host.await(`huddle status --json | grep -E '"same_host_rate": [0-9]{6}'`, "same_host_rate")
}

// The steps are those of docs/security.md.
func credentialsServeTheDoctorAndAReload(_ *testing.T, hosts []*container) {
	for role, host := range map[string]*container{"brain": hosts[0], "agent": hosts[1]} {
		host.run("role=" + role + `; mkdir -p /run/systemd/system/huddle-$role.service.d && cd $_
			printf '[Service]\nLoadCredential=gossip:/etc/huddle/gossip.key\n' >credential.conf
			sed -i 's/^key_file = .*/key_file = "credential:gossip"/' /etc/huddle/$role.toml
			systemctl daemon-reload; systemctl restart huddle-$role; systemctl reload huddle-$role`)
		command := host.run("huddle doctor --only config 2>&1 | grep -o 'CREDENTIALS_DIRECTORY=.*'")
		host.run(command+" --only config", "the "+role+" "+host.name)
	}
}

func aHungServiceIsRestarted(_ *testing.T, hosts []*container) {
	const restarts = "systemctl show -P NRestarts -P ActiveState huddle-agent | xargs"
	hosts[2].run(`mkdir /run/systemd/system/huddle-agent.service.d && cd $_
		printf '[Service]\nWatchdogSec=5s\nTimeoutAbortSec=1s\nRestartSec=0\n' >quick.conf
		systemctl daemon-reload; systemctl restart huddle-agent; systemctl kill -s STOP huddle-agent`)
	hosts[2].await(restarts, "1 active")
	hosts[2].run("journalctl -u huddle-agent", "Watchdog timeout")
	// Those that went on working were fed.
	hosts[0].run(`systemctl show -P NRestarts huddle-agent huddle-brain | xargs`, "0 0")
}

func anUpgradeKeepsConfigAndState(t *testing.T, hosts []*container) {
	host := hosts[0]
	const kept = "cd /etc/huddle; ls -l; sha256sum *"
	const process = "systemctl show -P MainPID huddle-brain"
	host.run("huddle pause")
	files, history, before := host.run(kept), host.run("huddle history --json"), host.run(process)
	host.run("dpkg -i /lab/huddle_" + release.Version + ".1_amd64.deb")
	if host.run(process) == before {
		t.Error("the old brain is still running")
	}
	host.await("huddle status --json", `"paused": true`)
	host.run(kept, files)
	host.run("huddle history --json", history)

	host.run("dpkg --purge huddle; systemctl is-active huddle-agent huddle-brain | xargs; test -s /var/lib/huddle/brain.db", "inactive inactive")
	host.run(kept, files)
}
