package producers

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"
)

// MaxTenant bounds a column's value that names a tenant, since the name, escaped, must
// fit a file name.
const MaxTenant = 80

// Filter returns the test for a name being that of a covered tenant.
func (s *Spec) Filter() func([]byte) bool {
	all := s.Match == "*"
	pattern := regexp.MustCompile("(?s)^" + TranslateGlob(s.Match, ".*", ".", func(r rune) string { return regexp.QuoteMeta(string(r)) }) + "$")
	return func(name []byte) bool {
		return len(name) > 0 && len(name) <= MaxTenant && IsText(name) && (all || pattern.Match(name))
	}
}

// IsText reports whether a name survives JSON, and cannot be taken for a shared tenant's.
func IsText(name []byte) bool { return utf8.Valid(name) && bytes.IndexByte(name, 0) < 0 }

// TranslateGlob writes a Match in another language of patterns.
func TranslateGlob(glob, anyText, anyRune string, literal func(rune) string) string {
	var out strings.Builder
	escaped := false
	for _, r := range glob {
		switch {
		case r == '\\' && !escaped:
			escaped = true
			continue
		case r == '*' && !escaped:
			out.WriteString(anyText)
		case r == '?' && !escaped:
			out.WriteString(anyRune)
		default:
			out.WriteString(literal(r))
		}
		escaped = false
	}
	return out.String()
}
