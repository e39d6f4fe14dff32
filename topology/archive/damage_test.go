package archive_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// fullFixture has every kind of object, and parts 4 to 7.
func fullFixture(t *testing.T) *fixture {
	f := newFixture(t, 4)
	f.roll()
	for n := int64(5); n <= 7; n++ {
		must(t, f.writePart(n, 10*n))
	}
	for era := range int32(2) {
		_, err := f.BeginEra(t.Context(), archive.Era{Start: schemas.Mark{Position: schemas.Position{Era: era + 1}}})
		must(t, err)
		set, err := f.BeginSet(t.Context(), "a")
		must(t, err)
		must(t, set.Commit(t.Context(), fill(t, set, strings.Repeat("row\n", int(era)+1)), &schemas.Catalog{Tenant: fmt.Sprint(era)}))
	}
	wantSound(t, f.Archive)
	return f
}

func TestDamageIsNamedAndNeverReadAsHistory(t *testing.T) {
	f := fullFixture(t)
	for _, key := range f.keys("") {
		// Nothing reads a claim's content, or a sealed part once it is rolled.
		if strings.Contains(key, "begun_") || key == partKey(4) {
			continue
		}
		sound := f.get(key)
		damages := map[string][]byte{"empty": {}, "cut short": sound[:len(sound)-1]}
		for _, at := range []int{0, 9, len(sound) / 2, len(sound) - 1} {
			flipped := slices.Clone(sound)
			flipped[at] ^= 1
			damages[fmt.Sprint("flipped at ", at)] = flipped
		}
		// Nothing names the newest of a series, or a receipt: their loss only shortens windows.
		if key != partKey(7) && !strings.Contains(key, "done_") && !strings.HasSuffix(key, "eras/000000000002.json") && !strings.Contains(key, "rolls/") {
			damages["missing"] = nil
		}
		for _, other := range f.keys("") {
			if kindOf(other) == kindOf(key) && !bytes.Equal(f.get(other), sound) {
				damages["replaced by "+other] = f.get(other)
			}
		}
		for how, data := range damages {
			f.replace(key, data)
			got, err := offsets(t.Context(), f.Archive, 0, everything)
			if fault.KindOf(err) != fault.Damage && (err != nil || !slices.Equal(got, []int64{10, 20, 30, 40, 50, 60, 70})) {
				t.Fatalf("%s %s: the history is %v, %v", key, how, got, err)
			}
			if damage := damageIn(t, f.Archive); !strings.Contains(damage, key) {
				t.Fatalf("%s %s: Check found %q", key, how, damage)
			}
		}
		f.replace(key, sound)
	}
}

// kindOf leaves out of a key what differs among objects of one kind.
func kindOf(key string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("0123456789abcdef", r) {
			return -1
		}
		return r
	}, key)
}

func TestALostRollIsDamage(t *testing.T) {
	f := fullFixture(t)
	f.replace(f.keys("rolls/")[0], nil)
	if got, err := offsets(t.Context(), f.Archive, 0, everything); fault.KindOf(err) != fault.Damage || damageIn(t, f.Archive) == "" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestAnotherPartitionsObjectsAreDamage(t *testing.T) {
	f := fullFixture(t)
	for _, key := range []string{partKey(7), f.keys("rolls/")[0]} {
		moved := strings.Replace(key, "/0/", "/1/", 1)
		f.replace(moved, f.get(key))
		if _, err := f.LastPart(t.Context(), 1); fault.KindOf(err) != fault.Damage {
			t.Errorf("%s: got %v", moved, err)
		}
		f.replace(moved, nil)
	}
}

func TestALostPartSparesTheHistoryAroundIt(t *testing.T) {
	f := newFixture(t, 5)
	f.replace(partKey(3), nil)
	if got, err := offsets(t.Context(), f.Archive, 0, schemas.CutAtPosition(markAt(21).Position)); err != nil || !slices.Equal(got, []int64{10, 20}) {
		t.Errorf("before it: got %v, %v", got, err)
	}
	if got, err := offsets(t.Context(), f.Archive, 41, everything); err != nil || !slices.Equal(got, []int64{50}) {
		t.Errorf("after it: got %v, %v", got, err)
	}
	if got, err := offsets(t.Context(), f.Archive, 0, schemas.CutAtPosition(markAt(22).Position)); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("into it: got %v, %v", got, err)
	}
}

func TestUnknownVersionsAreRefused(t *testing.T) {
	f := newFixture(t, 2)
	refused := func(what string, err error) {
		if fault.KindOf(err) != fault.Damage || !strings.Contains(err.Error(), "format version") {
			t.Errorf("%s: got %v", what, err)
		}
	}
	body := []byte(`{"version":2,"id":1`)
	f.replace("later.json", fmt.Appendf(body, `,"sha256":"%x"}`+"\n", sha256.Sum256(body)))
	refused("document", archive.GetDocument(t.Context(), f.store, "later.json", &struct{}{}))

	for _, tablet := range []schemas.Tablet{{Format: "columns", Compression: "zstd"}, {Format: schemas.TabletRows, Compression: "xz"}} {
		refused("tablet", f.ReadTablet(t.Context(), tablet, func(io.Reader) error { return nil }))
	}

	rolled := newFixture(t, 2)
	rolled.roll()
	key := rolled.keys(".avro")[0]
	f.replace(key, bytes.Replace(rolled.get(key), []byte("tidemark.version\x021"), []byte("tidemark.version\x022"), 1))
	_, err := f.Roll(t.Context(), 0)
	refused("hourly object", err)
}
