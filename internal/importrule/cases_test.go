package importrule

import (
	"io/fs"
	"os"
	"strings"
	"testing"
	"testing/fstest"
)

func TestRepository(t *testing.T) {
	repo := os.DirFS("../..")
	// Under another module path no import would look like ours, and all would pass.
	if text, err := fs.ReadFile(repo, "go.mod"); err != nil || !strings.Contains(string(text), "module "+module+"\n") {
		t.Fatalf("go.mod does not declare %s (%v)", module, err)
	}
	found, err := violations(repo)
	if err != nil {
		t.Fatal(err)
	}
	for _, violation := range found {
		t.Error(violation)
	}
}

func TestRule(t *testing.T) {
	imports := func(pkg string) string { return `package p; import _ "` + module + "/" + pkg + `"` }
	const refused = "may not import"
	for _, c := range []struct{ file, text, want string }{
		{"schemas/a/a.go", imports("schemas/b"), ""},
		{"schemas/a/a.go", imports("topology/bus"), refused},
		{"topology/a/a.go", imports("schemas"), ""},
		{"topology/a/a.go", imports("consumers/archiver"), refused},
		{"producers/a/a.go", imports("applier"), refused},
		{"consumers/a/a.go", imports("producers/tap"), refused},
		{"applier/a.go", imports("ops/config"), refused},
		{"applier/a_darwin.go", "//go:build darwin\n\n" + imports("ops/config"), refused},
		{"applier/a_test.go", imports("ops/config"), ""},
		{"ops/a/a.go", imports("applier/postgres"), ""},
		{"ops/a/a.go", imports("internal/pgserver"), refused},
		{"ops/a/a.go", imports("topology/store/storetest"), refused},
		{"ops/demo/a.go", imports("internal/pgserver"), ""},
		{"ops/demo/a.go", imports("internal/pgtest"), refused},
		{"ops/demolish/a.go", imports("internal/pgserver"), refused},
		{"cmd/tidemark/a.go", imports("ops/demo"), ""},
		{"cmd/tidemark/a.go", imports("topology/store"), refused},
		{"topology/bus/bustest/a.go", imports("internal/pgtest"), ""},
		{"topology/bus/bustest/a.go", imports("ops/config"), refused},
		{"internal/bench/a.go", imports("ops/config"), ""},
		{"schemas/testdata/a.go", imports("ops/config"), ""},
		{"ops/a/a.go", `package p; import "C"`, "cgo"},
		{"go.mod", "module m\n\nreplace (\n\ta => ../a\n)\n", "replace"},
		{"go.mod", "module m // replace nothing\n", ""},
		{"scripts/a.sh", "", "top-level"},
		{"main.go", "package main", "in a folder"},
		{"bin/tidemark", "", ""},
		{".ci/run", "", ""},
	} {
		found, err := violations(fstest.MapFS{c.file: {Data: []byte(c.text)}})
		if got := strings.Join(found, "\n"); err != nil || (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("%s holding %q: got %q, %v; want %q", c.file, c.text, got, err, c.want)
		}
	}
}
