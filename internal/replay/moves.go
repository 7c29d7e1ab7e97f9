package replay

import (
	"bufio"
	"io"
	"slices"
	"strconv"

	"huddle/hwmodel"
	"huddle/internal/plain"
	"huddle/internal/trace"
)

// movesFile lists moves as CSV.
type movesFile struct {
	out     *bufio.Writer
	cluster *hwmodel.Cluster
	// dated says whether the trace has dates, which a move's time then has too.
	dated func() bool
	// mixed adds a last column, to tell the moves of several policies apart.
	mixed bool
}

func newMovesFile(out io.Writer, cluster *hwmodel.Cluster, policies []string, dated func() bool) *movesFile {
	movers := slices.DeleteFunc(slices.Clone(policies), func(name string) bool { return name == Static })
	f := &movesFile{bufio.NewWriter(out), cluster, dated, len(slices.Compact(movers)) > 1}
	header := "row,time,vm,from,to,bytes,reason"
	if f.mixed {
		header += ",policy"
	}
	_, _ = f.out.WriteString(header + "\n") // A bufio.Writer keeps its error for Flush.
	return f
}

func (f *movesFile) write(move Move) error {
	vm, hosts := &f.cluster.VMs()[move.VM], f.cluster.Hosts()
	line := strconv.AppendInt(f.out.AvailableBuffer(), move.Row, 10)
	line = trace.AppendTime(append(line, ','), move.Time, f.dated())
	fields := []string{vm.Name, hosts[move.From].Name, hosts[move.To].Name, strconv.FormatInt(int64(vm.MoveCost), 10), move.Reason}
	if f.mixed {
		fields = append(fields, move.Policy)
	}
	for _, field := range fields {
		line = trace.AppendText(append(line, ','), plain.Text(field))
	}
	_, err := f.out.Write(append(line, '\n'))
	return err
}
