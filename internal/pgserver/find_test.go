package pgserver

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// install makes a folder of programs that only print a version.
func install(t *testing.T, version string, names ...string) string {
	t.Helper()
	dir, err := filepath.EvalSymlinks(t.TempDir())
	for _, name := range names {
		script := "#!/bin/sh\necho 'postgres (PostgreSQL) " + version + "'\n"
		err = errors.Join(err, os.WriteFile(filepath.Join(dir, name), []byte(script), 0o700))
	}
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestNewestCompleteServerWins(t *testing.T) {
	old := install(t, "9.6.24", "initdb", "postgres")
	partial := install(t, "19.1", "pg_ctl")
	v15 := install(t, "15.4 (Debian 15.4-1)", "initdb", "postgres")
	v18 := install(t, "18beta1", "initdb", "postgres")
	if got, err := newest(t.Context(), []string{old, v15, partial, v18, v15}); err != nil || got != v18 {
		t.Errorf("got %s, %v; want %s", got, err, v18)
	}

	_, err := newest(t.Context(), []string{old, partial})
	if !errors.Is(err, ErrNotInstalled) || fault.KindOf(err) != fault.Usage {
		t.Fatalf("got %v, want ErrNotInstalled", err)
	}
	for _, text := range []string{"version 9 is older than 15", "no initdb", installCommand()} {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("%q lacks %q", err, text)
		}
	}
}

func TestALinkOnPathLeadsToItsSiblings(t *testing.T) {
	target, onPath := install(t, "16.0", "initdb", "postgres", "pg_ctl"), t.TempDir()
	if err := os.Symlink(filepath.Join(target, "pg_ctl"), filepath.Join(onPath, "pg_ctl")); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", onPath)
	if got, err := candidates(nil); err != nil || !slices.Equal(got, []string{target}) {
		t.Errorf("got %q, %v; want %s", got, err, target)
	}
}

func TestTheVariableIsObeyedOrRefused(t *testing.T) {
	dir := install(t, "15.0", "initdb", "postgres")
	t.Setenv(binVar, dir)
	if got, err := Find(t.Context()); err != nil || got != dir {
		t.Errorf("got %s, %v; want %s", got, err, dir)
	}
	t.Setenv(binVar, install(t, "14.9", "initdb", "postgres"))
	if _, err := Find(t.Context()); fault.KindOf(err) != fault.Usage || errors.Is(err, ErrNotInstalled) {
		t.Errorf("got %v, want a usage error about %s", err, binVar)
	}
}
