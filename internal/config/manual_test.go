package config_test

import (
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/tomlfile"
)

var row = regexp.MustCompile("(?m)^\\| `([a-z_.]+)` \\|(?: `([^`]+)` \\|)?")

// documented gives the keys in the tables under a heading, each with its default if that is a TOML value.
func documented(t *testing.T, page, heading string) map[string]string {
	text, err := os.ReadFile("../../docs/" + page)
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(text), "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	keys := map[string]string{}
	for _, match := range row.FindAllStringSubmatch(section, -1) {
		keys[match[1]] = match[2]
	}
	return keys
}

func keysOf(table reflect.Type, prefix string) (keys []string) {
	for field := range table.Fields() {
		key, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		if key == "" || key == "-" {
			continue
		}
		inner := field.Type
		if inner.Kind() == reflect.Slice {
			inner = inner.Elem()
		}
		var nested []string
		if inner.Kind() == reflect.Struct {
			nested = keysOf(inner, prefix+key+".")
		}
		if keys = append(keys, nested...); nested == nil {
			keys = append(keys, prefix+key)
		}
	}
	return keys
}

func checkManual[C agentconfig.Config | brainconfig.Config](t *testing.T, defaults func() C, manual map[string]string) {
	maps.Copy(manual, documented(t, "configuration.md", "Gossip"))
	if want, got := slices.Sorted(slices.Values(keysOf(reflect.TypeFor[C](), ""))), slices.Sorted(maps.Keys(manual)); !slices.Equal(got, want) {
		t.Errorf("the manual has\n%v\nand the code\n%v", got, want)
	}
	for key, value := range manual {
		if value == "" {
			continue
		}
		loaded := defaults()
		if _, err := tomlfile.Read("the manual", strings.NewReader(key+" = "+value), &loaded); err != nil || !reflect.DeepEqual(loaded, defaults()) {
			t.Errorf("%s = %s is not the default (%v)", key, value, err)
		}
	}
}

func TestTheManualHasEveryKeyOfTheAgentWithItsDefault(t *testing.T) {
	checkManual(t, agentconfig.Default, documented(t, "configuration.md", "Agent"))
}

func TestTheManualHasEveryKeyOfTheBrainWithItsDefault(t *testing.T) {
	manual := documented(t, "configuration.md", "Brain")
	for key, value := range documented(t, "standby.md", "The `[etcd]` section") {
		manual["etcd."+key] = value
	}
	checkManual(t, brainconfig.Default, manual)
}
