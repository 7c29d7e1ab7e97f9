package trace

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"time"

	"huddle/internal/textfile"
)

// csvSource reads the rows of a trace in text.
type csvSource struct {
	scanner     *scanner
	header      header
	dialect     dialect
	vms         *directory
	skipUnknown bool
	// reopen gives the text from its start. It is nil for a pipe.
	reopen func() (io.ReadCloser, error)
	// head is the first rows of a pipe.
	head  []byte
	batch batch

	latest       time.Time
	latestLine   int
	skipped      int64
	firstSkipped string
}

func newCSVSource(text io.Reader, vms *directory, options Options, reopen func() (io.ReadCloser, error)) *csvSource {
	c := &csvSource{scanner: newScanner(textfile.NewReader(text)), vms: vms, skipUnknown: options.SkipUnknown, reopen: reopen}
	c.dialect = dialect{
		mark: options.DecimalMark, order: options.DateOrder, timeUnit: cmp.Or(options.TimeUnit, time.Second), survey: c.survey,
	}
	return c
}

func (c *csvSource) start() (err error) {
	c.header, err = findHeader(c.scanner)
	c.dialect.separator = c.scanner.separator
	if c.reopen == nil {
		c.head = bytes.Clone(c.scanner.unread)
		if c.scanner.err == nil {
			c.head = c.head[:bytes.LastIndexByte(c.head, '\n')+1]
		}
	}
	return err
}

func (c *csvSource) place(back int) string { return fmt.Sprintf("line %d", c.scanner.rowLine-back) }

func (c *csvSource) dated() bool { return c.dialect.dated }

func (c *csvSource) next(rows []Row) (int, error) {
	if count := c.many(rows); count > 0 {
		return count, nil
	}
	return 1, c.one(&rows[0])
}

// one reads a row in any of the forms that people save.
func (c *csvSource) one(row *Row) error {
	for {
		fields, err := c.scanner.row()
		if err != nil {
			return err
		}
		if len(fields) == 1 && len(fields[0]) == 0 {
			continue
		}
		if err := c.parse(fields, row); err != nil {
			if c.header.isFiller(fields) {
				continue
			}
			return err
		}
		if err := c.follow(row.Time, fields); err != nil {
			return err
		}
		if row.Src != unknownVM && row.Dst != unknownVM {
			return nil
		}
		column := srcColumn
		if row.Src != unknownVM {
			column = dstColumn
		}
		if err := c.skip(fields[c.header.at[column]]); err != nil {
			return err
		}
	}
}

func (c *csvSource) parse(fields [][]byte, row *Row) (err error) {
	at := &c.header.at
	if err = c.header.fit(fields); err != nil {
		return err
	}
	if row.Time, err = c.dialect.time(fields[at[timeColumn]]); err != nil {
		return err
	}
	if row.Bytes, err = c.dialect.bytes(fields[at[bytesColumn]]); err != nil {
		return err
	}
	if row.Src, err = c.vms.find(fields[at[srcColumn]]); err != nil {
		return fmt.Errorf("src %w", err)
	}
	if row.Dst, err = c.vms.find(fields[at[dstColumn]]); err != nil {
		return fmt.Errorf("dst %w", err)
	}
	return nil
}

// follow checks a row's time against that of the row before.
func (c *csvSource) follow(t time.Time, fields [][]byte) error {
	if c.dialect.dated && c.dialect.counted {
		return fmt.Errorf("time %.60q is ambiguous: the trace mixes dates and seconds; use one or the other", clean(fields[c.header.at[timeColumn]]))
	}
	if c.latestLine > 0 && t.Before(c.latest) {
		return fmt.Errorf("time runs backwards: %s is earlier than %s on line %d; sort the rows by time",
			AppendTime(nil, t, c.dated()), AppendTime(nil, c.latest, c.dated()), c.latestLine)
	}
	c.latest, c.latestLine = t, c.scanner.rowLine
	return nil
}

func (c *csvSource) skip(name []byte) error {
	if !c.skipUnknown {
		return fmt.Errorf("unknown VM %.100q: add it to the cluster file, or give --skip-unknown to leave its rows out", clean(name))
	}
	if c.skipped++; c.skipped == 1 {
		c.firstSkipped = fmt.Sprintf("%.100q on %s", clean(name), c.place(0))
	}
	return nil
}

func (c *csvSource) warnings() []string {
	if c.skipped == 0 {
		return nil
	}
	return []string{fmt.Sprintf("rows left out for naming a VM that is not in the cluster: %d, the first for %s", c.skipped, c.firstSkipped)}
}

// survey looks through the whole trace, or in a pipe through its head.
// It leaves faults for next to find in their turn.
func (c *csvSource) survey(look func(time, bytes []byte) bool) {
	s := newScanner(bytes.NewReader(c.head))
	s.separator = c.scanner.separator
	if c.reopen != nil {
		text, err := c.reopen()
		if err != nil {
			return
		}
		defer text.Close()
		s = newScanner(textfile.NewReader(text))
		if _, err := findHeader(s); err != nil {
			return
		}
	}
	for fields, err := s.row(); err == nil; fields, err = s.row() {
		if c.header.fit(fields) == nil && look(fields[c.header.at[timeColumn]], fields[c.header.at[bytesColumn]]) {
			return
		}
	}
}
