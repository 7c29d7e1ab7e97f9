package hwmodel

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// sketch is a cluster before it is built. Each host has four cores and 16 bytes; each VM takes one of both.
type sketch struct {
	hosts []Host
	vms   []VM
	rules []Rule
}

// draw takes hosts as "A: a b".
func draw(hosts ...string) *sketch {
	s := &sketch{}
	for _, described := range hosts {
		host, guests, _ := strings.Cut(described, ":")
		s.hosts = append(s.hosts, Host{Name: host, Cores: 4, Memory: 16})
		for _, name := range strings.Fields(guests) {
			s.vms = append(s.vms, VM{ID: VMID(name), Name: name, StartsOn: host, VCPUs: 1, Memory: 1})
		}
	}
	return s
}

func (s *sketch) rule(kind RuleKind, vms Pattern, hosts ...Pattern) *sketch {
	s.rules = append(s.rules, Rule{kind, []Pattern{vms}, hosts})
	return s
}

func (s *sketch) with(change func(*sketch)) *sketch {
	change(s)
	return s
}

func (s *sketch) build(t *testing.T) *Cluster {
	t.Helper()
	c, err := NewCluster(s.hosts, s.vms, s.rules)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// moves takes "a>B c>A".
func moves(c *Cluster, text string) (step Step) {
	for _, move := range strings.Fields(text) {
		name, host, _ := strings.Cut(move, ">")
		vm, _ := c.FindVM(VMID(name))
		to, _ := c.FindHost(host)
		step = append(step, Move{VM: vm, To: to})
	}
	return step
}

func TestTheGateNamesEachCause(t *testing.T) {
	for words, c := range map[string]struct {
		change func(*sketch)
		cause  Cause
		// waived is the leeway that lets the move through, if any does.
		waived Leeway
	}{
		"allowed":            {func(*sketch) {}, Allowed, 0},
		"a cannot migrate":   {func(s *sketch) { s.vms[0].Unmovable = "local disk" }, CannotMigrate, 0},
		"pinned":             {func(s *sketch) { s.rule(Pin, "a") }, Pinned, 0},
		"a is pinned":        {func(s *sketch) { s.vms[0].Rules = []Rule{{Kind: Pin}} }, Pinned, 0},
		"another 1m0s":       {func(s *sketch) { s.vms[0].Cooldown = time.Minute }, CoolingDown, Unpaced},
		"failed lately":      {func(s *sketch) { s.vms[0].BackedOff = []string{"B"} }, BackingOff, Unpaced},
		"only [a] on [A]":    {func(s *sketch) { s.rule(Only, "a", "A") }, HostBarred, 0},
		"avoid [?] on [B*]":  {func(s *sketch) { s.rule(Avoid, "?", "B*") }, HostBarred, 0},
		"keeps a from b":     {func(s *sketch) { s.rule(Apart, "[ab]") }, KeptApart, AnyCompany},
		"keeps a with x":     {func(s *sketch) { s.rule(Together, "[ax]") }, KeptTogether, Partway},
		"A neither gives":    {func(s *sketch) { s.hosts[0].Frozen = "silent" }, HostFrozen, 0},
		"B neither gives":    {func(s *sketch) { s.hosts[1].Frozen = "silent" }, HostFrozen, 0},
		"B is being drained": {func(s *sketch) { s.hosts[1].Draining = true }, HostDraining, Unpaced},
		"too busy":           {func(s *sketch) { s.hosts[1].Busy = true }, HostBusy, Unpaced},
		"lacks bridge br1": {func(s *sketch) {
			s.vms[0].Needs, s.hosts[0].Offers, s.hosts[1].Offers = NewTraits("bridge br1", "avx"), NewTraits("bridge br1", "avx"), NewTraits("avx")
		}, HostLacks, 0},
		"has 1 CPUs":    {func(s *sketch) { s.hosts[1].CPUs, s.vms[0].VCPUs = 1, 2 }, TooFewCPUs, 0},
		"of memory":     {func(s *sketch) { s.vms[0].Memory = 16 }, NoMemory, AnyRoom},
		"which takes 4": {func(s *sketch) { s.vms[0].VCPUs = 4 }, NoCores, overfill | AnyRoom},
		"which takes 1": {func(s *sketch) { s.hosts[1].MaxFill = 0.49 }, NoCores, overfill | AnyRoom},
	} {
		cluster := draw("A: a x", "B: b").with(c.change).build(t)
		if refusal := cluster.Check(0, 1, Strict); refusal.Cause != c.cause || !strings.Contains(cluster.Explain(refusal), words) {
			t.Errorf("%s: cause %d, %q", words, refusal.Cause, cluster.Explain(refusal))
		}
		for _, leeway := range []Leeway{overfill, Partway, Unpaced, AnyRoom, AnyCompany} {
			if ok := cluster.Check(0, 1, leeway).OK(); ok != (c.cause == Allowed || c.waived&leeway != 0) {
				t.Errorf("%s: with leeway %d, allowed is %v", words, leeway, ok)
			}
		}
	}
}

func TestAVMInMidMigrationCountsOnBothHosts(t *testing.T) {
	c := draw("A: a1", "B: b c d", "C: a2 x").rule(Apart, "a?").build(t)
	before := c.Clone()
	c.Reserve(0, 1)
	c.Reserve(0, 1)
	for text, want := range map[string]Cause{"a2>B": KeptApart, "a2>A": KeptApart, "x>B": NoCores} {
		if got := c.CheckStep(moves(c, text), Strict).Cause; got != want {
			t.Errorf("%s: cause %d, want %d", text, got, want)
		}
	}
	if c.Load(1).Cores != 4 || !before.CheckStep(moves(c, "a2>B"), Strict).OK() {
		t.Error("the reservation counts twice, or has reached a clone")
	}
}

func TestOnlyCoresAndTogetherBendAndOnlyWithinAStep(t *testing.T) {
	full := func() *sketch { return draw("A: a b c d", "B: w x y z") }
	for _, c := range []struct {
		sketch *sketch
		step   string
		want   Cause
	}{
		{full(), "a>B w>A", Allowed},
		{full(), "a>B", NoCores},
		{full(), "a>B b>B w>A x>A", NoCores},
		{full().with(func(s *sketch) { s.hosts[1].Memory = 4 }), "a>B w>A", NoMemory},
		{full().with(func(s *sketch) { s.hosts[1].Memory = 4 }), "w>A a>B", Allowed},
		{full().rule(Apart, "[aw]"), "a>B w>A", KeptApart},
		{full().rule(Together, "[ab]"), "a>B w>A", KeptTogether},
		{full().rule(Together, "[ab]"), "a>B w>A b>B x>A", Allowed},
		{full().rule(Together, "[ab]").rule(Together, "[bc]"), "a>B w>A b>B x>A", KeptTogether},
	} {
		cluster := c.sketch.build(t)
		refusal := cluster.Take(moves(cluster, c.step), Strict)
		if moved := cluster.HostOf(0) == 1; refusal.Cause != c.want || moved != refusal.OK() {
			t.Errorf("%s: %s, and a has moved: %v", c.step, cluster.Explain(refusal), moved)
		}
	}
}

func TestAHostOverItsLimitMayShedAndSwapButIsNeverLeftWorse(t *testing.T) {
	c := draw("A: a b c d e f", "B: x").build(t)
	for _, step := range []struct {
		text string
		ok   bool
	}{{"x>A", false}, {"x>A a>B", true}, {"b>B", true}, {"b>A", false}, {"c>B b>A", true}} {
		if refusal := c.Take(moves(c, step.text), Strict); refusal.OK() != step.ok {
			t.Fatalf("%s: %s", step.text, c.Explain(refusal))
		}
	}
}

func TestAHostOverItsLimitTakesNoVMLargerThanItself(t *testing.T) {
	c := draw("A: a", "B: b").with(func(s *sketch) { s.hosts[1].Cores, s.vms[0].VCPUs, s.vms[1].VCPUs = 8, 5, 5 }).build(t)
	if refusal := c.CheckStep(moves(c, "b>A a>B"), Strict); refusal.Cause != NoCores {
		t.Errorf("the swap: %s", c.Explain(refusal))
	}
	c.Place(0, 1)
	if refusal := c.Check(0, 0, Unpaced); !refusal.OK() {
		t.Errorf("taking a move back: %s", c.Explain(refusal))
	}
}

func TestAHostOverItsMemoryTakesNoVMLargerThanItself(t *testing.T) {
	for memory, want := range map[Bytes]Cause{16: Allowed, 17: NoMemory} {
		c := draw("A: a b", "B: c").with(func(s *sketch) {
			s.hosts[1].Memory, s.vms[0].Memory, s.vms[1].Memory, s.vms[2].Memory = 64, 10, 10, memory
		}).build(t)
		if refusal := c.CheckStep(moves(c, "a>B b>B c>A"), Strict); refusal.Cause != want {
			t.Errorf("a VM of %v: %s", memory, c.Explain(refusal))
		}
	}
}

func TestRouteFindsASafeOrderOrSaysWhyNot(t *testing.T) {
	for _, c := range []struct {
		name         string
		sketch       *sketch
		wanted, want string
	}{
		{"a chain", draw("A: a", "B: b w x y", "C:"), "a>B b>C", "[b] [a]"},
		{"a cycle", draw("A: a d e f", "B: b g h i", "C: c j k l"), "a>B c>A b>C", "[a b c]"},
		{"one for two", draw("A: a d e", "B: b c g h").with(func(s *sketch) { s.vms[0].VCPUs = 2 }), "a>B b>A c>A", "[a b c]"},
		{"rivals in turn", draw("A: a1", "B: a2", "C:").rule(Apart, "a?"), "a1>B a2>C", "[a2] [a1]"},
		{"rivals that swap", draw("A: a1", "B: a2").rule(Apart, "a?"), "a1>B a2>A", "!a1 !a2"},
		{"no memory", draw("A: a", "B: b").with(func(s *sketch) { s.vms[0].Memory, s.vms[1].Memory = 9, 9 }), "a>B b>A", "!a !b"},
		{"a group", draw("A: m1 m2", "B:").rule(Together, "m?"), "m1>B m2>B", "[m1 m2]"},
		{"half a group", draw("A: m1 m2", "B:").rule(Together, "m?"), "m1>B", "!m1"},
		{"over the limit", draw("A: a b c d e", "B: x"), "a>B x>A", "[a x]"},
	} {
		cluster := c.sketch.build(t)
		replayed := cluster.Clone()
		steps, skipped := cluster.Route(moves(cluster, c.wanted))
		var got []string
		for _, step := range steps {
			var names []string
			for _, move := range step {
				names = append(names, cluster.vms[move.VM].Name)
			}
			if got = append(got, fmt.Sprint(names)); !replayed.Take(step, Strict).OK() {
				t.Errorf("%s: the gate refuses %v", c.name, names)
			}
		}
		for _, skip := range skipped {
			if got = append(got, "!"+cluster.vms[skip.VM].Name); skip.Refusal.OK() {
				t.Errorf("%s: a skip has no reason", c.name)
			}
		}
		if strings.Join(got, " ") != c.want || !slices.Equal(replayed.at, cluster.at) {
			t.Errorf("%s: routed %q, want %q", c.name, got, c.want)
		}
	}
}

func TestBrokenRulesAndUnmatchedPatternsAreListed(t *testing.T) {
	c := draw("A: a1 a2 m1 w", "B: a3 m2").rule(Apart, "a?").rule(Together, "m?").rule(Only, "w", "B", "Z").rule(Pin, "nobody").build(t)
	wantBroken := []string{
		"rule apart [a?] is broken: a1 is on A, a2 is on A",
		"rule together [m?] is broken: m1 is on A, m2 is on B",
		"rule only [w] on [B Z] is broken: w is on A",
	}
	wantUnmatched := []string{`rule only [w] on [B Z]: pattern "Z" matches no host`, `rule pin [nobody]: pattern "nobody" matches no VM`}
	if !slices.Equal(c.BrokenRules(), wantBroken) || !slices.Equal(c.UnmatchedPatterns(), wantUnmatched) {
		t.Errorf("broken %q, unmatched %q", c.BrokenRules(), c.UnmatchedPatterns())
	}
}

func TestPatternsMatchWholeNamesWhateverIsInThem(t *testing.T) {
	for _, c := range []struct {
		pattern Pattern
		name    string
		want    bool
	}{{"db-*", "db-1", true}, {"db-*", "my-db-1", false}, {"db", "db-1", false}, {"*", "a/b", true}, {"vm[1]", "vm[1]", true}, {"vm[1]", "vm1", true}, {"?", "é", true},
		{"db-[!1]", "db-1", false}, {"db-[!1]", "db-2", true}, {"db-[^1]", "db-2", true}, {`a\[!*`, "a[!b", true}, {"[a[!]", "!", true}} {
		if got := c.pattern.Matches(c.name); got != c.want {
			t.Errorf("%q matches %q: %v", c.pattern, c.name, got)
		}
	}
}

func TestBytesAreRoundedAndNeverWrap(t *testing.T) {
	for bytes, want := range map[Bytes]string{0: "0 B", 999: "999 B", 999_600: "1 MB", 1_250_000_000: "1.25 GB", -1500: "-1.5 kB", Bytes(1 << 62).Plus(1 << 62): "9.22 EB"} {
		if got := bytes.String(); got != want {
			t.Errorf("%d is %q, want %q", bytes, got, want)
		}
	}
}
