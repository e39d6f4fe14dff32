package archive_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/store/storetest"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

func TestMain(m *testing.M) { coretest.Main(m, "500") }

var (
	must        = coretest.Must
	errInjected = errors.New("injected")
	everything  = schemas.CutAtPosition(schemas.Position{Era: 1, Offset: math.MaxInt64})
)

const partsDir = "sources/s/partitions/0/parts/"

func partKey(n int) string { return fmt.Sprintf("%s%012d.part", partsDir, n) }

func markAt(offset int64) schemas.Mark {
	return schemas.Mark{Position: schemas.Position{Era: 1, Offset: offset}, Time: schemas.Time(offset * time.Minute.Microseconds())}
}

// fixture is an archive of one partition. Part n holds, for tenants a and b, a
// transaction at offset 10n. Every second part is sealed.
type fixture struct {
	*archive.Archive
	t     *testing.T
	store store.Store
}

func newFixture(t *testing.T, parts int64) *fixture {
	s := &coretest.Memory{}
	f := &fixture{Archive: archive.New(s, "s"), t: t, store: s}
	_, err := f.EnsureIdentity(t.Context(), "engine", 1)
	must(t, err)
	for n := range parts {
		must(t, f.writePart(n+1, 10*(n+1)))
	}
	return f
}

func (f *fixture) writePart(n, offset int64) error {
	var b archive.PartBuilder
	at := markAt(offset)
	for _, tenant := range []string{"a", "b"} {
		b.Add(tenant, &schemas.Transaction{Position: at.Position, Time: at.Time, Last: true, Changes: []schemas.Change{{Detail: []byte(tenant)}}})
	}
	w := markAt(offset + 1)
	return f.WritePart(f.t.Context(), 0, &archive.Part{Number: n, State: stream.State{Watermark: w}, High: w, Sealed: n%2 == 0}, &b)
}

func (f *fixture) roll() {
	_, err := f.Roll(f.t.Context(), 0)
	must(f.t, err)
}

func (f *fixture) keys(containing string) (keys []string) {
	must(f.t, store.Walk(f.t.Context(), f.store, "", func(key string) error {
		if strings.Contains(key, containing) {
			keys = append(keys, key)
		}
		return nil
	}))
	return keys
}

func (f *fixture) get(key string) []byte {
	data, err := store.Get(f.t.Context(), f.store, key)
	must(f.t, err)
	return data
}

// replace puts data under a key, or leaves it empty if data is nil.
func (f *fixture) replace(key string, data []byte) {
	must(f.t, f.store.Delete(f.t.Context(), key))
	if data != nil {
		must(f.t, store.Put(f.t.Context(), f.store, key, data))
	}
}

// interrupted returns the archive with do called at the store's nth operation,
// before or after its effect, and a way to ask if that has happened.
func (f *fixture) interrupted(n int, after bool, do func() error) (*archive.Archive, func() bool) {
	hook := func(string, string) error {
		if n--; n == 0 {
			return do()
		}
		return nil
	}
	faulty := storetest.Faulty{Store: f.store, Before: hook}
	if after {
		faulty.Before, faulty.After = nil, hook
	}
	return archive.New(faulty, "s"), func() bool { return n <= 0 }
}

func fail() error { return errInjected }

// offsets reads tenant a's transactions within a cut.
func offsets(ctx context.Context, a *archive.Archive, after int64, cut schemas.Cut) (got []int64, err error) {
	q := archive.Query{Tenant: "a", After: schemas.Cursor{Position: markAt(after).Position}, Cut: cut}
	_, err = a.History(ctx, q, func(b schemas.Block) error {
		return b.Each(func(t *schemas.Transaction) error {
			if owner := string(t.Changes[0].Detail); owner != "a" {
				return fmt.Errorf("got a transaction of tenant %s", owner)
			}
			if cut.Keeps(t.Position, t.Time) {
				got = append(got, t.Position.Offset)
			}
			return nil
		})
	})
	return got, err
}

func wantHistory(t *testing.T, a *archive.Archive, want ...int64) {
	t.Helper()
	if got, err := offsets(t.Context(), a, 0, everything); err != nil || !slices.Equal(got, want) {
		t.Fatalf("the history is %v, %v; want %v", got, err, want)
	}
}

func damageIn(t *testing.T, a *archive.Archive) string {
	t.Helper()
	checked, err := a.Check(t.Context(), func(int64) {})
	must(t, err)
	return strings.Join(checked.Damage, "\n")
}

func wantSound(t *testing.T, a *archive.Archive) {
	t.Helper()
	if damage := damageIn(t, a); damage != "" {
		t.Fatal(damage)
	}
}
