package hwmodel

import "time"

// VMID is a VM's UUID. Its name is only for people.
type VMID string

// VM is a virtual machine, as far as placement cares.
type VM struct {
	ID   VMID
	Name string
	// StartsOn names its host when a Cluster is built. After that, ask Cluster.HostOf.
	StartsOn string
	VCPUs    Cores
	Memory   Bytes
	// MoveCost is what one migration is expected to cost: the paper's α.
	MoveCost Bytes
	// Tenant is empty for the default tenant.
	Tenant string
	MACs   []MAC
	// Needs are the traits that a host must offer to run it.
	Needs Traits
	// Rules come from the VM's own metadata. Each covers this VM besides those that it names.
	Rules []Rule

	// Unmovable says why it cannot migrate. It is empty for a VM that can.
	Unmovable string
	// Cooldown is the time left until it may move again.
	Cooldown time.Duration
	// BackedOff names the hosts to which a move failed lately.
	BackedOff []string
}
