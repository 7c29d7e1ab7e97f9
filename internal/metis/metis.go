// Package metis runs gpmetis, the graph partitioner that Huddle's benchmarks compare against.
package metis

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"huddle/hwmodel"
)

// Edge is the traffic between two different VMs. A graph has at most one for each pair.
type Edge struct {
	A, B  hwmodel.VMIndex
	Bytes hwmodel.Bytes
}

// Graph has a vertex for each VM, of the VM's size.
type Graph struct {
	Sizes []hwmodel.Cores
	Edges []Edge
}

// Method is a way in which gpmetis partitions.
type Method string

// The methods. KWay is the default of gpmetis.
const (
	KWay      Method = "kway"
	Bisection Method = "rb"
)

// Run is the outcome of one run of gpmetis.
type Run struct {
	// Part gives each VM's part, from zero.
	Part []int
	// Elapsed and CPU are those of the process alone, without the writing of its input.
	Elapsed, CPU time.Duration
}

// Partition runs gpmetis once, to cut a graph with at least one edge into two or more even parts.
func Partition(ctx context.Context, graph Graph, parts int, method Method) (Run, error) {
	dir, err := os.MkdirTemp("", "huddle-metis-")
	if err != nil {
		return Run{}, err
	}
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "graph")
	if err := os.WriteFile(path, graph.encode(), 0o600); err != nil {
		return Run{}, err
	}
	command := exec.CommandContext(ctx, "gpmetis", "-ptype="+string(method), "-seed=1", path, strconv.Itoa(parts))
	began := time.Now()
	output, err := command.CombinedOutput()
	elapsed := time.Since(began)
	if err != nil {
		return Run{}, fmt.Errorf("gpmetis, of Debian's package metis: %w: %s", err, output)
	}
	// It exits with 0 on some bad input, and then writes no file.
	text, err := os.ReadFile(fmt.Sprintf("%s.part.%d", path, parts))
	if err != nil {
		return Run{}, fmt.Errorf("gpmetis gave no partition: %s", output)
	}
	run := Run{Elapsed: elapsed, CPU: command.ProcessState.UserTime() + command.ProcessState.SystemTime()}
	for field := range strings.FieldsSeq(string(text)) {
		part, err := strconv.Atoi(field)
		if err != nil || part < 0 || part >= parts {
			return Run{}, fmt.Errorf("gpmetis gave the part %q, of %d parts", field, parts)
		}
		run.Part = append(run.Part, part)
	}
	if len(run.Part) != len(graph.Sizes) {
		return Run{}, fmt.Errorf("gpmetis placed %d VMs of %d", len(run.Part), len(graph.Sizes))
	}
	return run, nil
}

// encode writes the input of gpmetis, with the weights scaled so that their sum fits its 32 bits.
func (g Graph) encode() []byte {
	const mostWeight = 1 << 28
	var total float64
	for _, e := range g.Edges {
		total += float64(e.Bytes)
	}
	scale := min(1, mostWeight/total)
	lines := make([][]byte, len(g.Sizes))
	for _, e := range g.Edges {
		weight := max(1, int64(float64(e.Bytes)*scale))
		lines[e.A] = fmt.Appendf(lines[e.A], " %d %d", e.B+1, weight)
		lines[e.B] = fmt.Appendf(lines[e.B], " %d %d", e.A+1, weight)
	}
	text := fmt.Appendf(nil, "%d %d 011\n", len(g.Sizes), len(g.Edges))
	for vm, line := range lines {
		text = fmt.Appendf(text, "%d%s\n", g.Sizes[vm], line)
	}
	return text
}
