package crep_test

import (
	"cmp"
	"encoding/csv"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/replay"
	"huddle/internal/trace"
)

const referenceTraces = "../../../../shared/traces"

// BenchmarkCostOnReferenceCases compares with another implementation of CREP, which breaks ties otherwise.
func BenchmarkCostOnReferenceCases(b *testing.B) {
	file, err := os.Open(filepath.Join(referenceTraces, "cases.csv"))
	if err != nil {
		b.Skip("the reference traces are absent")
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		b.Fatal(err)
	}
	for _, row := range rows[1:] {
		if cell := func(name string) string { return row[slices.Index(rows[0], name)] }; cell("crep") != "" {
			b.Run(cell("trace")+"/"+cell("move_cost"), func(b *testing.B) { compareCost(b, cell) })
		}
	}
}

func compareCost(b *testing.B, cell func(string) string) {
	number := func(name string) float64 {
		value, err := strconv.ParseFloat(cell(name), 64)
		if err != nil {
			b.Fatal(err)
		}
		return value
	}
	cluster, err := clusterfile.Load(filepath.Join(referenceTraces, cell("cluster")))
	if err != nil {
		b.Fatal(err)
	}
	priced, err := replay.WithMoveCost(cluster, hwmodel.Bytes(number("move_cost")))
	rows, openErr := trace.Open(filepath.Join(referenceTraces, cell("trace")), trace.Options{Cluster: cluster})
	if err := cmp.Or(err, openErr); err != nil {
		b.Fatal(err)
	}
	defer rows.Close()
	report, err := replay.Run(b.Context(), rows, priced, replay.Options{Policies: []string{"crep"}, Interval: time.Duration(number("interval")) * time.Second})
	if err != nil {
		b.Fatal(err)
	}
	ratio := float64(report.Results[0].CostBytes) / number("static_bytes") / number("crep")
	if b.ReportMetric(ratio, "x-reference"); ratio < 0.75 || ratio > 1.25 {
		b.Errorf("the cost is %.2f times the reference's", ratio)
	}
}
