package trace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"huddle/hwmodel"
	"huddle/internal/input"
)

// OpenFor reads the trace once to learn its VMs, has build make a cluster of them, and starts on the
// trace again with that cluster. What comes from a pipe is kept in a temporary file meanwhile.
func OpenFor(ctx context.Context, path string, options Options, build func(names []string) (*hwmodel.Cluster, error)) (*Reader, *hwmodel.Cluster, error) {
	stored, err := openStorage(path)
	if err != nil {
		return nil, nil, input.Wrong(err)
	}
	again := func() (*storage, error) { return openStorage(path) }
	if stored.path == "" {
		if again, err = keepCopy(stored); err != nil {
			return nil, nil, errors.Join(fmt.Errorf("keeping a copy of %s: %w", nameOf(path), err), stored.Close())
		}
	}
	options.Cluster = nil
	names, err := readNames(ctx, nameOf(path), stored, options)
	if err == nil {
		options.Cluster, err = build(names)
	}
	second, againErr := again()
	if againErr != nil {
		return nil, nil, errors.Join(err, againErr)
	}
	if err != nil {
		return nil, nil, errors.Join(err, second.Close())
	}
	r, err := begin(nameOf(path), second, options)
	return r, options.Cluster, err
}

func readNames(ctx context.Context, name string, stored *storage, options Options) ([]string, error) {
	r, err := begin(name, stored, options)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	for err == nil {
		if err = ctx.Err(); err == nil {
			_, err = r.Next()
		}
	}
	if errors.Is(err, io.EOF) {
		return r.Names(), nil
	}
	return nil, err
}

// keepCopy has all that is read from stored copied to a file without a name, which again gives back.
func keepCopy(stored *storage) (again func() (*storage, error), err error) {
	file, err := os.CreateTemp("", "huddle-trace-")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(file.Name()); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	stored.stream = readCloser{io.TeeReader(stored.stream, file), stored.stream}
	return func() (*storage, error) {
		_, err := file.Seek(0, io.SeekStart)
		return &storage{stream: file, size: stored.done()}, err
	}, nil
}
