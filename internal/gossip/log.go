package gossip

import (
	"log/slog"
	"strings"
	"sync"
	"time"
)

// warnEvery keeps a stranger who knocks on the port from filling the journal.
const warnEvery = time.Minute

// logBridge passes memberlist's log on. Nearly all of it is routine, but for trouble with keys.
type logBridge struct {
	log *slog.Logger

	mu     sync.Mutex
	warned time.Time
}

func (b *logBridge) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if aboutKeys(text) && b.due() {
		_, detail, _ := strings.Cut(text, "memberlist: ")
		b.log.Warn("refused gossip from a peer that does not share this member's key", "detail", detail)
	} else if !strings.HasPrefix(text, "[DEBUG]") {
		b.log.Debug(text)
	}
	return len(line), nil
}

func (b *logBridge) due() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.warned) < warnEvery {
		return false
	}
	b.warned = time.Now()
	return true
}

func aboutKeys(text string) bool {
	return !strings.HasPrefix(text, "[DEBUG]") && (strings.Contains(text, "ecrypt") || strings.Contains(text, "ncrypt"))
}

// explain adds the cure to an error of joining.
func explain(err error) string {
	if aboutKeys(err.Error()) {
		return err.Error() + "; give every member the same gossip.key_file"
	}
	return err.Error()
}
