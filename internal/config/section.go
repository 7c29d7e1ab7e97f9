package config

import (
	"path/filepath"
	"reflect"
)

// section is a part of a config that checks itself, and what its keys begin with.
type section struct {
	prefix   string
	validate func() (key string, err error)
}

func validateAll(sections []section) (key string, err error) {
	for _, s := range sections {
		if key, err := s.validate(); err != nil {
			return s.prefix + key, err
		}
	}
	return "", nil
}

// startAt makes relative paths start at dir.
func startAt(dir string, paths ...*string) {
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
}

func keepFixed[T any](key string, next *T, running T) []string {
	if reflect.DeepEqual(*next, running) {
		return nil
	}
	*next = running
	return []string{key}
}
