package trace

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/gzip"
)

// A recording is a directory of numbered segments. Each is a gzip trace in its own right, made of
// members that hold whole rows. A crash can tear only a segment's last member, which is then ignored.
const (
	segmentFormat = "trace-v1-%012d.csv.gz"
	// maxMember bounds the text in a member, give or take one row.
	maxMember = 256 << 10
)

type segment struct {
	path   string
	number int64
	size   int64
}

// listSegments gives the oldest first.
func listSegments(dir string) ([]segment, error) {
	entries, err := os.ReadDir(dir)
	var segments []segment
	for _, entry := range entries {
		s := segment{path: filepath.Join(dir, entry.Name())}
		if _, err := fmt.Sscanf(entry.Name(), segmentFormat, &s.number); err != nil || entry.Name() != fmt.Sprintf(segmentFormat, s.number) {
			continue
		}
		// A Recorder may have just dropped it.
		if info, err := entry.Info(); err == nil {
			s.size = info.Size()
			segments = append(segments, s)
		}
	}
	return segments, err
}

// recording reads segments as one text, also while a Recorder adds and drops them.
type recording struct {
	waiting []segment
	file    *os.File
	packed  *bufio.Reader
	unzip   gzip.Reader
	member  bytes.Buffer
	read    int64
	torn    int
}

func openRecording(dir string) (r *recording, size int64, err error) {
	segments, err := listSegments(dir)
	if err == nil && len(segments) == 0 {
		err = fmt.Errorf("%s is a directory in which no brain has recorded traffic", dir)
	}
	for _, s := range segments {
		size += s.size
	}
	return readSegments(segments), size, err
}

func readSegments(segments []segment) *recording {
	r := &recording{waiting: segments, packed: bufio.NewReader(nil)}
	r.member.WriteString(headerLine)
	return r
}

func (r *recording) Read(p []byte) (int, error) {
	for r.member.Len() == 0 {
		if r.file != nil {
			r.nextMember()
		} else if err := r.nextSegment(); err != nil {
			return 0, err
		}
	}
	return r.member.Read(p)
}

func (r *recording) nextSegment() error {
	if len(r.waiting) == 0 {
		return io.EOF
	}
	next := r.waiting[0]
	r.waiting, r.read = r.waiting[1:], r.read+next.size
	file, err := os.Open(next.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	r.file = file
	r.packed.Reset(file)
	return nil
}

// nextMember gives out a member only once its checksum has held.
func (r *recording) nextMember() {
	r.member.Reset()
	err := r.unzip.Reset(r.packed)
	if err == nil {
		r.unzip.Multistream(false)
		if _, err = io.CopyN(&r.member, &r.unzip, maxMember+MaxLine); errors.Is(err, io.EOF) {
			if bytes.HasPrefix(r.member.Bytes(), []byte(headerLine)) {
				r.member.Next(len(headerLine))
			}
			return
		}
	}
	if !errors.Is(err, io.EOF) {
		r.torn++
	}
	r.member.Reset()
	_ = r.Close() // It was only read.
}

func (r *recording) Close() error {
	file := r.file
	if r.file = nil; file == nil {
		return nil
	}
	return file.Close()
}
