package config

import (
	"os"
	"path/filepath"
	"reflect"

	"huddle/internal/tomlfile"
)

// Section is a part of a config that checks itself, and what its keys begin with.
type Section struct {
	Prefix   string
	Validate func() (key string, err error)
}

// ValidateAll names the first key at fault.
func ValidateAll(sections []Section) (key string, err error) {
	for _, s := range sections {
		if key, err := s.Validate(); err != nil {
			return s.Prefix + key, err
		}
	}
	return "", nil
}

// NameAfterHost sets name to the host's, unless the file gives one.
func NameAfterHost(file *tomlfile.File, name *string) (err error) {
	if file.Has("name") {
		return nil
	}
	if *name, err = os.Hostname(); err != nil {
		return file.Errorf("name", "must be set, since the host's name cannot be read: %v", err)
	}
	return nil
}

// StartAt makes relative paths start at dir.
func StartAt(dir string, paths ...*string) {
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
}

// KeepFixed undoes the change of a setting that a reload cannot apply, and names it if there was one.
func KeepFixed[T any](key string, next *T, running T) []string {
	if reflect.DeepEqual(*next, running) {
		return nil
	}
	*next = running
	return []string{key}
}
