package service

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

func TestANameCannotForgeALineOrSteerTheTerminal(t *testing.T) {
	var out strings.Builder
	NewLogger(&out, slog.LevelInfo).With("host", "kvm1").WithGroup("move").
		Warn("vm \x1b[2J failed", "vm", "a\nERROR b=c", "took", 1234567*time.Microsecond, "error", errors.New("no route"))
	want := `WARN  vm \x1b[2J failed host=kvm1 move.vm="a\nERROR b=c" move.took=1.235s move.error="no route"` + "\n"
	if got := regexp.MustCompile(`^[-0-9]{10} [:0-9]{8} `).ReplaceAllString(out.String(), ""); got != want {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestTheJournalGetsPrioritiesAndFollowsTheLevel(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "journal"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var stat syscall.Stat_t
	if err := syscall.Stat(file.Name(), &stat); err != nil {
		t.Fatal(err)
	}
	t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))

	var level slog.LevelVar
	log := NewLogger(file, &level)
	log.Debug("hidden")
	level.Set(slog.LevelDebug)
	log.Debug("shown")
	log.Error("broken", "n", 1)
	if got, _ := os.ReadFile(file.Name()); string(got) != "<7>shown\n<3>broken n=1\n" {
		t.Errorf("got %q", got)
	}
}
