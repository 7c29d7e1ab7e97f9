package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// MaxLine is the length in bytes of the longest line, or of a row whose quotes span lines.
const MaxLine = 64 << 10

var errLongLine = fmt.Errorf("the line is longer than the limit of %d bytes", MaxLine)

// scanner splits text into lines and rows in one fixed buffer. Unlike encoding/csv, it bounds a
// line, allocates nothing, and takes every kind of line end.
type scanner struct {
	source    io.Reader
	buffer    []byte
	unread    []byte
	err       error // what follows unread
	afterCR   bool
	quotes    bool // whether unread may hold any
	separator byte

	lines    int // read so far
	rowLine  int // on which the latest row began
	fields   [][]byte
	unquoted []byte
}

func newScanner(source io.Reader) *scanner {
	return &scanner{source: source, buffer: make([]byte, 4*MaxLine)}
}

// line holds until the next call.
func (s *scanner) line() ([]byte, error) {
	s.lines++
	for searched := 0; ; s.fill() {
		end := bytes.IndexByte(s.unread[searched:], '\n')
		if end < 0 {
			searched = len(s.unread)
		} else {
			searched += end
		}
		line := s.unread[:searched]
		switch {
		case len(line) > MaxLine:
			return nil, errLongLine
		case end >= 0:
			s.unread = s.unread[searched+1:]
			return line, nil
		case errors.Is(s.err, io.EOF) && len(line) > 0:
			s.unread = nil
			return line, nil
		case s.err != nil:
			return nil, s.err
		}
	}
}

// fill waits for a full buffer, so that what a survey sees of a pipe does not depend on its timing.
func (s *scanner) fill() {
	if cap(s.unread)-len(s.unread) < MaxLine {
		s.unread = s.buffer[:copy(s.buffer, s.unread)]
	}
	kept := len(s.unread)
	fresh := s.unread[kept:cap(s.unread)]
	filled, err := fill(s.source, fresh)
	s.unread, s.err = s.unread[:kept+s.unifyLineEnds(fresh[:filled])], err
	s.quotes = bytes.IndexByte(s.unread, '"') >= 0
}

// unifyLineEnds turns CRLF and CR into LF in place, and returns the new length.
func (s *scanner) unifyLineEnds(text []byte) int {
	if !s.afterCR && bytes.IndexByte(text, '\r') < 0 {
		return len(text)
	}
	out := text[:0]
	for _, c := range text {
		if c == '\r' {
			out = append(out, '\n')
		} else if c != '\n' || !s.afterCR {
			out = append(out, c)
		}
		s.afterCR = c == '\r'
	}
	return len(out)
}

// row gives the fields of the next row. They hold until the next call.
func (s *scanner) row() ([][]byte, error) {
	line, err := s.line()
	s.rowLine = s.lines
	if err != nil {
		return nil, err
	}
	return s.split(line, s.line)
}

// split calls more for the next line if a quoted field runs past the end of this one.
func (s *scanner) split(line []byte, more func() ([]byte, error)) ([][]byte, error) {
	s.fields = s.fields[:0]
	if bytes.IndexByte(line, '"') >= 0 {
		return s.splitQuoted(line, more)
	}
	for {
		end := bytes.IndexByte(line, s.separator)
		if end < 0 {
			s.fields = append(s.fields, line)
			return s.fields, nil
		}
		s.fields = append(s.fields, line[:end])
		line = line[end+1:]
	}
}

var errOpenQuote = errors.New("a quote is never closed")

func (s *scanner) splitQuoted(line []byte, more func() ([]byte, error)) ([][]byte, error) {
	s.unquoted = s.unquoted[:0]
	for found := true; found; {
		start := len(s.unquoted)
		// A quote counts only at the start of a field: elsewhere it may mean inches.
		if inside, quoted := bytes.CutPrefix(bytes.TrimLeft(line, " "), []byte{'"'}); quoted {
			var err error
			if line, err = s.unquote(inside, more); err != nil {
				return nil, err
			}
		}
		var tail []byte
		tail, line, found = bytes.Cut(line, []byte{s.separator})
		s.unquoted = append(s.unquoted, tail...)
		s.fields = append(s.fields, s.unquoted[start:])
		if len(s.unquoted)+len(s.fields) > MaxLine+1 {
			return nil, errLongLine
		}
	}
	return s.fields, nil
}

// unquote copies the text up to the closing quote, and returns what follows it.
func (s *scanner) unquote(line []byte, more func() ([]byte, error)) ([]byte, error) {
	for len(s.unquoted) <= MaxLine {
		text, rest, closed := bytes.Cut(line, []byte{'"'})
		s.unquoted = append(s.unquoted, text...)
		switch {
		case !closed:
			var err error
			if line, err = more(); errors.Is(err, io.EOF) {
				return nil, errOpenQuote
			} else if err != nil {
				return nil, err
			}
			s.unquoted = append(s.unquoted, '\n')
		case len(rest) > 0 && rest[0] == '"':
			s.unquoted, line = append(s.unquoted, '"'), rest[1:]
		default:
			return rest, nil
		}
	}
	return nil, fmt.Errorf("%w within the limit of %d bytes for a line", errOpenQuote, MaxLine)
}
