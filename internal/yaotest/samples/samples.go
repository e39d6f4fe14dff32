// Package samples finds the files that real engines wrote, which are kept
// outside the project.
package samples

import (
	"os"
	"path/filepath"
	"testing"
)

// Dir returns the path of elem under $TIDEMARK_SAMPLES, by default the folder
// "shared" beside the module root. If there is nothing at that path the test
// is skipped, or fails when CI is set.
func Dir(t testing.TB, elem ...string) string {
	t.Helper()
	path, err := Find(elem...)
	if err != nil {
		if os.Getenv("CI") != "" {
			t.Fatalf("CI requires the sample files: %v; set TIDEMARK_SAMPLES", err)
		}
		t.Skipf("no sample files: %v; set TIDEMARK_SAMPLES", err)
	}
	return path
}

// Find is Dir for a caller that can do without samples, such as a fuzz target
// collecting seeds. A relative $TIDEMARK_SAMPLES counts from the module root.
func Find(elem ...string) (string, error) {
	base := os.Getenv("TIDEMARK_SAMPLES")
	if base == "" {
		base = filepath.Join("..", "shared")
	}
	if !filepath.IsAbs(base) {
		root, err := moduleRoot()
		if err != nil {
			return "", err
		}
		base = filepath.Join(root, base)
	}
	path := filepath.Join(base, filepath.Join(elem...))
	_, err := os.Stat(path)
	return path, err
}

func moduleRoot() (string, error) {
	dir, err := os.Getwd()
	if err != nil {
		return "", err
	}
	for {
		_, err := os.Stat(filepath.Join(dir, "go.mod"))
		if err == nil || dir == filepath.Dir(dir) {
			return dir, err
		}
		dir = filepath.Dir(dir)
	}
}
