package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"huddle/internal/textfile"
)

// The columns of a trace, as indexes of columnNames and of a header.
const (
	timeColumn = iota
	srcColumn
	dstColumn
	bytesColumn
	columns
)

var columnNames = [columns]string{"time", "src", "dst", "bytes"}

// columnAliases serve only where the column's own name is absent.
var columnAliases = [columns]string{"timestamp", "source", "destination", "octets"}

// maxPreamble is the number of lines, not counting empty ones, in which the header must be.
const maxPreamble = 100

// header says which field of a row holds each column.
type header struct {
	at    [columns]int
	width int
}

// findHeader passes over a title, and sets the scanner's separator to that of the header.
func findHeader(s *scanner) (header, error) {
	var nearest []string
	nearestLine := 0
	for tried := 0; tried < maxPreamble; {
		line, err := s.line()
		s.rowLine = s.lines
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return header{}, err
		}
		if len(bytes.Trim(line, " ,;\t")) == 0 {
			continue
		}
		tried++
		for _, s.separator = range []byte(",;\t|") {
			fields, _ := s.split(line, func() ([]byte, error) { return nil, io.EOF })
			h, missing, err := matchHeader(fields)
			if len(missing) == 0 {
				return h, err
			}
			if nearest == nil || len(missing) < len(nearest) {
				nearest, nearestLine = missing, s.lines
			}
		}
	}
	s.rowLine = max(1, nearestLine)
	switch len(nearest) {
	case 0:
		return header{}, errors.New("the file is empty; a trace starts with the header time,src,dst,bytes")
	case columns:
		return header{}, errors.New("no header; a trace starts with the line time,src,dst,bytes")
	default:
		return header{}, fmt.Errorf("the header has no column %s; it needs time, src, dst and bytes", strings.Join(nearest, " or "))
	}
}

// ownUnit is a unit in a column's name that changes nothing, as in "Time (s)".
var ownUnit = regexp.MustCompile(`\s*[(\[](s|sec|seconds|utc|b|bytes)[)\]]$`)

func matchHeader(fields [][]byte) (h header, missing []string, err error) {
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = ownUnit.ReplaceAllString(strings.ToLower(strings.TrimLeft(clean(field), "# ")), "")
	}
	h.width = len(fields)
	for column, name := range columnNames {
		if !slices.Contains(names, name) {
			name = columnAliases[column]
		}
		h.at[column] = slices.Index(names, name)
		if h.at[column] < 0 {
			missing = append(missing, columnNames[column])
		} else if slices.Contains(names[h.at[column]+1:], name) {
			err = fmt.Errorf("the header has two columns named %s; remove or rename one", name)
		}
	}
	return h, missing, err
}

// fit refuses a row whose fields are not those of the header.
func (h *header) fit(fields [][]byte) error {
	switch {
	case len(fields) == h.width:
		return nil
	case len(fields) <= slices.Max(h.at[:]):
		return fmt.Errorf("the row has %d fields, and the header has %d", len(fields), h.width)
	case slices.ContainsFunc(fields[min(h.width, len(fields)):], func(field []byte) bool { return clean(field) != "" }):
		return fmt.Errorf("the row has %d fields, and the header has %d; put quotes around a value that holds the separator", len(fields), h.width)
	default:
		return nil
	}
}

// decoration is a cell of a row of units, a rule or a code fence.
var decoration = regexp.MustCompile("^([-=]*|```\\w*|[(\\[]?(s|sec|seconds|utc|b|bytes)[)\\]]?)$")

var totalLabel = regexp.MustCompile(`^(grand )?(totals?|sum):?$`)

// isFiller reports whether a row that cannot be read as traffic was never meant to be: an empty
// row, a comment, the header again, its units, or a total.
func (h *header) isFiller(fields [][]byte) bool {
	if !slices.ContainsFunc(fields, func(field []byte) bool { return len(field) > 0 }) {
		return true
	}
	if again, missing, _ := matchHeader(fields); len(missing) == 0 {
		return again.at == h.at
	}
	var cells []string
	for _, field := range fields {
		if cell := strings.ToLower(clean(field)); !decoration.MatchString(cell) {
			cells = append(cells, cell)
		}
	}
	if len(cells) == 0 || isComment(fields[0], len(fields) == h.width) {
		return true
	}
	if h.fit(fields) != nil || !slices.ContainsFunc(cells, totalLabel.MatchString) {
		return false
	}
	return clean(fields[h.at[srcColumn]]) == "" || clean(fields[h.at[dstColumn]]) == ""
}

// isComment tells "# a remark" from a row that starts with a spreadsheet's #N/A or #####.
func isComment(first []byte, fullRow bool) bool {
	return bytes.HasPrefix(first, []byte("# ")) || !fullRow && bytes.HasPrefix(first, []byte("#"))
}

// clean is a field as text, without the padding that exports leave around it.
func clean(field []byte) string { return trimPadding(textfile.Western(field)) }

func trimPadding(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("\x00\x1a\u200b\ufeff", r) })
}
