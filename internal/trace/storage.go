package trace

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/klauspost/compress/gzip"
)

var errPipe = errors.New("a pipe cannot be read twice")

// storage is the bytes of a trace as they are kept.
type storage struct {
	stream io.ReadCloser
	// path is empty for a stream that cannot be read again.
	path       string
	size, read int64
}

func openStorage(path string) (*storage, error) {
	if path == Stdin {
		return &storage{stream: io.NopCloser(os.Stdin)}, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		recording, size, err := openRecording(path)
		return &storage{stream: recording, path: path, size: size}, err
	}
	file, err := os.Open(path)
	if !info.Mode().IsRegular() {
		return &storage{stream: file}, err
	}
	return &storage{stream: file, path: path, size: info.Size()}, err
}

func (s *storage) Read(p []byte) (int, error) {
	n, err := s.stream.Read(p)
	s.read += int64(n)
	return n, err
}

func (s *storage) done() int64 {
	if recording, ok := s.stream.(*recording); ok {
		return recording.read
	}
	return s.read
}

// reopen gives the unpacked content from its start.
func (s *storage) reopen() (io.ReadCloser, error) {
	if s.path == "" {
		return nil, errPipe
	}
	again, err := openStorage(s.path)
	if err != nil {
		return nil, err
	}
	content, err := unpack(again)
	if err != nil {
		return nil, errors.Join(err, again.stream.Close())
	}
	return readCloser{content, again.stream}, nil
}

type readCloser struct {
	io.Reader
	io.Closer
}

// unpack undoes gzip, which it tells by content.
func unpack(stored io.Reader) (*bufio.Reader, error) {
	content := bufio.NewReaderSize(stored, 64<<10)
	head, err := content.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if !bytes.Equal(head, []byte{0x1f, 0x8b}) {
		return content, nil
	}
	unzipped, err := gzip.NewReader(content)
	if err != nil {
		return nil, err
	}
	return bufio.NewReader(unzipped), nil
}
