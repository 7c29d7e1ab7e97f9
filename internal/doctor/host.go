package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"huddle/capture"
	"huddle/internal/config/agentconfig"
	"huddle/internal/keys"
	"huddle/migrate"
	"huddle/migrate/fake"
	"huddle/migrate/libvirt"
)

const hypervisorTimeout = 30 * time.Second

func checkAgentConfig(path string, agent *agentconfig.Config) []Finding {
	findings := append([]Finding{Config.ok("%s: the agent %s", path, agent.Name)}, checkSecret(agent.Gossip.KeyFile)...)
	if agent.AcceptOrders && len(agent.BrainKeys) == 0 {
		findings = append(findings, Config.warning("the agent knows no brain's key, so it will refuse every order",
			"copy brain.pub from the brain's host, and set brain_key_file"))
	}
	return findings
}

func checkSecret(source keys.Source) []Finding {
	if !source.Exposed() {
		return nil
	}
	return []Finding{Config.warning(fmt.Sprintf("every user can read %s", source), fmt.Sprintf("chmod o-r %s", source))}
}

func (e examination) checkHypervisor(ctx context.Context, agent *agentconfig.Config) []Finding {
	if !e.wants(Libvirt, Capture, Storage) {
		return nil
	}
	hypervisor, fix := libvirt.New(agent.Libvirt), "systemctl enable --now libvirtd (or virtqemud.socket); "+
		"if it runs, give the agent libvirt's group: usermod -aG libvirt huddle-agent"
	if agent.Driver == agentconfig.DriverFake {
		hypervisor, fix = fake.Dial(agent.Fake.Socket, agent.Name), "start 'huddle mock' with a cluster file that has this host, or set fake.socket"
	}
	defer hypervisor.Close()
	ctx, cancel := context.WithTimeoutCause(ctx, hypervisorTimeout, fmt.Errorf("no answer in %v", hypervisorTimeout))
	defer cancel()
	var domains []migrate.Domain
	host, err := hypervisor.Host(ctx)
	if err == nil {
		domains, err = hypervisor.Domains(ctx)
	}
	findings := []Finding{Libvirt.ok("%d CPUs, %v of memory, %d active VMs", host.CPUs, host.Memory, len(domains))}
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		findings[0] = Libvirt.failed(err.Error(), fix)
	} else {
		findings = append(findings, checkMovable(agent.Libvirt.SharedPools, host, domains)...)
	}
	if e.wants(Capture) && agent.Driver == agentconfig.DriverLibvirt {
		findings = append(findings, checkCapture(agent.Capture.Engine, domains))
	}
	return findings
}

func checkMovable(pools []string, host migrate.Host, domains []migrate.Domain) (findings []Finding) {
	for _, pool := range pools {
		if slices.Contains(host.Offers.List(), "shared pool "+pool) {
			findings = append(findings, Storage.ok("the pool %s is active", pool))
		} else {
			findings = append(findings, Storage.failed(fmt.Sprintf("the pool %s is not active here", pool),
				"start it with 'virsh pool-start', or take it out of libvirt.shared_pools"))
		}
	}
	var stuck []string
	for _, domain := range domains {
		if domain.Unmovable != "" {
			stuck = append(stuck, fmt.Sprintf("%s (%s)", domain.Name, domain.Unmovable))
		}
	}
	if len(stuck) == 0 {
		return append(findings, Storage.ok("no VM is tied to this host"))
	}
	return append(findings, Storage.warning(fmt.Sprintf("%d of %d VMs will not be moved: %s", len(stuck), len(domains), some(stuck)),
		"list storage that the hosts do share in libvirt.shared_paths or libvirt.shared_pools; other causes lie in the VM"))
}

const rightsFix = "run the agent as huddle-agent.service, which has CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW, and this check as root"

// checkCapture also watches one real tap for a moment, beside whatever else watches it.
func checkCapture(name string, domains []migrate.Domain) Finding {
	engine, fallback, err := capture.Open(name)
	if err != nil {
		return Capture.failed(err.Error(), engineFix(err.Error()))
	}
	defer engine.Close()
	var taps []capture.Tap
	for _, domain := range domains {
		for _, nic := range domain.NICs {
			if nic.Device != "" && nic.Blind == "" && len(taps) == 0 {
				taps = append(taps, capture.Tap{VM: domain.ID, Device: nic.Device, Reversed: nic.Reversed})
			}
		}
	}
	for device, err := range engine.Watch(taps) {
		fix := "try again, since the VM may just have stopped, and in the VMs' network namespace"
		if errors.Is(err, os.ErrPermission) {
			fix = rightsFix
		}
		return Capture.failed(fmt.Sprintf("cannot watch %s: %v", device, err), fix)
	}
	if fallback != "" {
		return Capture.warning("gopacket works, but costs more CPU than eBPF, which does not: "+strings.TrimSpace(fallback), engineFix(fallback))
	}
	if len(taps) == 0 {
		return Capture.ok("%s is ready; there is no tap to try it on", engine.Name())
	}
	return Capture.ok("%s can watch %s", engine.Name(), taps[0].Device)
}

// engineFix suggests rights only where capture names one that it lacks. None helps against a kernel
// that has no TCX, or whose verifier refuses the program.
func engineFix(reason string) string {
	switch {
	case strings.Contains(reason, "CAP_"):
		return rightsFix
	case strings.Contains(reason, "gopacket"):
		return "use a kernel that has packet sockets, and let the agent open them (RestrictAddressFamilies in its unit)"
	default:
		return `use another kernel or, to do without eBPF, set capture.engine = "gopacket"`
	}
}
