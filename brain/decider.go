package brain

import (
	"log/slog"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/policy"
)

// decider runs the policy. It belongs to whichever goroutine has the open question.
type decider struct {
	newPolicy func(string, policy.Options) (policy.Policy, error)
	record    func(time.Time, *hwmodel.Cluster, []policy.Flow) error
	log       *slog.Logger

	spec   policySpec
	policy policy.Policy
	synced bool
	// inherited is what the policy is to remember, once it has accepted a cluster.
	inherited *policySnapshot
}

type policySpec struct {
	name    string
	options policy.Options
}

func (l *leader) policySpec() policySpec {
	spec := policySpec{l.cfg.Policy, policy.Options{K: l.cfg.K, MaxPairs: l.cfg.MaxPairs}}
	if l.cfg.MoveCost > 0 {
		spec.options.Alpha = l.moveCost(0, nil)
	}
	return spec
}

type policySnapshot struct {
	Name string `json:"name"`
	Data []byte `json:"data"`
}

type question struct {
	now          time.Time
	elapsed      time.Duration
	spec         policySpec
	cluster      *hwmodel.Cluster
	flows        []policy.Flow
	wantSnapshot bool
}

// decision names VMs and hosts outright, since the numbering of the question may not outlive it.
type decision struct {
	steps       [][]api.Move
	skipped     []api.Move
	description policy.Description
	// fault is why the policy could not run.
	fault, recordFault error
	took               time.Duration
	snapshot           *policySnapshot
	spareFlows         []policy.Flow
}

func (d *decider) decide(q question) decision {
	began := time.Now()
	answer := decision{spareFlows: q.flows}
	if d.record != nil {
		answer.recordFault = d.record(q.now, q.cluster, q.flows)
	}
	if answer.fault = d.sync(q); answer.fault == nil {
		for _, flow := range q.flows {
			if q.cluster.Attracts(flow.A, flow.B) {
				d.policy.Observe(flow.A, flow.B, flow.Bytes)
			}
		}
		decided := d.policy.Decide(q.elapsed)
		answer.description = d.policy.Describe()
		for _, step := range netMoves(decided.Steps) {
			named := make([]api.Move, len(step))
			for i, move := range step {
				named[i] = nameMove(q.cluster, move)
			}
			answer.steps = append(answer.steps, named)
		}
		for _, skip := range decided.Skipped[:min(skippedShown, len(decided.Skipped))] {
			named := nameMove(q.cluster, skip.Move)
			named.Detail = q.cluster.Explain(skip.Refusal)
			answer.skipped = append(answer.skipped, named)
		}
	}
	answer.took = time.Since(began)
	if q.wantSnapshot {
		answer.snapshot = d.snapshot()
	}
	return answer
}

func (d *decider) sync(q question) error {
	if d.policy == nil || q.spec != d.spec {
		fresh, err := d.newPolicy(q.spec.name, q.spec.options)
		if err != nil {
			return err
		}
		d.inherited = d.snapshot()
		d.policy, d.spec = fresh, q.spec
	}
	err := d.policy.Sync(q.cluster)
	if d.synced = err == nil; !d.synced {
		return err
	}
	if old := d.inherited; old != nil && old.Name == d.spec.name {
		if err := d.policy.Restore(old.Data); err != nil {
			d.log.Warn("the policy cannot use what it had learned, and starts afresh", "cause", err)
		}
	}
	d.inherited = nil
	return nil
}

func (d *decider) snapshot() *policySnapshot {
	if d.inherited != nil {
		return d.inherited
	}
	if !d.synced {
		return &policySnapshot{}
	}
	data, err := d.policy.Snapshot()
	if err != nil {
		d.log.Warn("the policy cannot save what it has learned", "cause", err)
		return &policySnapshot{}
	}
	return &policySnapshot{d.spec.name, data}
}

// netMoves keeps one move for each VM, to where it ends up, in the last step that moves it.
func netMoves(steps []hwmodel.Step) []hwmodel.Step {
	origin, left := map[hwmodel.VMIndex]hwmodel.HostIndex{}, map[hwmodel.VMIndex]int{}
	for _, move := range slices.Concat(steps...) {
		if left[move.VM]++; left[move.VM] == 1 {
			origin[move.VM] = move.From
		}
	}
	var netted []hwmodel.Step
	for _, step := range steps {
		var kept hwmodel.Step
		for _, move := range step {
			left[move.VM]--
			if move.From = origin[move.VM]; left[move.VM] == 0 && move.From != move.To {
				kept = append(kept, move)
			}
		}
		if len(kept) > 0 {
			netted = append(netted, kept)
		}
	}
	return netted
}

func nameMove(cluster *hwmodel.Cluster, move hwmodel.Move) api.Move {
	vm, hosts := &cluster.VMs()[move.VM], cluster.Hosts()
	return api.Move{VM: vm.Name, UUID: vm.ID, From: hosts[move.From].Name, To: hosts[move.To].Name, Reason: move.Reason, CostBytes: vm.MoveCost}
}
