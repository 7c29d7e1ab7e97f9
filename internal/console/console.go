// Package console words a brain's answers for a terminal.
package console

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"unicode"
	"unicode/utf16"

	"github.com/dustin/go-humanize"

	"huddle/internal/api"
	"huddle/internal/plain"
	"huddle/internal/table"
)

// Printer writes answers, in which no name can steer the terminal. It keeps its first error for Err.
type Printer struct {
	out io.Writer
	err error
}

// New makes a Printer that writes to out.
func New(out io.Writer) *Printer { return &Printer{out: out} }

// Err is the first error in writing.
func (p *Printer) Err() error { return p.err }

func (p *Printer) linef(format string, args ...any) {
	if p.err == nil {
		_, p.err = fmt.Fprintln(p.out, plain.Text(fmt.Sprintf(format, args...)))
	}
}

func (p *Printer) gap() { p.linef("") }

// field writes a line of a list of facts.
func (p *Printer) field(label, format string, args ...any) {
	p.linef("%-10s %s", label, fmt.Sprintf(format, args...))
}

func (p *Printer) table(t *table.Table) {
	if p.err == nil {
		p.err = t.Write(p.out)
	}
}

// JSON writes answer, indented. It also escapes the control characters that JSON itself lets through.
func JSON[T any](out io.Writer, answer T) error {
	encoded, err := json.MarshalIndent(answer, "", "  ")
	if err != nil {
		return err
	}
	var text strings.Builder
	for _, r := range string(encoded) {
		if r == '\n' || unicode.IsGraphic(r) {
			text.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&text, `\u%04x`, unit)
		}
	}
	_, err = fmt.Fprintln(out, text.String())
	return err
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return humanize.Comma(int64(n)) + " " + noun + "s"
}

// none stands in a cell that has no value, so that every row has the same columns.
const none = "-"

func payback(seconds float64) string {
	if seconds <= 0 {
		return none
	}
	return api.Span(seconds)
}

func saving(rate api.Rate) string {
	if rate > -1 && rate < 1 {
		return none
	}
	return rate.String()
}

// joined puts the parts that are not empty in one phrase.
func joined(parts ...string) string {
	var kept []string
	for _, part := range parts {
		if part != "" {
			kept = append(kept, part)
		}
	}
	return strings.Join(kept, "; ")
}
