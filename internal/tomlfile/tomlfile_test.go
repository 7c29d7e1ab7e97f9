package tomlfile

import (
	"strings"
	"testing"
	"time"

	"github.com/BurntSushi/toml"
	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"

	"huddle/internal/input"
	"huddle/internal/units"
)

type Shared struct {
	Level string `toml:"level"`
}

type config struct {
	Shared
	Ratio  float64 `toml:"ratio"`
	Gossip struct {
		Port  uint16         `toml:"port"`
		Every units.Duration `toml:"every"`
		Join  []string       `toml:"join"`
	} `toml:"gossip"`
	Limit *units.Size       `toml:"limit"`
	Names map[string]string `toml:"names"`
	Rules []rule            `toml:"rule"`
}

type rule struct {
	Kind string `toml:"kind"`
	On   bool   `toml:"on"`
	Sub  []rule `toml:"sub"`
}

const sample = `level = """café
[[rule]] # not a table
"quoted"""""
ratio = 2
limit = 1e3
names = { "a.b" = 'x#', c = "\"]" }

[gossip] # [[rule]]
every = 1.5
join = [
  "a", # ]
  "b",
]

[[rule]]
kind = "first"
[[rule.sub]]
kind = "inner"
[[ rule ]]
"kind" = "second"
on = true
[[rule.sub]]
on = false
[[rule]]
kind = "third"
`

func read(text string) (config, *File, error) {
	var c config
	c.Gossip.Port, c.Gossip.Join = 7946, []string{"x", "y", "z"}
	file, err := Read("f.toml", strings.NewReader(text), &c)
	return c, file, err
}

func TestValuesGoOverTheDefaultsHoweverTheFileWasSaved(t *testing.T) {
	limit := units.Size(1000)
	want := config{
		Shared: Shared{"café\n[[rule]] # not a table\n\"quoted\"\""}, Ratio: 2, Limit: &limit, Names: map[string]string{"a.b": "x#", "c": `"]`},
		Rules: []rule{{Kind: "first", Sub: []rule{{Kind: "inner"}}}, {Kind: "second", On: true, Sub: []rule{{}}}, {Kind: "third"}},
	}
	want.Gossip.Port, want.Gossip.Every, want.Gossip.Join = 7946, units.Duration(1500*time.Millisecond), []string{"a", "b"}
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	for _, text := range []string{sample, "\uFEFF" + crlf, wide, strings.ReplaceAll(sample, "\n", "\r"), strings.ReplaceAll(sample, "é", "\xe9")} {
		got, file, err := read(text)
		if err != nil {
			t.Fatalf("%.20q: %v", text, err)
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Errorf("%.20q: %s", text, diff)
		}
		for key, line := range map[string]int{
			"ratio": 4, "names.c": 6, "gossip.port": 8, "gossip.join[1]": 12, "rule[0].on": 15, "rule[1].kind": 20, "rule[1].sub[0].on": 23, "rule[2].kind": 25, "absent": 0,
		} {
			if file.Line(key) != line {
				t.Errorf("%.20q: %s is on line %d, not %d", text, key, line, file.Line(key))
			}
		}
		if file.Has("gossip.port") || !file.Has("gossip.every") || !file.Has("rule[1].sub[0].on") || file.Has("rule[3]") || file.Has("rule[0].on") {
			t.Error("Has does not tell a default from a set value")
		}
	}
}

func TestFaultsAreRefusedWithFileLineAndKey(t *testing.T) {
	for _, c := range []struct{ old, edit, want string }{
		{`on = true`, `onn = true`, `line 21: rule.onn: unknown key; did you mean "on"?`},
		{`[gossip]`, `[Gosip]`, `line 8: Gosip: unknown key; did you mean "gossip"?`},
		{`every`, `frequency`, `line 9: gossip.frequency: unknown key; the keys here are every, join, port`},
		{`"first"`, `1`, `line 16: rule.kind: must be text in quotes, not 1`},
		{`on = true`, `on = "yes"`, `line 21: rule.on: must be true or false`},
		{`"b",`, `2,`, `line 12: gossip.join: must be text`},
		{`every = 1.5`, `port = 65536`, `line 9: gossip.port: 65536 is out of range`},
		{`every = 1.5`, `port = -1`, `line 9: gossip.port: -1 is out of range`},
		{`every = 1.5`, "every = true\nport = 1.5\njoy = 1", `line 9: gossip.every: must be a duration`},
		{`ratio = 2`, `ratio = nan`, `line 4: ratio: must be a number`},
		{`1e3`, `-5`, `line 5: limit: the size "-5" is negative`},
		{`1e3`, `4GiB`, `line 5: limit: `},
		{`ratio = 2`, `ratio =`, `line 4: ratio: expected value`},
		{`"third"`, `"third`, `line 25: rule.kind: strings cannot contain newlines`},
		{`on = true`, `kind = "again"`, `line 21: rule.kind: `},
		{`[gossip]`, `[[gossip]]`, `line 8: gossip: must be a table`},
		{sample, "\n[rule]", `line 2: rule: must be a list of tables, each begun with [[rule]]`},
		{`1e3`, strings.Repeat("[", 1e6), `line 5: keys or lists are nested more than`},
		{`limit`, strings.Repeat("a.", 1e6) + "a", `line 5: keys or lists are nested more than`},
		{`limit`, strings.Repeat("a", 1e6), `line 5: a key is longer than`},
		{sample, strings.Repeat("#", MaxSize+1), `larger than the limit of 16 MiB`},
	} {
		_, _, err := read(strings.Replace(sample, c.old, c.edit, 1))
		if !input.IsWrong(err) || !strings.HasPrefix(err.Error(), "f.toml: "+c.want) {
			t.Errorf("with %.30s: got %.200v, want %s", c.edit, err, c.want)
		}
	}
}

func TestUsualSlipsGetAHint(t *testing.T) {
	for text, want := range map[string]string{"limit = 4GiB": "need quotes", "level = “x”": "straight quotes"} {
		if _, _, err := read(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

// FuzzEveryKeyIsLocated checks the locator against the parser.
func FuzzEveryKeyIsLocated(f *testing.F) {
	f.Add(sample)
	f.Add("a.'b c'.d = [[1, 2], [{x = 1979-05-27 07:32:00Z}]]\n[a.e]\n\"\\u0041\" = '''\n'a'''\n")
	f.Fuzz(func(t *testing.T, text string) {
		if _, _, err := read(text); err != nil && !input.IsWrong(err) {
			t.Fatal(err)
		}
		lines := map[string]int{}
		if locateKeys(text, lines) != nil || strings.ContainsAny(text, "\r\x00\uFEFF") || strings.Contains(text, `\e`) || strings.Contains(text, `\x`) {
			return
		}
		var tree map[string]any
		if _, err := toml.Decode(text, &tree); err == nil {
			expectLocated(t, lines, "", tree)
		}
	})
}

func expectLocated(t *testing.T, lines map[string]int, key string, value any) {
	if key != "" && lines[key] == 0 {
		t.Fatalf("%q is not in %v", key, lines)
	}
	switch value := value.(type) {
	case map[string]any:
		for name, inner := range value {
			// Such a name can be taken for a path, but no file of ours has a table under one.
			if name != "" && !strings.ContainsAny(name, ".[") {
				expectLocated(t, lines, join(key, name), inner)
			}
		}
	case []map[string]any:
		for i, inner := range value {
			expectLocated(t, lines, element(key, i), inner)
		}
	case []any:
		for i, inner := range value {
			expectLocated(t, lines, element(key, i), inner)
		}
	}
}
