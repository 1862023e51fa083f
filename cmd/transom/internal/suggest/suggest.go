// Package suggest finds the name that a mistyped one was meant to be.
package suggest

import "strings"

// Closest returns the candidate that is fewest slips of the hand away from
// name, letter case aside. It reports false if none is near enough to be a
// help, or if name is itself a candidate.
func Closest(name string, candidates []string) (string, bool) {
	typed := []rune(strings.ToLower(name))
	best, fewest := "", min((len(typed)+1)/3, 3)+1
	for _, c := range candidates {
		if c == name {
			return "", false
		}
		other := []rune(strings.ToLower(c))
		if max(len(other)-len(typed), len(typed)-len(other)) >= fewest {
			continue
		}
		if d := distance(typed, other); d < fewest {
			best, fewest = c, d
		}
	}
	return best, best != ""
}

// distance counts the insertions, deletions, replacements and swaps of
// neighbours that turn a into b.
func distance(a, b []rune) int {
	before, above, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range a {
		before, above, row = above, row, before
		row[0] = i + 1
		for j := range b {
			replace := above[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, above[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], before[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
