// Package unixsocket clears the way for a listener on a Unix socket.
package unixsocket

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"
)

// Why RemoveStale left a path alone.
var (
	ErrNotSocket = errors.New("not a socket")
	ErrInUse     = errors.New("in use")
)

// UnsureError is a socket that neither answered nor refused, and so may be alive.
type UnsureError struct{ error }

// RemoveStale removes a socket that a dead process left at path, and nothing else.
func RemoveStale(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		// Binding will name the cause, if there is more to it than a missing file.
		return nil
	}
	if info.Mode().Type() != fs.ModeSocket {
		return ErrNotSocket
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	switch {
	case err == nil:
		conn.Close()
		return ErrInUse
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	default:
		return UnsureError{err}
	}
}
