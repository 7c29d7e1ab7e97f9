package replay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"

	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/input"
	"huddle/internal/plain"
	"huddle/internal/table"
	"huddle/internal/trace"
	"huddle/internal/units"
)

// DefaultInterval is the time between decisions unless the user says otherwise. It is also a brain's.
const DefaultInterval = time.Minute

// Job is a replay from files to files, as the command line asks for it.
type Job struct {
	Trace   string
	Reading trace.Options
	// Cluster is the path of the cluster file. If it is empty, the trace's VMs are dealt over hosts
	// with Cores and SpareCores.
	Cluster           string
	Cores, SpareCores hwmodel.Cores
	// MoveCost, unless zero, is the cost of every move.
	MoveCost hwmodel.Bytes
	Policies []string
	Interval time.Duration

	JSON bool
	// Moves and Plot are the paths of files to write, or empty.
	Moves, Plot string

	// Stdout takes the results, and Stderr the warnings and progress.
	Stdout, Stderr io.Writer
}

// Run does the job. If it fails, it leaves the files to write as they were.
func (j *Job) Run(ctx context.Context) error {
	if err := CheckPolicies(j.Policies); err != nil {
		return err
	}
	moves, err := j.create("--moves", j.Moves)
	if err != nil {
		return err
	}
	defer moves.discard()
	plot, err := j.create("--plot", j.Plot)
	if err != nil {
		return err
	}
	defer plot.discard()
	if moves.clashes(plot) {
		return input.Errorf("--moves and --plot both name %s; give each its own path", j.Plot)
	}
	report, err := j.replay(ctx, moves, plot)
	if err != nil && ctx.Err() != nil {
		return errors.New("interrupted before the end of the trace")
	} else if err != nil {
		return err
	}
	if err := errors.Join(moves.keep(), plot.keep()); err != nil {
		return err
	}
	if j.JSON {
		return report.WriteJSON(j.Stdout)
	}
	return report.WriteTable(j.Stdout)
}

// create gives nil for an empty path.
func (j *Job) create(flag, path string) (*output, error) {
	switch {
	case path == "":
		return nil, nil
	case path == "-" || sameFile(path, os.Stdout.Name()) && !isStream(path):
		return nil, input.Errorf("%s needs a file of its own, since standard output has the results", flag)
	case sameFile(path, os.Stderr.Name()) && !isStream(path):
		return nil, input.Errorf("%s needs a file of its own, since standard error has the warnings", flag)
	case j.JSON && sameFile(path, os.Stdout.Name()) && !sameFile(path, os.DevNull):
		return nil, input.Errorf("%s needs a file of its own, since with --json standard output holds only JSON", flag)
	default:
		return createOutput(flag, path, j.Trace, j.Cluster)
	}
}

func (j *Job) replay(ctx context.Context, moves, plot *output) (*Report, error) {
	reader, cluster, err := j.open(ctx)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	if j.MoveCost > 0 {
		if cluster, err = WithMoveCost(cluster, j.MoveCost); err != nil {
			return nil, err
		}
	}
	j.tell("warning", slices.Concat(cluster.UnmatchedPatterns(), cluster.BrokenRules())...)

	options := Options{Policies: j.Policies, Interval: j.Interval}
	var listing *movesFile
	if moves != nil {
		listing = newMovesFile(moves, cluster, j.Policies, reader.Dated)
		options.OnMove = listing.write
	}
	report, err := j.runWithProgress(ctx, reader, cluster, options)
	if err != nil {
		return nil, err
	}
	j.tell("warning", slices.Concat(reader.Warnings(), j.doubts(report, reader.Dated()))...)
	if report.BetweenTenants > 0 {
		j.tell("note", fmt.Sprintf("%v went between tenants, and so drew no VMs together", report.BetweenTenants))
	}
	for _, result := range report.Results {
		j.tell("note", result.Notes...)
	}
	if report.undercutsOpt() {
		note := "a policy cost less than opt, which as in the paper uses no spare cores, and on full hosts moves only by swaps"
		if report.BetweenTenants > 0 {
			note += "; nor does it weigh traffic between tenants"
		}
		j.tell("note", note)
	}
	if listing != nil {
		err = listing.out.Flush()
	}
	if plot != nil {
		err = errors.Join(err, report.WritePlot(plot, reader.Dated()))
	}
	return report, err
}

func (j *Job) open(ctx context.Context) (reader *trace.Reader, cluster *hwmodel.Cluster, err error) {
	if j.Cluster == "" {
		return trace.OpenFor(ctx, j.Trace, j.Reading, j.deal)
	}
	reading := j.Reading
	if reading.Cluster, err = clusterfile.Load(j.Cluster); err != nil {
		return nil, nil, err
	}
	reader, err = trace.Open(j.Trace, reading)
	return reader, reading.Cluster, err
}

func (j *Job) deal(names []string) (*hwmodel.Cluster, error) {
	cluster, err := Deal(names, j.Cores, j.SpareCores)
	if err != nil {
		return nil, err
	}
	note := fmt.Sprintf("dealt %s of one vCPU over %s", english.Plural(len(names), "VM", "VMs"), english.Plural(len(cluster.Hosts()), "host", ""))
	if j.MoveCost == 0 {
		note += fmt.Sprintf("; a move costs %v unless you give --move-cost", units.Size(dealtMemory))
	}
	j.tell("note", note)
	return cluster, nil
}

func (j *Job) runWithProgress(ctx context.Context, reader *trace.Reader, cluster *hwmodel.Cluster, options Options) (*Report, error) {
	if !table.IsTerminal(j.Stderr) {
		return Run(ctx, reader, cluster, options)
	}
	shown := &progress{Reader: reader, terminal: j.Stderr, started: time.Now()}
	defer shown.clear()
	return Run(ctx, shown, cluster, options)
}

// doubts are signs that the replay did not do what the user meant.
func (j *Job) doubts(report *Report, dated bool) []string {
	if report.Baseline.Rows == 0 {
		return []string{"the trace has no traffic between the cluster's VMs"}
	}
	var doubts []string
	if first := report.First.Unix(); !dated && j.Reading.TimeUnit == 0 {
		switch {
		case first > 1e11:
			doubts = append(doubts, "times were read as seconds, but are as large as milliseconds since 1970; if they are, give --time-unit 1ms")
		case first > 40_000 && first < 60_000 && report.seconds(report.Last) < 1000:
			doubts = append(doubts, "times were read as seconds, but look like a spreadsheet's days since 1900; if they are, give --time-unit 1d")
		}
	}
	online := slices.ContainsFunc(j.Policies, func(name string) bool { return name != Static && name != Opt })
	if online && report.Decisions == 0 {
		doubts = append(doubts, fmt.Sprintf("the trace ends before the first decision, after %v; give a shorter --interval, or 0", units.Duration(j.Interval)))
	}
	return doubts
}

func (j *Job) tell(kind string, messages ...string) {
	for _, message := range messages {
		fmt.Fprintf(j.Stderr, "%s: %s\n", kind, plain.Text(message))
	}
}
