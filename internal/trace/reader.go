package trace

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/input"
)

// Stdin is the path that stands for standard input.
const Stdin = "-"

// source is one format of trace.
type source interface {
	start() error
	// next fills one or more of rows, and says how many.
	next(rows []Row) (int, error)
	// place says where the latest row or fault is, or the row so many back among those filled with it.
	place(back int) string
	dated() bool
	warnings() []string
}

// Reader streams a trace's rows, in the order of time. Its errors are wrong input, and name the place.
type Reader struct {
	name   string
	stored *storage
	source source
	vms    *directory
	rows   [maxBatch]Row
	// given counts those of the filled rows that have been returned.
	given, filled int
	total         hwmodel.Bytes
}

// Open starts on a CSV file or a packet capture, either plain or gzip, or on a Recorder's directory.
func Open(path string, options Options) (*Reader, error) {
	stored, err := openStorage(path)
	if err != nil {
		return nil, input.Wrong(err)
	}
	return begin(nameOf(path), stored, options)
}

func nameOf(path string) string {
	if path == Stdin {
		return "standard input"
	}
	return path
}

// NewReader is Open for a stream. Errors call it by name.
func NewReader(name string, stream io.Reader, options Options) (*Reader, error) {
	return begin(name, &storage{stream: io.NopCloser(stream)}, options)
}

func begin(name string, stored *storage, options Options) (*Reader, error) {
	r := &Reader{name: name, stored: stored, vms: newDirectory(options.Cluster)}
	content, err := stored.unpack()
	if err == nil {
		r.source, err = chooseSource(content, r, options)
	}
	if err != nil {
		r.Close()
		return nil, input.Errorf("%s: %w", name, explain(err))
	}
	if err := r.source.start(); err != nil {
		r.Close()
		return nil, r.Errorf("%w", explain(err))
	}
	return r, nil
}

// foreign are the first bytes of files that get mistaken for traces.
var foreign = map[string]string{
	"PK\x03\x04":       "a workbook or a zip archive; save the sheet as CSV",
	"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
	"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or use gzip",
	"\xfd7zX":          "compressed with xz; unpack it, or use gzip",
	"BZh9":             "compressed with bzip2; unpack it, or use gzip",
}

func chooseSource(content *bufio.Reader, r *Reader, options Options) (source, error) {
	head, err := content.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if what, isForeign := foreign[string(head)]; isForeign {
		return nil, errors.New("the file is " + what)
	}
	if capture.IsFile(head) {
		return newFrameSource(content, r.vms, options.Cluster)
	}
	if r.stored.path == "" {
		return newCSVSource(content, r.vms, options, nil), nil
	}
	return newCSVSource(content, r.vms, options, r.stored.reopen), nil
}

func explain(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the file is cut short: %w", err)
	}
	return err
}

// Next gives the next row, or io.EOF. The rows' bytes never add up past the largest count.
func (r *Reader) Next() (Row, error) {
	rows, err := r.take(1)
	if err != nil {
		return Row{}, err
	}
	return rows[0], nil
}

// Batch is Next for one or more rows, which hold until the next call.
func (r *Reader) Batch() ([]Row, error) { return r.take(maxBatch) }

func (r *Reader) take(most int) ([]Row, error) {
	if r.given == r.filled {
		if err := r.refill(); err != nil {
			return nil, err
		}
	}
	rows, total := r.rows[r.given:min(r.given+most, r.filled)], r.total
	for i := range rows {
		if rows[i].Bytes > math.MaxInt64-total {
			r.given += i + 1
			return nil, r.Errorf("the total of bytes is too large: it would overflow at 2^63")
		}
		total += rows[i].Bytes
	}
	r.given, r.total = r.given+len(rows), total
	return rows, nil
}

func (r *Reader) refill() error {
	filled, err := r.source.next(r.rows[:])
	switch {
	case err == nil:
		r.given, r.filled = 0, filled
		return nil
	case errors.Is(err, io.EOF):
		return io.EOF
	default:
		return r.Errorf("%w", explain(err))
	}
}

// Errorf is a wrong-input error that names the place of the latest row.
func (r *Reader) Errorf(format string, args ...any) error {
	place := strings.TrimSuffix(r.name+": "+r.source.place(r.filled-r.given), ": ")
	return input.Errorf("%s: %w", place, fmt.Errorf(format, args...))
}

// Names lists the VMs by index: the cluster's, or those that have appeared so far.
func (r *Reader) Names() []string { return slices.Clone(r.vms.names) }

// Dated reports whether the times read so far are dates rather than seconds.
func (r *Reader) Dated() bool { return r.source.dated() }

// Warnings say what has been left out so far.
func (r *Reader) Warnings() []string {
	warnings := r.source.warnings()
	if recording, ok := r.stored.stream.(*recording); ok && recording.torn > 0 {
		warnings = append(warnings, fmt.Sprintf("files of the recording whose end is unfinished or damaged, and was left out: %d", recording.torn))
	}
	return warnings
}

// Progress is the number of bytes read from storage, and their total, which is zero for a pipe.
func (r *Reader) Progress() (done, total int64) { return r.stored.done(), r.stored.size }

// Close releases the file.
func (r *Reader) Close() error { return r.stored.Close() }
