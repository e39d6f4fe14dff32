package archive_test

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

func writing(text string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return err
	}
}

func manifestOf(tablet schemas.Tablet, text string) *schemas.Manifest {
	table := schemas.TableManifest{ID: 1, Tablets: []schemas.Tablet{tablet}}
	for line := range strings.Lines(text) {
		table.Add([]byte(line[:len(line)-1]))
	}
	return &schemas.Manifest{Tables: []schemas.TableManifest{table}}
}

// fill writes one tablet, and returns the manifest to commit.
func fill(t *testing.T, set *archive.Set, text string) *schemas.Manifest {
	tablet, err := set.WriteTablet(t.Context(), "1", "snappy", writing(text))
	must(t, err)
	return manifestOf(tablet, text)
}

func backUp(t *testing.T, a *archive.Archive, compression, text string) (schemas.Tablet, error) {
	set, err := a.BeginSet(t.Context(), "a")
	if err != nil {
		return schemas.Tablet{}, err
	}
	tablet, err := set.WriteTablet(t.Context(), "1", compression, writing(text))
	if err != nil {
		return tablet, err
	}
	return tablet, set.Commit(t.Context(), manifestOf(tablet, text), &schemas.Catalog{})
}

func TestEveryCodecReadsBack(t *testing.T) {
	f := newFixture(t, 0)
	for _, text := range []string{"", "\n", strings.Repeat("some\trow\n", 200_000)} {
		for _, compression := range []string{"zstd", "lz4", "snappy"} {
			tablet, err := backUp(t, f.Archive, compression, text)
			must(t, err)
			var got strings.Builder
			must(t, f.ReadTablet(t.Context(), tablet, func(r io.Reader) error {
				_, err := io.Copy(&got, r)
				return err
			}))
			if got.String() != text || tablet.Length > 100+int64(len(text))/5 {
				t.Errorf("%s: %d bytes were stored as %d and read as %d", compression, len(text), tablet.Length, got.Len())
			}
		}
	}
}

func TestOnlySoundEqualTabletsAreShared(t *testing.T) {
	f := newFixture(t, 0)
	take := func(text, wantIn string, wantTablets int) string {
		t.Helper()
		tablet, err := backUp(t, f.Archive, "zstd", text)
		must(t, err)
		if stored := f.keys("tablets/"); !strings.Contains(tablet.Key, wantIn) || len(stored) != wantTablets {
			t.Fatalf("got tablet %s among %v; want it in %s", tablet.Key, stored, wantIn)
		}
		return tablet.Key
	}
	take("same\n", "set_1/", 1)
	take("same\n", "set_1/", 1)
	take("same\n", "set_1/", 1)
	key := take("other\n", "set_4/", 2)
	wantSound(t, f.Archive)
	f.replace(key, []byte("damaged"))
	take("other\n", "set_5/", 3)
}

func TestBaselineSurvivesAFailureAtEveryStep(t *testing.T) {
	for _, after := range []bool{false, true} {
		for n := 1; ; n++ {
			f := newFixture(t, 0)
			_, err := backUp(t, f.Archive, "snappy", "old\n")
			must(t, err)
			a, happened := f.interrupted(n, after, fail)
			if _, err = backUp(t, a, "snappy", "new\n"); !happened() {
				break
			} else if !errors.Is(err, errInjected) {
				t.Fatalf("step %d failed, and the backup gave %v", n, err)
			}
			wantSound(t, f.Archive)
			_, err = backUp(t, f.Archive, "snappy", "newer\n")
			must(t, err)
			wantSound(t, f.Archive)
			baselines, err := f.Baselines(t.Context(), "a")
			must(t, err)
			if stored := f.keys("backup_set_"); len(baselines) < 2 || len(stored) != 3*len(baselines) {
				t.Fatalf("after a failure at step %d, %d baselines have %v", n, len(baselines), stored)
			}
		}
	}
}

func TestAnOvertakenSetIsNeverOfferedWithoutItsTablets(t *testing.T) {
	for n := 1; ; n++ {
		f := newFixture(t, 0)
		a, happened := f.interrupted(n, false, func() error {
			for _, text := range []string{"second\n", "third\n"} {
				_, err := backUp(t, f.Archive, "snappy", text)
				must(t, err)
			}
			return nil
		})
		set, err := a.BeginSet(t.Context(), "a")
		must(t, err)
		if err := set.Commit(t.Context(), fill(t, set, "first\n"), &schemas.Catalog{}); err != nil {
			if !strings.Contains(err.Error(), "overtaken") {
				t.Fatal(err)
			}
			must(t, set.Abandon(t.Context()))
		}
		if wantSound(t, f.Archive); !happened() {
			break
		}
	}
}
