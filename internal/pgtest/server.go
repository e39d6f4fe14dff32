// Package pgtest gives tests real PostgreSQL servers and databases. Tests that
// ask for one are skipped under -short. They are also skipped if PostgreSQL is
// not installed, unless CI=true, when they fail.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
)

var shared struct {
	once   sync.Once
	server *pgserver.Server
	err    error
}

// Main is the body of TestMain: it runs the tests, stops the shared server and
// exits.
func Main(m *testing.M) {
	code := m.Run()
	if shared.server != nil {
		if err := shared.server.Stop(); err != nil {
			fmt.Fprintln(os.Stderr, "stop the shared PostgreSQL:", err)
			code = 1
		}
	}
	os.Exit(code)
}

// Server returns the server that this process's tests share. A test that would
// restart, stop or reconfigure it needs a Private one.
func Server(t testing.TB) *pgserver.Server {
	t.Helper()
	skipIfShort(t)
	shared.once.Do(func() {
		shared.server, shared.err = pgserver.Start(context.Background(), pgserver.Options{})
	})
	checkStart(t, shared.err)
	return shared.server
}

// Private returns a server that lasts as long as t.
func Private(t testing.TB, opts pgserver.Options) *pgserver.Server {
	t.Helper()
	skipIfShort(t)
	s, err := pgserver.Start(t.Context(), opts)
	checkStart(t, err)
	t.Cleanup(func() {
		if err := s.Stop(); err != nil {
			t.Errorf("stop PostgreSQL: %v", err)
		}
	})
	return s
}

func skipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs PostgreSQL, which -short leaves out")
	}
}

func checkStart(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, pgserver.ErrNotInstalled) && os.Getenv("CI") != "true" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
}
