package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
)

// lockPatience covers a brain that was killed a moment ago and is not quite gone.
const lockPatience = time.Second

var errInUse = errors.New("another brain is running with this state file; stop it, or give this one its own state_dir")

func damaged(format string, args ...any) error {
	return fmt.Errorf("the state file is damaged (%s) and was left as it is; restore it from a backup, or move it away to start afresh",
		fmt.Sprintf(format, args...))
}

func openBolt(path string) (*bolt.DB, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, err
		}
	}
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	if err = lock(file); err == nil {
		err = checkPages(file)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	// Given the same descriptor, bbolt takes over the lock. It writes nothing on opening.
	db, err := bolt.Open(path, 0, &bolt.Options{
		OpenFile: func(string, int, os.FileMode) (*os.File, error) { return file, nil },
	})
	if err != nil {
		return nil, err
	}
	if err := surviveFault(func() error { return db.View(checkValues) }); err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

func lock(file *os.File) error {
	for deadline := time.Now().Add(lockPatience); time.Now().Before(deadline); time.Sleep(lockPatience / 20) {
		if err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
			return err
		}
	}
	return errInUse
}

// create gives the file its name only once it is whole, so a crash leaves a good store or none.
func create(path string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	if err := lock(dir); err != nil {
		return err
	}
	if _, err := os.Lstat(path); err == nil {
		return nil // another process was first
	}

	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	defer os.Remove(draft)
	db, err := bolt.Open(draft, 0o600, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(db.Update(initialize), db.Close(), giveToOwnerOf(dir, draft)); err != nil {
		return err
	}
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	return dir.Sync()
}

// giveToOwnerOf keeps a file that root makes, as by copying a store, usable by the service.
func giveToOwnerOf(dir *os.File, path string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	var stat syscall.Stat_t
	if err := syscall.Fstat(int(dir.Fd()), &stat); err != nil || stat.Uid == 0 {
		return err
	}
	return os.Lchown(path, int(stat.Uid), int(stat.Gid))
}
