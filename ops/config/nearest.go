package config

import (
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the known word that word is most likely a slip for, ignoring
// case, or "" if none is near. Of equally near words the first wins.
func Nearest(word string, known []string) string {
	word = strings.ToLower(word)
	length := utf8.RuneCountInString(word)
	best, least := "", 0
	for _, candidate := range known {
		lower := strings.ToLower(candidate)
		distance := levenshtein.ComputeDistance(word, lower)
		// Swapping two letters costs two edits; a short form may cost many more.
		near := distance <= max(2, length/3) && distance < length || length >= 3 && strings.Contains(lower, word)
		if near && (best == "" || distance < least) {
			best, least = candidate, distance
		}
	}
	return best
}
