package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"huddle/internal/unixsocket"
)

const socketMode = 0o660

// listenSocket makes a socket for the brain's user and group. It replaces one that a dead brain left.
func listenSocket(path string) (net.Listener, error) {
	const advice = "set api.socket to a path that this user may write"
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return nil, fmt.Errorf("API socket %s: %w; %s", path, err, advice)
	}
	if err := removeStale(path); err != nil {
		return nil, fmt.Errorf("API socket %s: %w", path, err)
	}
	// Linux gives the file the mode that the socket has when it is bound, so it is never wider than ours.
	config := net.ListenConfig{Control: func(_, _ string, conn syscall.RawConn) error {
		var chmodErr error
		err := conn.Control(func(fd uintptr) { chmodErr = syscall.Fchmod(int(fd), socketMode) })
		return errors.Join(err, chmodErr)
	}}
	listener, err := config.Listen(context.Background(), "unix", path)
	if err != nil {
		return nil, fmt.Errorf("API socket: %w; %s", err, advice)
	}
	// The umask may have taken the group's rights.
	if err := os.Chmod(path, socketMode); err != nil {
		listener.Close()
		return nil, fmt.Errorf("API socket: %w", err)
	}
	return listener, nil
}

func removeStale(path string) error {
	switch err := unixsocket.RemoveStale(path); {
	case errors.Is(err, unixsocket.ErrNotSocket):
		return errors.New("a file that is not a socket is in the way; move it, or set api.socket to another path")
	case errors.Is(err, unixsocket.ErrInUse):
		return errors.New("another brain is listening on it; stop that one, or set api.socket to another path")
	case errors.As(err, new(unixsocket.UnsureError)):
		return fmt.Errorf("it may belong to a running brain: %w; set api.socket to another path", err)
	default:
		return err
	}
}
