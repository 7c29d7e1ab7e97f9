package replay

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"huddle/internal/input"
	"huddle/internal/trace"
)

// output is a file that appears whole or not at all. A device or a pipe is written as it goes.
type output struct {
	*os.File
	// final is the name that a draft takes. It is empty if there is no draft.
	final string
}

// createOutput refuses a path that would overwrite one of the inputs.
func createOutput(flag, path string, inputs ...string) (*output, error) {
	if target, err := filepath.EvalSymlinks(path); err == nil && !isStream(path) {
		path = target
	}
	for _, in := range inputs {
		if in == trace.Stdin {
			in = os.Stdin.Name()
		}
		if sameFile(path, in) && !isStream(path) || sameFile(filepath.Dir(path), in) {
			return nil, input.Errorf("%s %s would overwrite the input %s; choose another path", flag, path, in)
		}
	}
	if isStream(path) {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		return &output{File: file}, refused(flag, path, err)
	}
	mode := fs.FileMode(0o666)
	if old, err := os.OpenFile(path, os.O_WRONLY, 0); err == nil {
		defer old.Close()
		if info, err := old.Stat(); err == nil {
			mode = info.Mode().Perm()
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, refused(flag, path, err)
	}
	draft, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".huddle-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	return &output{draft, path}, refused(flag, path, err)
}

// refused words an error in opening a file by the name that the user gave.
func refused(flag, path string, err error) error {
	if err == nil {
		return nil
	}
	return input.Errorf("%s %s: %w", flag, path, errors.Unwrap(err))
}

func isStream(path string) bool {
	info, err := os.Stat(path)
	return err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

// clashes reports whether both would take the same name.
func (o *output) clashes(other *output) bool {
	return o != nil && other != nil && o.final != "" && other.final != "" &&
		filepath.Base(o.final) == filepath.Base(other.final) && sameFile(filepath.Dir(o.final), filepath.Dir(other.final))
}

// keep gives the file its name. Like discard, it does nothing for an output that was not asked for.
func (o *output) keep() error {
	if o == nil {
		return nil
	}
	if err := o.Close(); err != nil || o.final == "" {
		return err
	}
	return os.Rename(o.Name(), o.final)
}

// discard removes a draft that was not kept.
func (o *output) discard() {
	if o == nil {
		return
	}
	o.Close()
	if o.final != "" {
		os.Remove(o.Name())
	}
}
