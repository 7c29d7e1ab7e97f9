package service

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
	"unicode"

	"huddle/internal/plain"
)

// NewLogger writes a line for each record: the message, then key=value pairs. In the journal the
// level becomes the entry's priority; elsewhere the line starts with the time and the level.
// Pass a *slog.LevelVar to change the level later.
func NewLogger(w io.Writer, level slog.Leveler) *slog.Logger {
	return slog.New(&lineHandler{out: &lockedWriter{w: w}, level: level, journal: isJournal(w)})
}

// isJournal compares the stream with the one that systemd names, since children inherit the variable.
func isJournal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

type lockedWriter struct {
	mu sync.Mutex
	w  io.Writer
}

type lineHandler struct {
	out     *lockedWriter
	level   slog.Leveler
	journal bool
	group   string // prefix of keys
	attrs   string // already formatted
}

func (h *lineHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.level.Level()
}

func (h *lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	child := *h
	for _, attr := range attrs {
		child.attrs += formatAttr(h.group, attr)
	}
	return &child
}

func (h *lineHandler) WithGroup(name string) slog.Handler {
	child := *h
	if name != "" {
		child.group += name + "."
	}
	return &child
}

func (h *lineHandler) Handle(_ context.Context, record slog.Record) error {
	var line strings.Builder
	if h.journal {
		fmt.Fprintf(&line, "<%d>", syslogPriority(record.Level))
	} else {
		fmt.Fprintf(&line, "%s %-5s ", record.Time.Format(time.DateTime), record.Level)
	}
	line.WriteString(plain.Text(record.Message))
	line.WriteString(h.attrs)
	for attr := range record.Attrs {
		line.WriteString(formatAttr(h.group, attr))
	}
	line.WriteByte('\n')

	h.out.mu.Lock()
	defer h.out.mu.Unlock()
	_, err := io.WriteString(h.out.w, line.String())
	return err
}

func syslogPriority(level slog.Level) int {
	switch {
	case level >= slog.LevelError:
		return 3
	case level >= slog.LevelWarn:
		return 4
	case level >= slog.LevelInfo:
		return 6
	default:
		return 7
	}
}

func formatAttr(group string, attr slog.Attr) string {
	value := attr.Value.Resolve()
	var text string
	switch value.Kind() {
	case slog.KindGroup:
		if attr.Key != "" {
			group += attr.Key + "."
		}
		for _, member := range value.Group() {
			text += formatAttr(group, member)
		}
		return text
	case slog.KindDuration:
		text = value.Duration().String()
		if value.Duration() >= time.Millisecond {
			text = value.Duration().Round(time.Millisecond).String()
		}
	case slog.KindTime:
		text = value.Time().Format(time.RFC3339)
	default:
		text = value.String()
	}
	if attr.Key == "" {
		return ""
	}
	return " " + quoteIfNeeded(group+attr.Key) + "=" + quoteIfNeeded(text)
}

// quoteIfNeeded keeps a name from passing for another pair or another line.
func quoteIfNeeded(text string) string {
	ambiguous := func(r rune) bool {
		return !unicode.IsGraphic(r) || unicode.IsSpace(r) || r == '"' || r == '=' || r == unicode.ReplacementChar
	}
	if text == "" || strings.ContainsFunc(text, ambiguous) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}
