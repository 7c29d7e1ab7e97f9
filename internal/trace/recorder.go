package trace

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/klauspost/compress/gzip"

	"huddle/hwmodel"
	"huddle/internal/units"
)

const (
	// MinRecording is the least room in which a Recorder works.
	MinRecording hwmodel.Bytes = 64 << 10
	// maxSegment bounds what is dropped at once, and what is read at a restart.
	maxSegment = 4 << 20
	// block is what a file system gives even the smallest file.
	block = 4096
)

// Traffic is what one VM sent another. The VMs go by their clusterfile.Labels.
type Traffic struct {
	Src, Dst string
	Bytes    hwmodel.Bytes
}

// Recorder keeps the latest traffic in a directory that Open reads as one trace.
// One goroutine owns it.
type Recorder struct {
	dir                  *os.File // held open for its lock
	maxSize, segmentSize int64
	segments             []segment
	// current is the last of segments, or nil if the next write starts a new one.
	current *os.File
	latest  time.Time

	zip    *gzip.Writer
	text   []byte
	packed bytes.Buffer
}

// OpenRecorder makes dir, or carries on in it. Its files there never take more than maxSize:
// the oldest rows make room. It touches no other file.
func OpenRecorder(dir string, maxSize hwmodel.Bytes) (*Recorder, error) {
	if maxSize < MinRecording {
		return nil, fmt.Errorf("recording in %s: it needs room for at least %v", dir, units.Size(MinRecording))
	}
	r := &Recorder{maxSize: int64(maxSize), segmentSize: min(int64(maxSize)/16, maxSegment), zip: gzip.NewWriter(nil)}
	if err := r.resume(dir); err != nil {
		if r.dir != nil {
			r.dir.Close()
		}
		return nil, fmt.Errorf("recording in %s: %w", dir, err)
	}
	return r, nil
}

func (r *Recorder) resume(dir string) (err error) {
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return err
	}
	if r.dir, err = os.Open(dir); err != nil {
		return err
	}
	if err := syscall.Flock(int(r.dir.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("another brain is recording there; give each its own path")
	}
	if r.segments, err = listSegments(dir); err != nil {
		return err
	}
	for i := len(r.segments) - 1; i >= 0 && r.latest.IsZero(); i-- {
		r.latest = lastTime(r.segments[i])
		// Or a brain that keeps restarting would push its rows out with empty segments.
		if r.latest.IsZero() && r.last().size < block && i == len(r.segments)-1 {
			if err := os.Remove(r.last().path); err != nil {
				return err
			}
			r.segments = r.segments[:i]
		}
	}
	// An empty segment lets the recording be replayed at once, and shows now if it cannot be written.
	return r.writeMember()
}

// lastTime is zero for a segment with no row.
func lastTime(s segment) time.Time {
	text := readSegments([]segment{s})
	defer text.Close()
	var stamp []byte
	lines := newScanner(text)
	for line, err := lines.line(); err == nil; line, err = lines.line() {
		field, _, _ := bytes.Cut(line, []byte{','})
		stamp = append(stamp[:0], field...)
	}
	last, _ := time.Parse(time.RFC3339, string(stamp))
	return last
}

// Record appends rows that share a time, which it moves up if the clock has stepped back. The rows
// outlive the process once it returns. After an error, as on a full disk, it can be called again.
func (r *Recorder) Record(at time.Time, traffic []Traffic) error {
	if at = at.Truncate(time.Millisecond); at.After(r.latest) {
		r.latest = at
	}
	stamp := AppendTime(nil, r.latest, true)
	for i, t := range traffic {
		r.text = appendTraffic(append(r.text, stamp...), t.Src, t.Dst, t.Bytes)
		if i < len(traffic)-1 && int64(len(r.text)) < min(maxMember, r.segmentSize) {
			continue
		}
		if err := r.writeMember(); err != nil {
			// Nothing may follow a member that is perhaps torn.
			return fmt.Errorf("recording in %s: %w", r.dir.Name(), errors.Join(err, r.endSegment()))
		}
	}
	return nil
}

func (r *Recorder) writeMember() error {
	text := r.text
	r.text = r.text[:0]
	if r.current == nil {
		text = slices.Concat([]byte(headerLine), text)
	}
	r.packed.Reset()
	r.zip.Reset(&r.packed)
	if _, err := r.zip.Write(text); err != nil {
		return err
	}
	if err := r.zip.Close(); err != nil {
		return err
	}
	if r.current == nil {
		if err := r.beginSegment(); err != nil {
			return err
		}
	}
	r.last().size += int64(r.packed.Len())
	if err := r.makeRoom(); err != nil {
		return err
	}
	if _, err := r.current.Write(r.packed.Bytes()); err != nil || r.last().size < r.segmentSize {
		return err
	}
	return r.endSegment()
}

func (r *Recorder) last() *segment { return &r.segments[len(r.segments)-1] }

func (r *Recorder) beginSegment() (err error) {
	next := segment{number: 1}
	if len(r.segments) > 0 {
		next.number += r.last().number
	}
	next.path = filepath.Join(r.dir.Name(), fmt.Sprintf(segmentFormat, next.number))
	if r.current, err = os.OpenFile(next.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o640); err == nil {
		r.segments = append(r.segments, next)
	}
	return err
}

func (r *Recorder) endSegment() error {
	file := r.current
	if r.current = nil; file == nil {
		return nil
	}
	// A segment that a failed write left empty must not push out one that holds rows.
	if info, err := file.Stat(); err == nil && info.Size() == 0 {
		r.segments = r.segments[:len(r.segments)-1]
		return errors.Join(file.Close(), os.Remove(file.Name()))
	}
	return file.Close()
}

// makeRoom drops the oldest segments until the rest fit, as the file system counts them.
func (r *Recorder) makeRoom() error {
	onDisk := func(s segment) int64 { return (s.size + block - 1) / block * block }
	used := int64(block) // the directory's own
	for _, s := range r.segments {
		used += onDisk(s)
	}
	for ; used > r.maxSize && len(r.segments) > 1; r.segments = r.segments[1:] {
		if err := os.Remove(r.segments[0].path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		used -= onDisk(r.segments[0])
	}
	return nil
}

// Close ends the recording, and frees the directory for another Recorder.
func (r *Recorder) Close() error { return errors.Join(r.endSegment(), r.dir.Close()) }
