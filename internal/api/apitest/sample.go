package apitest

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
)

// Names that must stay text wherever they are shown.
const (
	ScriptName = `<script>alert(1)</script><img src=x onerror=alert(2)>`
	EscapeName = "\x1b[31mred\x1b]0;owned\a\u202e"
)

// Standby is the state of a brain that does not lead.
func Standby() State {
	return State{Status: api.Status{
		Brain: "brain2", Release: "1.0.0", Leader: "brain1", Mode: api.Automatic, Policy: "adaptive",
	}}
}

// Empty is the state of a leader that no agent has joined.
func Empty(mode api.Mode) State {
	return State{
		Status: api.Status{
			Brain: "brain1", Release: "1.0.0", Leading: true, Term: 3, Mode: mode, Policy: "adaptive", PairLimit: 1000000,
		},
		Plan: api.Plan{Mode: mode},
	}
}

// Busy is a cluster of at least 3 hosts and 12 VMs with traffic, a plan, a history and an alert.
// Its first VMs are web-1, db-1 and so on; its last two are ScriptName and EscapeName.
func Busy(mode api.Mode, hosts, vms int) State {
	s, random, now := Empty(mode), rand.New(rand.NewPCG(1, 2)), time.Now()
	s.addHosts(hosts, vms/hosts, now)
	s.addVMs(vms, random)
	s.addLinks(random)
	s.addMoves(now)
	s.addSeries(now, random)
	s.Status.PolicyNote = "a heuristic, with no proved bound"
	s.Status.Pairs, s.Status.Decisions, s.Status.DecisionSeconds = 3*vms, 1280, 0.004
	s.Status.Alerts = []api.Alert{{Kind: api.AlertUnseen, Message: ScriptName + " has an SR-IOV NIC, whose traffic is not seen"}}
	return s
}

func (s *State) addHosts(count, vmsEach int, now time.Time) {
	for i := range count {
		host := api.Host{
			Name: fmt.Sprint("kvm", i+1), State: api.HostReady, Engine: "ebpf", LastReport: now, CPUBusy: 0.2 + float64(i%5)/10,
			Cores: hwmodel.Cores(3 * vmsEach), SpareCores: hwmodel.Cores(vmsEach), Memory: hwmodel.Bytes(vmsEach) * 16e9,
		}
		switch i {
		case 1:
			host.Engine, host.EngineNote, host.DroppedFrames = "afpacket", "this kernel refuses eBPF", 1234
		case 7:
			host.State, host.Note, host.LastReport = api.HostSilent, "no report lately", now.Add(-5*time.Minute)
		case 11:
			host.State = api.HostDraining
		}
		s.Status.Hosts = append(s.Status.Hosts, host)
	}
}

func (s *State) addVMs(count int, random *rand.Rand) {
	roles := []string{"web", "db", "cache", "queue", "api"}
	for i := range count {
		host, vcpus := &s.Status.Hosts[i%len(s.Status.Hosts)], hwmodel.Cores(1<<random.IntN(3))
		vm := api.VM{
			UUID: hwmodel.VMID(fmt.Sprintf("00000000-0000-4000-8000-%012d", i)), Name: fmt.Sprint(roles[i%5], "-", i/5+1),
			Host: host.Name, VCPUs: vcpus, Memory: hwmodel.Bytes(vcpus) * 4e9, Tenant: "shop",
			CrossHost: api.Rate(math.Pow(random.Float64(), 3) * 60e6), SameHost: api.Rate(random.Float64() * 20e6),
		}
		switch i {
		case count - 2:
			vm.Name = ScriptName
		case count - 1:
			vm.Name = EscapeName
		case 3:
			vm.Held = "has a passed-through device"
		}
		host.VMs++
		host.UsedCores += vm.VCPUs
		host.UsedMemory += vm.Memory
		s.Status.Traffic.CrossHost += vm.CrossHost / 2
		s.Status.Traffic.SameHost += vm.SameHost / 2
		s.Map.VMs = append(s.Map.VMs, vm)
	}
	s.Status.VMs = count
}

func (s *State) addLinks(random *rand.Rand) {
	hosts := s.Status.Hosts
	for a := range hosts {
		for b := range a {
			if random.IntN(len(hosts)) < 12 {
				rate := api.Rate(1e6 + math.Pow(random.Float64(), 3)*80e6)
				s.Map.Links = append(s.Map.Links, api.Link{A: hosts[b].Name, B: hosts[a].Name, Rate: rate})
			}
		}
	}
	slices.SortFunc(s.Map.Links, func(a, b api.Link) int { return cmp.Compare(b.Rate, a.Rate) })
	s.Map.Links = s.Map.Links[:min(len(s.Map.Links), api.MaxLinks)]
}

