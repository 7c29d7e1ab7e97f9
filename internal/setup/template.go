package setup

import (
	"fmt"
	"slices"
	"strings"
)

// setting is a line to put into a commented config. The value is TOML.
type setting struct{ section, key, value string }

// apply puts each setting in place of the line that sets it or shows its default, under its comment.
func apply(example string, settings []setting) (string, error) {
	lines := strings.Split(example, "\n")
	for _, s := range settings {
		section := ""
		at := slices.IndexFunc(lines, func(line string) bool {
			line = strings.TrimPrefix(line, "# ")
			if name, ok := strings.CutPrefix(line, "["); ok {
				section, _, _ = strings.Cut(name, "]")
			}
			return section == s.section && strings.HasPrefix(line, s.key+" = ")
		})
		if at < 0 {
			return "", fmt.Errorf("the example config has no line for %q in [%s]", s.key, s.section)
		}
		lines[at] = s.key + " = " + s.value
	}
	return strings.Join(lines, "\n"), nil
}
