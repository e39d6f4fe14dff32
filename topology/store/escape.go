package store

import (
	"fmt"
	"net/url"
	"strings"
)

// Escape turns a non-empty name into one key segment. Only a-z, 0-9, _ and -
// stand for themselves, so two names never meet, even on a file system that
// ignores case, and none can climb out of its folder.
func Escape(name string) string {
	var b strings.Builder
	for _, c := range []byte(name) {
		if c >= 'a' && c <= 'z' || c >= '0' && c <= '9' || c == '_' || c == '-' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

// Unescape is the inverse of Escape. It refuses what Escape never writes.
func Unescape(segment string) (string, error) {
	name, err := url.PathUnescape(segment)
	if err != nil || Escape(name) != segment {
		return "", fmt.Errorf("%q is not an escaped name", segment)
	}
	return name, nil
}
