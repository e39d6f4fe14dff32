// Package coretest holds what the tests of the engine-neutral code share: a fixed
// seed, stores, and a bus in memory.
package coretest

import (
	"errors"
	"flag"
	"os"
	"testing"

	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/store/file"
)

// Main runs a package's tests with a fixed seed and that many cases for each
// property. The flags -rapid.seed and -rapid.checks override both.
func Main(m *testing.M, checks string) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", checks), flag.Set("rapid.nofailfile", "true")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// T is a *testing.T or a *rapid.T.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// Must ends the test on an error.
func Must(t T, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%v", err)
	}
}

// Store returns an empty file store that lasts as long as the test.
func Store(t *testing.T) store.Store {
	t.Helper()
	s, err := file.Open(t.TempDir())
	Must(t, err)
	return s
}
