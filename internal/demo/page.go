package demo

import (
	"fmt"
	"io"
	"math"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"huddle/hwmodel"
	"huddle/internal/plain"
	"huddle/internal/table"
)

// style is the parameter of a terminal's escape for it.
type style string

const (
	none   style = ""
	bold   style = "1"
	dim    style = "2"
	red    style = "31"
	green  style = "32"
	yellow style = "33"
)

// palette reads well on both light and dark terminals.
var palette = []style{"38;5;33", "38;5;166", "38;5;35", "38;5;170", "38;5;37", "38;5;136", "38;5;99", "38;5;167"}

const (
	widestPage = 100
	widestName = 24
)

// page lays text out for a terminal. It keeps its first error.
type page struct {
	out                       io.Writer
	err                       error
	styled                    bool
	width, vmWidth, hostWidth int
	// colours has one for each family of names, so that a service can be followed by eye.
	colours map[string]style
}

func newPage(out io.Writer, model *hwmodel.Cluster) page {
	p := page{out: out, styled: table.Styled(out), width: widestPage, colours: map[string]style{}}
	if file, ok := out.(*os.File); ok {
		if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
			p.width = min(width, widestPage)
		}
	}
	for _, vm := range model.VMs() {
		p.vmWidth = min(max(p.vmWidth, length(plain.Text(vm.Name))), widestName)
		if p.colours[family(vm.Name)] == none {
			p.colours[family(vm.Name)] = palette[len(p.colours)%len(palette)]
		}
	}
	for _, host := range model.Hosts() {
		p.hostWidth = min(max(p.hostWidth, len(host.Name)), widestName)
	}
	return p
}

func family(name string) string {
	first, _, _ := strings.Cut(name, "-")
	return first
}

func (p *page) paint(with style, text string) string {
	if !p.styled || with == none {
		return text
	}
	return "\x1b[" + string(with) + "m" + text + "\x1b[0m"
}

// line writes parts that are safe already.
func (p *page) line(parts ...string) {
	if p.err == nil {
		_, p.err = fmt.Fprintln(p.out, strings.TrimRight(strings.Join(parts, ""), " "))
	}
}

func (p *page) heading(title string) {
	p.line()
	p.line(p.paint(bold, title))
}

// paragraph wraps any text between words.
func (p *page) paragraph(indent string, with style, text string) {
	row := ""
	for word := range strings.FieldsSeq(plain.Text(text)) {
		if row != "" && len(indent)+length(row)+1+length(word) > p.width {
			p.line(indent, p.paint(with, row))
			row = ""
		}
		row = strings.TrimLeft(row+" "+word, " ")
	}
	if row != "" {
		p.line(indent, p.paint(with, row))
	}
}

func (p *page) vm(name string, width int) string {
	text := plain.Text(name)
	return p.paint(p.colours[family(name)], text) + pad("", width-length(text))
}

// host writes a host and its VMs, in columns.
func (p *page) host(name string, vms []string) {
	label := "  " + pad(name, p.hostWidth) + p.paint(dim, " │")
	if len(vms) == 0 {
		p.line(label, p.paint(dim, " empty"))
	}
	columns := max((p.width-p.hostWidth-4)/(p.vmWidth+2), 1)
	for start := 0; start < len(vms); start += columns {
		parts := []string{label}
		for _, vm := range vms[start:min(start+columns, len(vms))] {
			parts = append(parts, " ", p.vm(vm, p.vmWidth+1))
		}
		p.line(parts...)
		label = "  " + pad("", p.hostWidth) + p.paint(dim, " │")
	}
}

func length(text string) int { return utf8.RuneCountInString(text) }

func pad(text string, width int) string {
	return text + strings.Repeat(" ", max(width-length(text), 0))
}

func bar(share float64, width int) string {
	filled := min(max(int(math.Round(share*float64(width))), 0), width)
	return strings.Repeat("█", filled) + strings.Repeat("░", width-filled)
}
