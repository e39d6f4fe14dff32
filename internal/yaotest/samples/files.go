package samples

import (
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Logs names YaoBase's commit-log cases, relative to yaobase/commit-log.
func Logs(t testing.TB) (cases []string) {
	t.Helper()
	dir := Dir(t, "yaobase", "commit-log")
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		if path.Base(name) == "end.json" {
			cases = append(cases, path.Dir(name))
		}
		return err
	})
	if err != nil || len(cases) == 0 {
		t.Fatalf("no cases in %s: %v", dir, err)
	}
	return cases
}

// Unpacked is Dir, but returns a temporary copy in which .gz files are unpacked.
func Unpacked(t testing.TB, elem ...string) string {
	t.Helper()
	from, to := os.DirFS(Dir(t, elem...)), t.TempDir()
	err := fs.WalkDir(from, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		} else if entry.IsDir() {
			return os.MkdirAll(filepath.Join(to, name), 0o755)
		}
		data, err := fs.ReadFile(from, name)
		name, packed := strings.CutSuffix(name, ".gz")
		if err == nil && packed {
			data, err = gunzip(data)
		}
		if err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(to, name), data, 0o644)
	})
	if err != nil {
		t.Fatal(err)
	}
	return to
}

func gunzip(data []byte) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

// Lines returns the lines of a file.
func Lines(t testing.TB, path string) [][]byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return slices.Collect(bytes.Lines(data))
}
