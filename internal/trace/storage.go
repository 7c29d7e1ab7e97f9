package trace

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
)

// storage is the bytes of a trace as they are kept.
type storage struct {
	stream io.ReadCloser
	// path is empty for a stream that cannot be read again.
	path string
	size int64
	read atomic.Int64
	// stopUnpacking is set while a goroutine reads ahead.
	stopUnpacking func()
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
	s.read.Add(int64(n))
	return n, err
}

func (s *storage) Close() error {
	if s.stopUnpacking != nil {
		s.stopUnpacking()
	}
	return s.stream.Close()
}

func (s *storage) done() int64 {
	if recording, ok := s.stream.(*recording); ok {
		return recording.read
	}
	return s.read.Load()
}

// unpack undoes gzip, which it tells by content.
func (s *storage) unpack() (*bufio.Reader, error) {
	content := bufio.NewReaderSize(s, 64<<10)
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
	stop := make(chan struct{})
	s.stopUnpacking = sync.OnceFunc(func() { close(stop) })
	return bufio.NewReader(readAhead(unzipped, stop)), nil
}

// reopen gives the unpacked content from its start.
func (s *storage) reopen() (io.ReadCloser, error) {
	again, err := openStorage(s.path)
	if err != nil {
		return nil, err
	}
	content, err := again.unpack()
	if err != nil {
		return nil, errors.Join(err, again.Close())
	}
	return readCloser{content, again}, nil
}

type readCloser struct {
	io.Reader
	io.Closer
}
