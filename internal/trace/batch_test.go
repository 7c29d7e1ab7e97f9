package trace

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// singly is a source that never takes a batch.
type singly struct{ *csvSource }

func (s singly) next(rows []Row) (int, error) { return 1, s.one(&rows[0]) }

func TestBatchesReadAsSingleRowsDo(t *testing.T) {
	names := []string{"a", "a\x00b", "ab", "web-0001", "web-00001", "sixteen-bytes-01", "sixteen-bytes-012", "sixteen-bytes-013"}
	for v := range 200 {
		names = append(names, fmt.Sprint("vm", v))
	}
	cluster, refused := clusterOf(names...), 0
	const traces = 400
	for seed := range uint64(traces) {
		random := rand.New(rand.NewPCG(seed, 1))
		text, options := untidyTrace(random, names), Options{SkipUnknown: random.IntN(2) == 0}
		if random.IntN(4) > 0 {
			options.Cluster = cluster
		}
		got, gotErr := spellText(text, options)
		r, err := NewReader("t.csv", strings.NewReader(text), options)
		if err != nil {
			t.Fatal(err)
		}
		r.source = singly{r.source.(*csvSource)}
		want, wantErr := spell(r, nil)
		if got != want || fmt.Sprint(gotErr) != fmt.Sprint(wantErr) {
			t.Fatalf("seed %d: batches gave %.200q, %v; single rows %.200q, %v", seed, got, gotErr, want, wantErr)
		}
		if wantErr != nil {
			refused++
		}
	}
	if refused < traces/10 || refused > traces*9/10 {
		t.Errorf("%d of %d traces were refused; the test needs plenty of both kinds", refused, traces)
	}
}

// untidyTrace has ordinary rows, with a few odd cells and lines among them.
func untidyTrace(random *rand.Rand, names []string) string {
	odd := []string{"", " 7", "0", "1:", "/1", "1e3", "-1", "ghost", " a", "a\x00", "\n", "1,2", "1;2", "12345678x", "2024-01-01", "9223372036854775807"}
	order, separator, timeForm := random.Perm(columns+random.IntN(2)), []string{",", ";", "\t"}[random.IntN(3)], random.IntN(4)
	var text strings.Builder
	write := func(cells ...string) {
		var line []string
		for _, column := range order {
			line = append(line, cells[column])
		}
		text.WriteString(strings.Join(line, separator) + "\n")
	}
	write("time", "src", "dst", "bytes", "note")
	at := time.Unix(1_700_000_000, 0).UTC()
	for range 400 {
		at = at.Add(time.Duration(random.IntN(3)/2) * 1250 * time.Millisecond)
		times := []string{fmt.Sprint(at.Unix()), string(AppendTime(nil, at, false)), at.Format(time.RFC3339Nano), at.Format("02/01/2006 15:04")}
		cells := []string{
			times[timeForm], names[random.IntN(8)], names[random.IntN(len(names))], fmt.Sprint(random.Int64() >> (10 + random.IntN(54))), "",
		}
		if random.IntN(200) == 0 {
			cells[random.IntN(len(cells))] = odd[random.IntN(len(odd))]
		}
		if write(cells...); random.IntN(100) == 0 {
			text.WriteString([]string{"\n", "\n\n\n\n", "# remark\n"}[random.IntN(3)])
		}
	}
	return text.String()
}

func TestAnOverflowInsideABatchNamesItsOwnLine(t *testing.T) {
	_, err := spellText("time,src,dst,bytes\n"+strings.Repeat("0,a,b,99999999999999999\n", 200), Options{})
	if want := "line 94: the total"; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}
