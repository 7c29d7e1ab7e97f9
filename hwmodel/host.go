package hwmodel

// Host is a hypervisor, as far as placement cares.
type Host struct {
	Name string
	// Cores is the paper's k, and SpareCores its augmentation. Their sum is the capacity.
	Cores, SpareCores Cores
	// Memory is what VMs may take, by allocation.
	Memory Bytes
	// CPUs is the number of logical CPUs; a VM with more vCPUs cannot come. Zero means unknown.
	CPUs int
	// MaxFill is the share of cores and memory that moves may fill. Zero means all.
	MaxFill float64
	Offers  Traits

	// Frozen says why the host neither gives nor takes VMs. It is empty for a host that does.
	Frozen string
	// A host that is Draining or Busy takes no VMs.
	Draining, Busy bool
}

// Load is an amount of the two things that a host can run out of.
type Load struct {
	Cores  Cores
	Memory Bytes
}

// Limit is the load up to which moves may fill the host.
func (h *Host) Limit() Load {
	limit := Load{h.Cores + h.SpareCores, h.Memory}
	if h.MaxFill > 0 && h.MaxFill < 1 {
		// The nudge keeps 0.29 × 100 from rounding down to 28.
		limit = Load{Cores(float64(limit.Cores)*h.MaxFill + 1e-9), Bytes(float64(limit.Memory) * h.MaxFill)}
	}
	return limit
}

func (l Load) exceeds(limit Load) bool { return l.Cores > limit.Cores || l.Memory > limit.Memory }
