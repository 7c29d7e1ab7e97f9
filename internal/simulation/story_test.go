package simulation

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
)

// story keeps a world's log unformatted, which is cheap, until a failure calls for it. A seed fixes the
// cluster and the dice, but not the order in which goroutines run, so a second run may go otherwise.
type story struct {
	mu      *sync.Mutex
	records *[]slog.Record
	attrs   []slog.Attr
}

func newStory() story { return story{mu: &sync.Mutex{}, records: &[]slog.Record{}} }

func (s story) Enabled(context.Context, slog.Level) bool { return true }
func (s story) WithGroup(string) slog.Handler            { return s }

func (s story) WithAttrs(attrs []slog.Attr) slog.Handler {
	s.attrs = slices.Concat(s.attrs, attrs)
	return s
}

func (s story) Handle(_ context.Context, record slog.Record) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	record = record.Clone()
	record.AddAttrs(s.attrs...)
	*s.records = append(*s.records, record)
	return nil
}

func (s story) says(words string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(*s.records, func(record slog.Record) bool { return strings.Contains(record.Message, words) })
}

func (s story) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	var text strings.Builder
	for _, record := range *s.records {
		text.WriteString(record.Time.Format("15:04:05.000 ") + record.Message)
		record.Attrs(func(attr slog.Attr) bool {
			text.WriteString(" " + attr.String())
			return true
		})
		text.WriteByte('\n')
	}
	return text.String()
}
