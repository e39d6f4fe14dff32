package baseline_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/producers/baseline"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

var (
	must    = coretest.Must
	errLost = errors.New("connection lost")
	three   = []schemas.Range{{End: "a"}, {Start: "a", End: "b"}, {Start: "b"}}
)

// snapshot has one table, with two rows in each range.
type snapshot struct {
	producers.Snapshot // What is not defined here is not used.
	ranges             []schemas.Range
	reads              map[string]int
	failing            bool
}

func (s *snapshot) Catalog() *schemas.Catalog {
	return &schemas.Catalog{Tables: []schemas.Table{{ID: 1, Name: "t"}}}
}

func (s *snapshot) Split(int64, int64) ([]schemas.Range, int64) { return s.ranges, 100 }

func (s *snapshot) Read(_ context.Context, _ int64, r schemas.Range, w io.Writer) error {
	s.reads[r.Start]++
	if _, err := fmt.Fprintf(w, "%s1\n%[1]s", r.Start); err != nil {
		return err
	} else if s.failing {
		return errLost
	}
	_, err := io.WriteString(w, "2\n")
	return err
}

func copied(t *testing.T, ranges []schemas.Range) (*archive.Archive, *snapshot, *baseline.Copy) {
	a, s := archive.New(coretest.Store(t), "s"), &snapshot{ranges: ranges, reads: map[string]int{}}
	set, err := a.BeginSet(t.Context(), "acme")
	must(t, err)
	c := baseline.Plan(s, set, baseline.Options{Compression: "zstd"})
	for _, r := range c.Ranges {
		must(t, c.Run(t.Context(), r))
	}
	return a, s, c
}

func wantNoManifest(t *testing.T, a *archive.Archive, c *baseline.Copy) {
	t.Helper()
	commitErr := c.Commit(t.Context(), &schemas.Manifest{})
	if _, err := a.Manifest(t.Context(), "acme", 1); commitErr == nil || err == nil {
		t.Fatal("a manifest was written")
	}
}

func TestAFailedRangeIsRunAgainAlone(t *testing.T) {
	for failed, bounds := range three {
		a, s, c := copied(t, three)
		s.failing = true
		if err := c.Run(t.Context(), c.Ranges[failed]); !errors.Is(err, errLost) {
			t.Fatalf("got %v", err)
		}
		wantNoManifest(t, a, c)
		s.failing = false
		must(t, c.Run(t.Context(), c.Ranges[failed]))
		must(t, c.Commit(t.Context(), &schemas.Manifest{}))

		m, err := a.Manifest(t.Context(), "acme", 1)
		must(t, err)
		var text strings.Builder
		for _, tablet := range m.Tables[0].Tablets {
			must(t, a.ReadTablet(t.Context(), tablet, func(r io.Reader) error {
				_, err := io.Copy(&text, r)
				return err
			}))
		}
		const want = "1\n2\na1\na2\nb1\nb2\n"
		var digest schemas.Digest
		for line := range strings.FieldsSeq(want) {
			digest.Add([]byte(line))
		}
		if rows, raw, _ := m.Size(); text.String() != want || m.Tables[0].Digest != digest || rows != 6 || raw != int64(len(want)) {
			t.Errorf("stored %q as %+v", text.String(), m.Tables[0])
		}
		reads := map[string]int{"": 1, "a": 1, "b": 1}
		if reads[bounds.Start] += 2; !maps.Equal(s.reads, reads) {
			t.Errorf("ranges were read %v times", s.reads)
		}
	}
}

func TestNoManifestUnlessRangesCoverTheTable(t *testing.T) {
	for name, ranges := range map[string][]schemas.Range{
		"none":      nil,
		"no start":  three[1:],
		"no end":    three[:2],
		"no middle": {three[0], three[2]},
		"overlap":   {{End: "b"}, three[1], three[2]},
		"all twice": {{}, {}},
	} {
		t.Run(name, func(t *testing.T) {
			a, _, c := copied(t, ranges)
			wantNoManifest(t, a, c)
		})
	}
}
