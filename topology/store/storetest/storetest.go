// Package storetest holds the contract suite that every store must pass, and a
// wrapper that injects faults into one.
package storetest

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/topology/store"
)

// Backend is an implementation under test.
type Backend struct {
	// New returns the location of an empty store that lasts as long as t.
	New func(t *testing.T) string

	// Open opens a location. It is also called in other processes.
	Open func(location string) (store.Store, error)
}

// Run checks the promises of store.Store. Some cases start the test binary
// again and re-enter the calling test, so start servers in New, not before Run.
func Run(t *testing.T, b Backend) {
	if location, ok := os.LookupEnv(locationVar); ok {
		runChild(t, b.open(t, location))
		return
	}
	for _, c := range []struct {
		name string
		run  func(*testing.T, store.Store)
	}{
		{"RoundTrip", roundTrip},
		{"NeverReplaces", neverReplaces},
		{"FailedWriteStoresNothing", failedWrite},
		{"InvisibleUntilWhole", invisibleUntilWhole},
		{"Cancellation", cancellation},
		{"Ranges", ranges},
		{"Missing", missing},
		{"List", list},
		{"Delete", deletion},
		{"EscapedNames", escapedNames},
		{"BadKeys", badKeys},
		{"RacingCreators", racingCreators},
		{"CreateBesideDelete", createBesideDelete},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(t, b.open(t, b.New(t))) })
	}
	caller := t.Name()
	t.Run("RacingProcesses", func(t *testing.T) { racingProcesses(t, b, caller) })
	t.Run("KilledWriter", func(t *testing.T) { killedWriter(t, b, caller) })
}

func (b Backend) open(t *testing.T, location string) store.Store {
	t.Helper()
	s, err := b.Open(location)
	must(t, err)
	return s
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// putAll creates objects that hold their own keys.
func putAll(t *testing.T, s store.Store, keys ...string) {
	t.Helper()
	for _, key := range keys {
		must(t, store.Put(t.Context(), s, key, []byte(key)))
	}
}

func wantObject(t *testing.T, s store.Store, key string, want []byte) {
	t.Helper()
	got, err := store.Get(t.Context(), s, key)
	must(t, err)
	if !bytes.Equal(got, want) {
		t.Fatalf("%s holds %d bytes (%.20q), want %d (%.20q)", key, len(got), got, len(want), want)
	}
}

func wantMissing(t *testing.T, s store.Store, key string) {
	t.Helper()
	_, err := store.Get(t.Context(), s, key)
	wantErr(t, err, store.ErrNotFound)
}

// wantKeys checks everything that the store holds, in order.
func wantKeys(t *testing.T, s store.Store, want ...string) {
	t.Helper()
	var got []string
	must(t, store.Walk(t.Context(), s, "", func(key string) error {
		got = append(got, key)
		return nil
	}))
	if !slices.Equal(got, want) {
		t.Fatalf("the store holds %q, want %q", got, want)
	}
}
