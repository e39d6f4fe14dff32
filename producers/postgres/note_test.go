package postgres

import (
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas"
)

func TestParseRecord(t *testing.T) {
	const null = "<null>"
	for literal, want := range map[string][]string{
		`()`:                       {null},
		`("")`:                     {""},
		`(,1,)`:                    {null, "1", null},
		`("a ""b"" \\ ,)","(1,)")`: {`a "b" \ ,)`, "(1,)"},
		`("""","")`:                {`"`, ""},
	} {
		values, err := parseRecord(literal, len(want))
		var got []string
		for _, v := range values {
			if got = append(got, string(v.Data)); v.Kind == schemas.Null {
				got[len(got)-1] = null
			}
		}
		if err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v; want %q", literal, got, err, want)
		}
	}
	for _, literal := range []string{``, `(1`, `(1,2)`, `("1)`} {
		if values, err := parseRecord(literal, 1); err == nil {
			t.Errorf("%s was read as %v", literal, values)
		}
	}
}
