// Package plain keeps text from guests and users from steering a terminal.
package plain

import (
	"strconv"
	"strings"
	"unicode"
)

// Text spells out control characters, line breaks and changes of writing direction, as Go would quote them.
func Text(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// Lines is Text for a message whose line breaks are its own.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Text(strings.ReplaceAll(line, "\t", "  "))
	}
	return strings.Join(lines, "\n")
}
