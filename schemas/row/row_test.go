package row_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

func TestMain(m *testing.M) { coretest.Main(m, "1000") }

func TestFieldsAreWrittenAsCopyWritesThem(t *testing.T) {
	for want, v := range map[string]schemas.Value{
		``:               {},
		`\N`:             {Kind: schemas.Null},
		`\U`:             {Kind: schemas.Unchanged},
		`\\N`:            {Data: []byte(`\N`)},
		`a\b\f\n\r\t\vz`: {Data: []byte("a\b\f\n\r\t\vz")},
		"\x01\xff\"é":    {Data: []byte("\x01\xff\"é")},
	} {
		if got := string(row.AppendField(nil, v)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		if _, ok := row.Text(want); ok != (v.Kind == schemas.Bytes) {
			t.Errorf("%q has a value: %t", want, ok)
		}
	}
}

func TestAnyValueComesBack(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := rapid.SliceOf(rapid.OneOf(rapid.SampledFrom([]byte("\\NUtn\t\n\r\v\b\f")), rapid.Byte())).Draw(t, "value")
		field := string(row.AppendField(nil, schemas.Value{Data: data}))
		if text, ok := row.Text(field); !ok || text != string(data) || strings.ContainsAny(field, "\t\n\r") {
			t.Fatalf("field %q reads as %q, %t", field, text, ok)
		}
	})
}

func TestLinesDoNotDependOnHowWritesAreCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := rapid.SliceOfN(rapid.StringMatching("[a-c]{0,9}"), 1, 9).Draw(t, "lines")
		var got []string
		w := row.Lines{Visit: func(line []byte) error {
			got = append(got, string(line))
			return nil
		}}
		for rest := strings.Join(want, "\n") + "\n"; rest != ""; {
			n, err := w.Write([]byte(rest[:rapid.IntRange(1, len(rest)).Draw(t, "write")]))
			coretest.Must(t, err)
			rest = rest[n:]
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q", got)
		}
	})
}

func TestLinesPassOnAVisitsError(t *testing.T) {
	want := errors.New("full")
	if _, err := (&row.Lines{Visit: func([]byte) error { return want }}).Write([]byte("a\n")); !errors.Is(err, want) {
		t.Errorf("got %v", err)
	}
}
