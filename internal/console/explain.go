package console

import (
	"huddle/internal/api"
	"huddle/internal/table"
)

// Explanation writes where a VM is, where it would be best off, and why it is not there.
func (p *Printer) Explanation(e api.Explanation) {
	vm := e.VM
	p.field("VM", "%s (%s)", vm.Name, vm.UUID)
	p.field("Host", "%s", vm.Host)
	p.field("Size", "%s, %s", count(int(vm.VCPUs), "vCPU"), vm.Memory)
	if vm.Tenant != "" {
		p.field("Tenant", "%s", vm.Tenant)
	}
	p.field("Traffic", "%s with other hosts, %s within its own", vm.CrossHost, vm.SameHost)
	for _, rule := range e.Rules {
		p.field("Rule", "%s", rule)
	}
	for _, nic := range e.Blind {
		p.field("Not seen", "%s", nic)
	}
	if vm.Held != "" {
		p.field("Held", "%s", vm.Held)
	}
	switch {
	case e.BestHost == "" || e.BestHost == vm.Host:
		p.field("Best host", "%s, where it is", vm.Host)
	case e.PaybackSeconds > 0:
		p.field("Best host", "%s: saves %s, costs %s, pays back in %s", e.BestHost, e.Saving, e.CostBytes, api.Span(e.PaybackSeconds))
	default:
		p.field("Best host", "%s: saves %s, costs %s", e.BestHost, e.Saving, e.CostBytes)
	}
	p.field("Verdict", "%s: %s", e.Verdict, e.Why)
	if len(e.Peers) == 0 {
		return
	}
	p.gap()
	t := table.New("PEER", "HOST", "TRAFFIC", "NOTE").AlignRight(2)
	for _, peer := range e.Peers {
		note := ""
		if peer.OtherTenant {
			note = "another tenant, so it attracts nothing"
		} else if peer.Host == vm.Host {
			note = "same host"
		}
		t.Add(peer.Name, peer.Host, peer.Rate.String(), note)
	}
	p.table(t)
}
