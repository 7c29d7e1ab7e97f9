package trace

import (
	"bufio"
	"io"
	"strconv"
	"strings"
	"time"

	"huddle/hwmodel"
)

const headerLine = "time,src,dst,bytes\n"

// Writer prints a trace as CSV, with its header even if there are no rows.
type Writer struct{ out *bufio.Writer }

// NewWriter starts a trace. Nothing need reach out before Flush.
func NewWriter(out io.Writer) *Writer {
	w := &Writer{bufio.NewWriter(out)}
	_, _ = w.out.WriteString(headerLine) // A bufio.Writer keeps its error for Flush.
	return w
}

// Write adds a row, with its time as seconds since the Unix epoch.
func (w *Writer) Write(t time.Time, src, dst string, bytes hwmodel.Bytes) error {
	_, err := w.out.Write(appendTraffic(AppendTime(w.out.AvailableBuffer(), t, false), src, dst, bytes))
	return err
}

// Flush passes on the rows written so far.
func (w *Writer) Flush() error { return w.out.Flush() }

// appendTraffic ends a row whose time has been written.
func appendTraffic(out []byte, src, dst string, bytes hwmodel.Bytes) []byte {
	out = AppendText(append(out, ','), src)
	out = AppendText(append(out, ','), dst)
	return append(strconv.AppendInt(append(out, ','), int64(bytes), 10), '\n')
}

// AppendText writes a field of CSV that a spreadsheet does not take for a formula.
func AppendText(out []byte, text string) []byte {
	text = guard(text)
	if !strings.ContainsAny(text, ",;\t\"\r\n") {
		return append(out, text...)
	}
	return append(append(append(out, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
}
