// Package doctor checks that a host is ready to run Huddle, and says how to mend what is not.
package doctor

import (
	"fmt"
	"io"
	"strings"

	"huddle/internal/plain"
)

// Check names a group of findings.
type Check string

// The checks, in the order in which they are shown.
const (
	Config    Check = "config"
	Libvirt   Check = "libvirt"
	Capture   Check = "capture"
	Storage   Check = "storage"
	Gossip    Check = "gossip"
	Migration Check = "migration"
	Brain     Check = "brain"
)

// Checks lists them all.
var Checks = []Check{Config, Libvirt, Capture, Storage, Gossip, Migration, Brain}

// Verdict is how a check came out.
type Verdict string

// The verdicts. Huddle runs despite a warning.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning"
	Failed  Verdict = "failed"
)

// Finding is one thing that was checked. All but the good ones have a fix.
type Finding struct {
	Check   Check   `json:"check"`
	Verdict Verdict `json:"verdict"`
	Detail  string  `json:"detail"`
	Fix     string  `json:"fix,omitempty"`
}

func (c Check) ok(format string, args ...any) Finding {
	return Finding{Check: c, Verdict: OK, Detail: fmt.Sprintf(format, args...)}
}

func (c Check) warning(detail, fix string) Finding { return Finding{c, Warning, detail, fix} }
func (c Check) failed(detail, fix string) Finding  { return Finding{c, Failed, detail, fix} }

// Report is all that was found on a host.
type Report struct {
	OK       bool      `json:"ok"`
	Findings []Finding `json:"findings"`
}

// Failures lists the checks that failed, once for each finding.
func (r Report) Failures() (checks []Check) {
	for _, finding := range r.Findings {
		if finding.Verdict == Failed {
			checks = append(checks, finding.Check)
		}
	}
	return checks
}

// Write words the report for a terminal.
func (r Report) Write(w io.Writer) error {
	var text strings.Builder
	for _, f := range r.Findings {
		verdict := string(f.Verdict)
		if f.Verdict == Failed {
			verdict = "FAILED"
		}
		fmt.Fprintf(&text, "%-8s %-10s %s\n", verdict, f.Check, plain.Text(f.Detail))
		if f.Fix != "" {
			fmt.Fprintf(&text, "%19s Fix: %s\n", "", plain.Text(f.Fix))
		}
	}
	_, err := io.WriteString(w, text.String())
	return err
}

// some names the first few of a list that may be as long as a cluster is large.
func some(names []string) string {
	const shown = 5
	if len(names) <= shown {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
}
