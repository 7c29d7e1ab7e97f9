package clusterfile

import (
	"bytes"
	"strings"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/input"
)

const sample = `[[host]]
name = "kvm1"
cores = 1
memory = "8GiB"

[[host]]
name = "kvm2"
cores = 8
spare_cores = 9
memory = 1e9

[[vm]]
name = "db-1"
host = "kvm1"
vcpus = 2
memory = "1.5GiB"
mac = "52:54:00:00:00:01"

[[vm]]
name = "db-2"
host = "kvm2"
vcpus = 1
memory = 4096
tenant = "shop"
mac = ["52:54:00:00:00:02",
       "52-54-00-00-00-03"]

[[rule]]
kind = "apart"
vms = ["db-*"]
`

func TestReadGivesTheClusterEvenWithAHostOverItsLimit(t *testing.T) {
	cluster, err := Read("c.toml", strings.NewReader(sample))
	if err != nil {
		t.Fatal(err)
	}
	first, second := cluster.VMs()[0], cluster.VMs()[1]
	if first.MoveCost != 3<<29 || first.ID != IDOf("db-1") || first.ID == second.ID || len(first.ID) != 36 {
		t.Errorf("first VM is %+v", first)
	}
	if len(second.MACs) != 2 || second.Tenant != "shop" || cluster.HostOf(1) != 1 {
		t.Errorf("second VM is %+v", second)
	}
	if got := cluster.Hosts()[1].Limit(); got != (hwmodel.Load{Cores: 17, Memory: 1e9}) {
		t.Errorf("limit is %v", got)
	}
	if cause := cluster.Check(0, 1, hwmodel.Strict).Cause; cause != hwmodel.KeptApart {
		t.Errorf("the rule gives cause %v", cause)
	}
}

func TestFaultsAreRefusedWithLineAndKey(t *testing.T) {
	for _, c := range []struct{ old, edit, want string }{
		{`cores = 1`, `cores = 0`, "line 3: host.cores: must be from 1"},
		{`spare_cores = 9`, `spare_cores = -1`, "line 9: host.spare_cores: must be from 0"},
		{`"kvm2"`, `"kvm1"`, `line 7: host.name: duplicate name "kvm1", first used on line 2`},
		{`"db-2"`, `"db-1 "`, `line 20: vm.name: duplicate name "db-1"`},
		{`"db-2"`, `""`, "line 20: vm.name: must not be empty"},
		{`host = "kvm1"`, `host = "kvm9"`, `line 14: vm.host: no [[host]] is named "kvm9"`},
		{`vcpus = 2`, ``, "line 12: vm.vcpus: missing"},
		{`vcpus = 2`, `vcpu = 2`, `line 15: vm.vcpu: unknown key; did you mean "vcpus"?`},
		{`vcpus = 2`, `vcpus = "2"`, "line 15: vm.vcpus: must be a whole number"},
		{`"1.5GiB"`, `"lots"`, `line 16: vm.memory: "lots" is not a size`},
		{`4096`, `0`, "line 23: vm.memory: must be more than 0"},
		{`4096`, `9223372036854775806`, "line 23: vm.memory: the VMs' memory must add up"},
		{`00-03`, `00-01`, `line 26: vm.mac: 52:54:00:00:00:01 is already the address of "db-1"`},
		{`00:00:01`, `zz`, "line 17: vm.mac:"},
		{`"apart"`, `"far"`, "line 29: rule.kind: unknown kind"},
		{`"apart"`, `"only"`, "line 28: rule.hosts:"},
		{sample, ``, "host: a cluster needs"},
	} {
		_, err := Read("c.toml", strings.NewReader(strings.Replace(sample, c.old, c.edit, 1)))
		if !input.IsWrong(err) || !strings.HasPrefix(err.Error(), "c.toml: "+c.want) {
			t.Errorf("with %s: got %v, want %s", c.edit, err, c.want)
		}
	}
}

func TestALiveClusterAllowsTheSameMovesAfterARoundTrip(t *testing.T) {
	storage := hwmodel.NewTraits("pool fast")
	hosts := []hwmodel.Host{
		{Name: "a", Cores: 20, SpareCores: 20, Memory: 100, Offers: storage},
		{Name: "b[1]", Cores: 20, Memory: 100, CPUs: 2},
		{Name: "c", Cores: 4, SpareCores: 4, Memory: 100, MaxFill: 0.25, Offers: storage},
	}
	mac := []hwmodel.MAC{{2}}
	vms := []hwmodel.VM{
		{Name: "twin", MACs: mac}, {Name: "twin", MACs: mac, Unmovable: "it has a GPU"}, {Name: "twin#1"},
		{Name: "we*rd\\[\n\x1b\"\xff ", Rules: []hwmodel.Rule{{Kind: hwmodel.Pin}}}, {Name: ""},
		{Name: "fast", Needs: storage}, {Name: "wide", VCPUs: 3},
		{Name: "=x", Rules: []hwmodel.Rule{{Kind: hwmodel.Apart, VMs: []hwmodel.Pattern{"moved"}}}}, {Name: "'=x"}, {Name: "moved"},
	}
	for v := range vms {
		vms[v].ID, vms[v].StartsOn, vms[v].Memory, vms[v].VCPUs = hwmodel.VMID(rune('0'+v)), "a", 1, max(1, vms[v].VCPUs)
	}
	live, err := hwmodel.NewCluster(hosts, vms, []hwmodel.Rule{{Kind: hwmodel.Avoid, VMs: []hwmodel.Pattern{"twin"}, Hosts: []hwmodel.Pattern{"c"}}})
	if err != nil {
		t.Fatal(err)
	}
	live.Place(9, 1)
	var text bytes.Buffer
	if err := Write(&text, live); err != nil {
		t.Fatal(err)
	}
	loaded, err := Read("written", bytes.NewReader(text.Bytes()))
	if err != nil {
		t.Fatalf("%v in\n%s", err, &text)
	}
	for v, label := range Labels(live) {
		vm := hwmodel.VMIndex(v)
		if loaded.VMs()[v].Name != label || loaded.HostOf(vm) != live.HostOf(vm) {
			t.Errorf("VM %q came back as %+v", label, loaded.VMs()[v])
		}
		for h := range hwmodel.HostIndex(len(hosts)) {
			if want := live.Check(vm, h, hwmodel.Strict).OK(); loaded.Check(vm, h, hwmodel.Strict).OK() != want {
				t.Errorf("%q to %s: allowed should be %v in\n%s", label, hosts[h].Name, want, &text)
			}
		}
	}
}
