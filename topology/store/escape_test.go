package store

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// These spellings are part of the stored format.
func TestEscape(t *testing.T) {
	for name, want := range map[string]string{
		"t_acme-1": "t_acme-1",
		"Acme":     "%41cme",
		"..":       "%2E%2E",
		"a/b":      "a%2Fb",
		"a b+":     "a%20b%2B",
		"100%":     "100%25",
		"é":        "%C3%A9",
		"\x00\xff": "%00%FF",
	} {
		if got := Escape(name); got != want {
			t.Errorf("Escape(%q) = %q, want %q", name, got, want)
		}
	}
}

func TestEscapeIsSafeAndReversible(t *testing.T) {
	safe := regexp.MustCompile(`^([a-z0-9_-]|%[0-9A-F]{2})+$`)
	rapid.Check(t, func(t *rapid.T) {
		name := string(rapid.SliceOfN(rapid.Byte(), 1, 64).Draw(t, "name"))
		segment := Escape(name)
		if !safe.MatchString(segment) {
			t.Fatalf("%q is not a safe segment", segment)
		}
		if got, err := Unescape(segment); err != nil || got != name {
			t.Fatalf("Unescape(%q) = %q, %v", segment, got, err)
		}
	})
}

func TestEscapedNamesDifferByMoreThanCase(t *testing.T) {
	names := rapid.StringMatching(`[aA%41]{1,3}`)
	rapid.Check(t, func(t *rapid.T) {
		a, b := names.Draw(t, "a"), names.Draw(t, "b")
		if a != b && strings.EqualFold(Escape(a), Escape(b)) {
			t.Fatalf("%q and %q meet", a, b)
		}
	})
}

func TestUnescapeRefusesOtherSpellings(t *testing.T) {
	for _, segment := range []string{"Acme", "a.b", "a/b", "%", "%4", "%zz", "%2f", "%61"} {
		if name, err := Unescape(segment); err == nil {
			t.Errorf("Unescape(%q) = %q, want an error", segment, name)
		}
	}
}
