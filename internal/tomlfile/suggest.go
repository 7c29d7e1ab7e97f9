package tomlfile

import (
	"fmt"
	"strings"
)

// suggest offers the known key that is nearest to a wrong one, or else all of them.
func suggest(wrong string, known []string) string {
	best, least := "", min(len(wrong), 12)/3+1
	for _, key := range known {
		if len(wrong) > 2*len(key) {
			continue
		}
		if edits := editDistance(strings.ToLower(wrong), key); edits < least || edits == least && best == "" {
			best, least = key, edits
		}
	}
	if best == "" {
		return "the keys here are " + strings.Join(known, ", ")
	}
	return fmt.Sprintf("did you mean %q?", best)
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
