package storetest

import (
	"errors"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/store/file"
)

func TestFaulty(t *testing.T) {
	s, err := file.Open(t.TempDir())
	must(t, err)
	injected := errors.New("injected")
	var calls []string
	fail := func(op, key string) error {
		calls = append(calls, op+" "+key)
		return injected
	}
	failAll := func(f Faulty) {
		t.Helper()
		calls = nil
		wantErr(t, store.Put(t.Context(), f, "a/new", nil), injected)
		_, err := f.Open(t.Context(), "a/old", 0, -1)
		wantErr(t, err, injected)
		_, err = f.List(t.Context(), "a/")
		wantErr(t, err, injected)
		wantErr(t, f.Delete(t.Context(), "a/old"), injected)
		if want := []string{"create a/new", "open a/old", "list a/", "delete a/old"}; !slices.Equal(calls, want) {
			t.Fatalf("the hook saw %q, want %q", calls, want)
		}
	}

	putAll(t, Faulty{Store: s}, "a/old")
	failAll(Faulty{Store: s, Before: fail})
	wantKeys(t, s, "a/old")
	failAll(Faulty{Store: s, After: fail})
	wantKeys(t, s, "a/new")
	wantMissing(t, Faulty{Store: s, After: fail}, "a/old")
}
