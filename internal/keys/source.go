package keys

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"huddle/internal/textfile"
)

const (
	credentialPrefix = "credential:"
	maxFileSize      = 64 << 10
)

// ErrNoCredentials is what a credential gives outside a unit that loads one.
var ErrNoCredentials = errors.New("systemd passed no credentials")

// Source is where keys are: the path of a file, or "credential:NAME" for a systemd credential.
type Source string

// Validate refuses a source that cannot be right, without reading it.
func (s Source) Validate() error {
	if describe(strings.TrimSpace(string(s))) != noKey {
		return errors.New("this is a key itself; put it in a file, and give the file's path")
	}
	if name, ok := strings.CutPrefix(string(s), credentialPrefix); ok && (!filepath.IsLocal(name) || strings.Contains(name, "/")) {
		return fmt.Errorf("%q is not the name of a systemd credential", name)
	}
	return nil
}

// In takes a relative path to start at dir, which is usually that of the config file.
func (s Source) In(dir string) Source {
	if s == "" || strings.HasPrefix(string(s), credentialPrefix) || filepath.IsAbs(string(s)) || s.Validate() != nil {
		return s
	}
	return Source(filepath.Join(dir, string(s)))
}

// Exposed reports whether every user of the host has the right to read the file.
func (s Source) Exposed() bool {
	path, err := s.Path()
	if err != nil {
		return false
	}
	info, err := os.Stat(path)
	return err == nil && info.Mode().Perm()&0o004 != 0
}

// Path is the file that holds the keys.
func (s Source) Path() (string, error) {
	if err := s.Validate(); err != nil {
		return "", err
	}
	name, ok := strings.CutPrefix(string(s), credentialPrefix)
	if !ok {
		return string(s), nil
	}
	dir := os.Getenv("CREDENTIALS_DIRECTORY")
	if dir == "" {
		return "", fmt.Errorf("%s: %w; add LoadCredential=%s:PATH to the unit, or give a file's path", s, ErrNoCredentials, name)
	}
	return filepath.Join(dir, name), nil
}

func (s Source) read() (string, error) {
	path, err := s.Path()
	if err != nil {
		return "", err
	}
	file, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("%w; `huddle init` makes the keys, and the other hosts need copies", err)
	} else if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), maxFileSize+1))
	if len(text) > maxFileSize {
		return "", fmt.Errorf("%s is too large to be a key file", path)
	}
	return string(text), err
}
