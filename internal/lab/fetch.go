//go:build lab

package lab

import (
	"os"
	"path/filepath"
)

// fetch gives the folder of that name which a script makes. It runs the script once, and keeps the
// folder in the user's cache.
func fetch(name, script string) (dir string, err error) {
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	cache = filepath.Join(cache, "huddle-lab")
	dir = filepath.Join(cache, name)
	if _, err := os.Stat(dir); err == nil {
		return dir, nil
	}
	if err := os.MkdirAll(cache, 0o755); err != nil {
		return "", err
	}
	work, err := os.MkdirTemp(cache, "fetch-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(work)
	if _, err := output(work, "bash", "-ec", script); err != nil {
		return "", err
	}
	return dir, os.Rename(filepath.Join(work, name), dir)
}
