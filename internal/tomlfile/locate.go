package tomlfile

import (
	"fmt"
	"strconv"
	"strings"
)

// The parser spends stack on nesting, and time on a key's whole path for each value under it.
const maxDepth, maxPath = 16, 1024

var (
	errTooDeep = fmt.Errorf("keys or lists are nested more than %d deep", maxDepth)
	errLongKey = fmt.Errorf("a key is longer than %d bytes", maxPath)
)

// locator finds the line of every key. The parser cannot: it keeps one position for all the
// tables of an array. The locator need only be right about valid TOML, and end on anything else.
type locator struct {
	text   string
	line   int
	lines  map[string]int
	tables map[string]int // how many tables each array has so far
	err    error
}

// locateKeys fills lines, unless that is nil, and refuses text that is past the limits.
func locateKeys(text string, lines map[string]int) error {
	l := locator{text: text, line: 1, lines: lines, tables: map[string]int{}}
	table := ""
	for l.skipBlank(); l.text != "" && l.err == nil; l.skipBlank() {
		if l.take("[") {
			table = l.header()
		} else {
			l.pair(table, 0)
		}
	}
	if l.err != nil {
		return fmt.Errorf("line %d: %w", l.line, l.err)
	}
	return nil
}

func (l *locator) header() string {
	array := l.take("[")
	path := l.key("")
	if array {
		l.tables[path]++
		path = element(path, l.tables[path]-1)
		l.note(path)
		l.take("]")
	}
	l.take("]")
	return path
}

func (l *locator) pair(table string, depth int) {
	path := l.key(table)
	if l.take("=") {
		l.value(path, depth)
	} else if l.err == nil {
		l.advance(1)
	}
}

// key reads a dotted key. A part that names an array of tables stands for its latest table.
func (l *locator) key(path string) string {
	for parts := 1; ; parts++ {
		l.skipBlank()
		path = join(path, l.word(" \t\n.=[]{},#"))
		if l.beyondLimits(path, parts) {
			return path
		}
		l.note(path)
		if l.skipBlank(); !l.take(".") {
			return path
		}
		if count := l.tables[path]; count > 0 {
			path = element(path, count-1)
		}
	}
}

func (l *locator) value(path string, depth int) {
	if l.beyondLimits(path, depth) {
		return
	}
	l.skipBlank()
	switch {
	case l.take("["):
		for i := 0; l.more("]"); i++ {
			l.note(element(path, i))
			l.value(element(path, i), depth+1)
		}
	case l.take("{"):
		for l.more("}") {
			l.pair(path, depth+1)
		}
	default:
		before := len(l.text)
		if l.word("\n,]}#"); len(l.text) == before {
			l.advance(1)
		}
	}
}

func (l *locator) beyondLimits(path string, depth int) bool {
	if depth > maxDepth {
		l.err = errTooDeep
	} else if len(path) > maxPath {
		l.err = errLongKey
	}
	return l.err != nil
}

// more steps to the next item of a list or an inline table, or past its end.
func (l *locator) more(end string) bool {
	l.skipBlank()
	l.take(",")
	l.skipBlank()
	return l.text != "" && l.err == nil && !l.take(end)
}

// word reads a quoted string, or else up to one of the stops.
func (l *locator) word(stops string) string {
	for _, quote := range [...]string{`"""`, `'''`, `"`, `'`} {
		if l.take(quote) {
			return l.quoted(quote)
		}
	}
	end := strings.IndexAny(l.text, stops)
	if end < 0 {
		end = len(l.text)
	}
	return l.advance(end)
}

func (l *locator) quoted(quote string) string {
	end := 0
	for ; end < len(l.text) && !strings.HasPrefix(l.text[end:], quote); end++ {
		if l.text[end] == '\\' && quote[0] == '"' {
			end++
		}
	}
	// A multi-line string may end in quotes of its own.
	for len(quote) > 1 && end < len(l.text) && strings.HasPrefix(l.text[end+1:], quote) {
		end++
	}
	word := l.advance(end)
	l.take(quote)
	if quote == `"` && strings.Contains(word, `\`) {
		if unescaped, err := strconv.Unquote(quote + word + quote); err == nil {
			return unescaped
		}
	}
	return word
}

func (l *locator) skipBlank() {
	for {
		for l.text != "" && (l.text[0] == ' ' || l.text[0] == '\t' || l.text[0] == '\n') {
			l.advance(1)
		}
		if !strings.HasPrefix(l.text, "#") {
			return
		}
		comment, _, _ := strings.Cut(l.text, "\n")
		l.advance(len(comment))
	}
}

func (l *locator) take(prefix string) bool {
	rest, found := strings.CutPrefix(l.text, prefix)
	l.text = rest
	return found
}

func (l *locator) advance(length int) string {
	passed := l.text[:min(length, len(l.text))]
	l.text = l.text[len(passed):]
	l.line += strings.Count(passed, "\n")
	return passed
}

func (l *locator) note(path string) {
	if l.lines != nil && l.lines[path] == 0 && path != "" {
		l.lines[path] = l.line
	}
}

func join(table, key string) string {
	if table == "" {
		return key
	}
	return table + "." + key
}

func element(array string, i int) string { return array + "[" + strconv.Itoa(i) + "]" }