func move(vm api.VM, to, reason string) api.Move {
	saving := 1e6 + vm.CrossHost/2
	return api.Move{
		VM: vm.Name, UUID: vm.UUID, From: vm.Host, To: to, State: api.Planned, Reason: reason,
		Saving: saving, CostBytes: vm.Memory, PaybackSeconds: float64(vm.Memory) / float64(saving),
	}
}

func (s *State) addMoves(now time.Time) {
	vms, mode := s.Map.VMs, s.Status.Mode
	join := func(i int) api.Move {
		peer := vms[(i+1)%len(vms)]
		return move(vms[i], peer.Host, "joins "+peer.Name)
	}
	s.Plan.ID, s.Plan.Moves = "7f3a9c", []api.Move{join(0), join(4), join(len(vms) - 2), join(len(vms) - 1)}
	for _, m := range s.Plan.Moves {
		s.Plan.Saving += m.Saving
		s.Plan.CostBytes += m.CostBytes
	}
	s.Plan.PaybackSeconds = float64(s.Plan.CostBytes) / float64(s.Plan.Saving)
	s.Plan.Skipped = []api.Move{join(3)}
	s.Plan.Skipped[0].State, s.Plan.Skipped[0].Detail = api.Skipped, vms[3].Held
	s.Status.Moves = api.Moves{Planned: 10, Waiting: 4}
	switch first := &s.Plan.Moves[0]; mode {
	case api.Approve:
		s.Plan.NeedsApproval, s.Plan.Expires = true, now.Add(14*time.Minute)
	case api.Automatic:
		first.State, first.Progress, first.SentBytes, first.Started = api.Running, 0.6, first.CostBytes*6/10, now
		s.Status.Moves.Waiting, s.Status.Moves.Running = 3, 1
	}
	for i := range 6 {
		m := join(5 + i)
		m.Ended, m.State = now.Add(-time.Duration(4+i*8)*time.Minute), api.Printed
		if mode != api.DryRun {
			m.Started, m.State, m.SentBytes = m.Ended.Add(-42*time.Second), api.Done, m.CostBytes*hwmodel.Bytes(8+i)/10
			if i == 2 {
				m.State, m.Detail = api.Failed, "the migration stalled"
			}
			s.Status.Moves.Done, s.Status.Moves.Failed = 5, 1
			s.Status.Traffic.MigrationBytes += m.SentBytes
		}
		s.History = append(s.History, m)
	}
}

func (s *State) addSeries(now time.Time, random *rand.Rand) {
	traffic := &s.Status.Traffic
	traffic.Planned, traffic.Baseline = traffic.CrossHost-s.Plan.Saving, traffic.CrossHost
	traffic.CapturedBytes = hwmodel.Bytes(traffic.CrossHost+traffic.SameHost) * 3600
	if s.Status.Mode == api.DryRun {
		traffic.DryRunSavedBytes = 120e9
	} else {
		traffic.Baseline, traffic.SavedBytes = 2*traffic.CrossHost, 340e9
	}
	const samples = 120
	for i := range samples {
		noise, share := api.Rate(0.95+random.Float64()/10), api.Rate(min(i/16, 6))/6
		saved := (traffic.Baseline - traffic.CrossHost) * share
		s.Series = append(s.Series, api.Sample{
			Time:     now.Add(time.Duration(i+1-samples) * 30 * time.Second),
			Baseline: traffic.Baseline * noise, CrossHost: (traffic.Baseline - saved) * noise,
			SameHost: (traffic.SameHost + saved) * noise, Planned: (traffic.Baseline - saved - s.Plan.Saving) * noise,
		})
	}
}

func (s *State) explain(i int) api.Explanation {
	vms := s.Map.VMs
	vm := vms[i]
	e := api.Explanation{VM: vm, BestHost: vm.Host, Verdict: api.WellPlaced, Why: "most of its traffic stays on " + vm.Host}
	for n, p := range []int{i + 1, len(vms) - 2, len(vms) - 1} {
		peer := vms[p%len(vms)]
		e.Peers = append(e.Peers, api.Peer{
			UUID: peer.UUID, Name: peer.Name, Host: peer.Host, Rate: vm.CrossHost / api.Rate(2+3*n), OtherTenant: n == 2,
		})
	}
	for _, m := range slices.Concat(s.Plan.Moves, s.Plan.Skipped) {
		if m.UUID == vm.UUID {
			e.BestHost, e.Saving, e.CostBytes, e.PaybackSeconds = m.To, m.Saving, m.CostBytes, m.PaybackSeconds
			e.Verdict, e.Why = api.MovePlanned, "a move to "+m.To+" is planned"
		}
	}
	if vm.Held != "" {
		e.Verdict, e.Why = api.CannotMigrate, "it "+vm.Held
		e.Rules, e.Blind = []string{"apart queue-*"}, []string{"52:54:00:00:00:03: an SR-IOV NIC has no tap"}
	}
	return e
}
