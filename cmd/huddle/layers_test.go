package main

import (
	"go/build"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// reach adds the module's packages that pkg imports, directly or not.
func reach(t *testing.T, pkg string, seen map[string]bool) {
	found, err := build.ImportDir(filepath.Join("..", "..", pkg), 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range found.Imports {
		if next, ours := strings.CutPrefix(path, "huddle/"); ours && !seen[next] {
			seen[next] = true
			reach(t, next, seen)
		}
	}
}

func TestEachPartImportsOnlyThoseBelowIt(t *testing.T) {
	for part, below := range map[string][]string{
		"hwmodel": {},
		"capture": {"hwmodel"},
		"migrate": {"hwmodel"},
		"agent":   {"hwmodel", "capture", "migrate"},
		"brain":   {"hwmodel"},
	} {
		imported := map[string]bool{}
		reach(t, part, imported)
		for path := range imported {
			if top, _, _ := strings.Cut(path, "/"); top != part && top != "internal" && !slices.Contains(below, top) {
				t.Errorf("%s imports %s", part, path)
			}
		}
	}
}
