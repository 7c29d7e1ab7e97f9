package trace

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
)

func record(t *testing.T, dir string, maxSize hwmodel.Bytes, use func(write func(second int64, traffic ...Traffic))) {
	t.Helper()
	r, err := OpenRecorder(dir, maxSize)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	use(func(second int64, traffic ...Traffic) {
		if err := r.Record(time.Unix(second, 0), traffic); err != nil {
			t.Fatal(err)
		}
	})
}

func TestARecordingKeepsTheLatestRowsWithinItsBound(t *testing.T) {
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	other := filepath.Join(dir, "notes.csv.gz")
	if err := os.WriteFile(other, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	var all []string
	for restart := range int64(3) {
		record(t, dir, MinRecording, func(write func(int64, ...Traffic)) {
			// One round is larger than the whole recording may be.
			for round, size := range []int{1, 300, 9000, 40, 700, 0, 2} {
				second, traffic := 10*restart+int64(round), make([]Traffic, size)
				for i := range traffic {
					traffic[i] = Traffic{fmt.Sprint("=vm,", random.Uint32()), "b", hwmodel.Bytes(random.Uint32())}
					all = append(all, fmt.Sprintf("%s %s>b %d", AppendTime(nil, time.Unix(second, 0), true), traffic[i].Src, traffic[i].Bytes))
				}
				write(second, traffic...)
				segments, _ := listSegments(dir)
				used := int64(0)
				for _, s := range segments {
					used += s.size
				}
				if used > int64(MinRecording) {
					t.Fatalf("it takes %d bytes", used)
				}
			}
		})
	}
	got, err := spell(Open(dir, Options{}))
	if err != nil || strings.Count(got, "|") < 2000 || !strings.HasSuffix(strings.Join(all, " | "), " | "+got) {
		t.Errorf("%d rows are left, which should be the last thousands: %v", strings.Count(got, "|")+1, err)
	}
	if _, err := os.Stat(other); err != nil {
		t.Errorf("another's file is gone: %v", err)
	}
}

func TestACrashAtAnyByteLosesOnlyTheWriteUnderWay(t *testing.T) {
	dir := t.TempDir()
	path, whole := filepath.Join(dir, fmt.Sprintf(segmentFormat, 1)), 0
	record(t, dir, 1<<20, func(write func(int64, ...Traffic)) {
		write(5, Traffic{"a", "b", 1})
		text, _ := os.ReadFile(path)
		whole = len(text)
		write(6, Traffic{"a", "b", 123456789})
	})
	text, _ := os.ReadFile(path)
	for cut := whole; cut < len(text); cut++ {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, filepath.Base(path)), text[:cut], 0o600); err != nil {
			t.Fatal(err)
		}
		// The clock has also stepped back.
		record(t, dir, 1<<20, func(write func(int64, ...Traffic)) { write(2, Traffic{"b", "a", 3}) })
		got, err := spell(Open(dir, Options{}))
		if rows, _, _ := strings.Cut(got, " | files"); rows != "1970-01-01T00:00:05Z a>b 1 | 1970-01-01T00:00:05Z b>a 3" {
			t.Fatalf("cut at %d: got %s, %v", cut, got, err)
		}
	}
}

func TestRestartsWithoutTrafficPushNothingOut(t *testing.T) {
	dir := t.TempDir()
	record(t, dir, MinRecording, func(write func(int64, ...Traffic)) { write(1, Traffic{"a", "b", 1}) })
	for range 40 {
		record(t, dir, MinRecording, func(func(int64, ...Traffic)) {})
	}
	if got, err := spell(Open(dir, Options{})); got != "1970-01-01T00:00:01Z a>b 1" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestOneDirectoryTakesOneRecorder(t *testing.T) {
	dir := t.TempDir()
	record(t, dir, MinRecording, func(func(int64, ...Traffic)) {
		if _, err := OpenRecorder(dir, MinRecording); err == nil || !strings.Contains(err.Error(), "another brain") {
			t.Errorf("got %v", err)
		}
	})
}
