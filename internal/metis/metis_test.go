//go:build lab

package metis

import (
	"strings"
	"testing"

	"huddle/hwmodel"
)

func TestLabCutsTheLightEdgeOfAGraphWithHugeWeights(t *testing.T) {
	graph := Graph{Sizes: []hwmodel.Cores{1, 1, 1, 1}, Edges: []Edge{{0, 2, 1 << 50}, {1, 3, 1 << 50}, {0, 1, 1 << 40}}}
	run, err := Partition(t.Context(), graph, 2, Bisection)
	if err != nil {
		t.Fatal(err)
	}
	if p := run.Part; p[0] != p[2] || p[1] != p[3] || p[0] == p[1] || run.Elapsed <= 0 {
		t.Errorf("got %+v, want 0 with 2 and 1 with 3, and a time", run)
	}
}

func TestLabAGraphThatGpmetisRefusesIsAnError(t *testing.T) {
	_, err := Partition(t.Context(), Graph{Sizes: []hwmodel.Cores{1, 1}}, 2, KWay)
	if err == nil || !strings.Contains(err.Error(), "gpmetis") {
		t.Errorf("got %v, want the words of gpmetis", err)
	}
}
