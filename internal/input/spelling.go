package input

import (
	"strings"
)

// OneOf lists choices as in "a, b or c".
func OneOf(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}

// Nearest returns the known word that this one is most likely a misspelling of, if there is one.
func Nearest(word string, known []string) (string, bool) {
	word = foldSpelling(word)
	best, least := "", max(1, (len(word)+1)/3)+1
	for _, candidate := range known {
		if distance := editDistance(word, foldSpelling(candidate)); distance < least {
			best, least = candidate, distance
		}
	}
	if best != "" {
		return best, true
	}
	const shortestStem = 4
	for _, candidate := range known {
		other := foldSpelling(candidate)
		if min(len(word), len(other)) >= shortestStem && (strings.HasPrefix(word, other) || strings.HasPrefix(other, word)) {
			return candidate, true
		}
	}
	return "", false
}

// foldSpelling makes "Max-Pending", "max pending" and "max_pending" the same.
func foldSpelling(word string) string {
	return strings.NewReplacer("_", "", "-", "", " ", "").Replace(strings.ToLower(strings.TrimSpace(word)))
}

// editDistance counts insertions, deletions, replacements and swaps of neighbours.
func editDistance(a, b string) int {
	var beforeLast, last []int
	for i := range len(a) + 1 {
		row := make([]int, len(b)+1)
		for j := range row {
			if i == 0 || j == 0 {
				row[j] = i + j
				continue
			}
			replaced := last[j-1]
			if a[i-1] != b[j-1] {
				replaced++
			}
			row[j] = min(replaced, last[j]+1, row[j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], beforeLast[j-2]+1)
			}
		}
		beforeLast, last = last, row
	}
	return last[len(b)]
}
