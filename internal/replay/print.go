package replay

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"time"

	"huddle/internal/table"
	"huddle/internal/units"
)

// WriteJSON prints a line for each policy.
func (r *Report) WriteJSON(w io.Writer) error {
	for _, result := range r.Results {
		if err := json.NewEncoder(w).Encode(result); err != nil {
			return err
		}
	}
	return nil
}

// WriteTable prints the policies side by side.
func (r *Report) WriteTable(w io.Writer) error {
	if _, err := fmt.Fprintf(w, "%s\n\n", r.summary()); err != nil {
		return err
	}
	t := table.New("POLICY", "CROSS-HOST", "MOVES", "MOVE COST", "TOTAL COST", "SAVING OVER STATIC").AlignRight(1, 2, 3, 4, 5)
	for _, result := range r.Results {
		t.Add(result.Policy, result.CrossHostBytes.String(), strconv.FormatInt(result.Moves, 10),
			result.MoveBytes.String(), result.CostBytes.String(), r.saving(result))
	}
	return t.Write(w)
}

func (r *Report) summary() string {
	rows := "rows"
	if r.Baseline.Rows == 1 {
		rows = "row"
	}
	span := units.Duration(r.Last.Sub(r.First).Round(time.Millisecond)).String()
	switch seconds := r.seconds(r.Last); {
	case seconds >= 3*daySeconds:
		span = fmt.Sprintf("%.1f days", seconds/daySeconds)
	case seconds >= 60:
		span = units.Duration(r.Last.Sub(r.First).Round(time.Second)).String()
	}
	return fmt.Sprintf("%v between VMs, in %d %s over %s", r.Baseline.TotalBytes, r.Baseline.Rows, rows, span)
}

const daySeconds = 24 * 60 * 60

// seconds is the time since the first row. A time.Duration may be too short for it.
func (r *Report) seconds(t time.Time) float64 {
	return float64(t.Unix()-r.First.Unix()) + float64(t.Nanosecond()-r.First.Nanosecond())/1e9
}

// saving is negative for a policy that cost more than never moving.
func (r *Report) saving(result Result) string {
	static := r.Baseline.CostBytes
	if result.Policy == Static || static == 0 {
		return "-"
	}
	return fmt.Sprintf("%.1f%%", 100*float64(static-result.CostBytes)/float64(static))
}
