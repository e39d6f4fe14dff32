// Package importrule is a test that keeps the repository in shape: which
// top-level folders exist and which may import which, no cgo, and no replace
// directives. It reads every Go file, whatever its build constraints.
package importrule

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const module = "github.com/tidemark-backup/tidemark"

// mayImport lists every top-level folder, with the others that its non-test
// code may import.
var mayImport = map[string][]string{
	"schemas":   nil,
	"topology":  {"schemas"},
	"producers": {"schemas", "topology"},
	"consumers": {"schemas", "topology"},
	"applier":   {"schemas", "topology"},
	"ops":       {"schemas", "topology", "producers", "consumers", "applier"},
	"cmd":       {"schemas", "ops"},
	"internal":  {"schemas", "topology", "producers", "consumers", "applier", "ops"},
	"docs":      nil,
}

// untracked are the folders that building and running leave in a checkout.
var untracked = []string{"bin", "tidemark-data", "tidemark-store"}

var replaceDirective = regexp.MustCompile(`(?m)^\s*replace\b`)

// violations returns one line for each breach in the repository.
func violations(repo fs.FS) ([]string, error) {
	var found []string
	err := fs.WalkDir(repo, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		var problems []string
		switch base := entry.Name(); {
		case entry.IsDir() && (base[0] == '.' || base == "testdata" || slices.Contains(untracked, name)):
			return fs.SkipDir
		case entry.IsDir():
			if _, known := mayImport[top(name)]; !known {
				found = append(found, name+": not an allowed top-level folder")
				return fs.SkipDir
			}
		case base == "go.mod":
			problems, err = checkModule(repo, name)
		case path.Ext(base) == ".go":
			problems, err = checkSource(repo, name)
		}
		for _, problem := range problems {
			found = append(found, name+": "+problem)
		}
		return err
	})
	return found, err
}

func checkModule(repo fs.FS, name string) ([]string, error) {
	text, err := fs.ReadFile(repo, name)
	if replaceDirective.Match(text) {
		return []string{"a replace directive breaks go install"}, err
	}
	return nil, err
}

func checkSource(repo fs.FS, name string) ([]string, error) {
	dir := path.Dir(name)
	if dir == "." {
		return []string{"code belongs in a folder"}, nil
	}
	text, err := fs.ReadFile(repo, name)
	if err != nil {
		return nil, err
	}
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.ImportsOnly)
	if err != nil {
		return nil, err
	}
	var problems []string
	for _, spec := range file.Imports {
		imported, err := strconv.Unquote(spec.Path.Value)
		if err != nil {
			return nil, err
		}
		if imported == "C" {
			problems = append(problems, "cgo is not allowed")
		}
		target, ours := strings.CutPrefix(imported, module+"/")
		if ours && !strings.HasSuffix(name, "_test.go") && !allowed(dir, target) {
			problems = append(problems, fmt.Sprintf("%s may not import %s", dir, target))
		}
	}
	return problems, nil
}

// allowed reports whether non-test code in one package may import another.
func allowed(from, to string) bool {
	switch {
	case forTests(to) && !forTests(from) && top(from) != "internal":
		return false // It would carry its wider rights into the product.
	case top(to) == "internal" && (forTests(from) || strings.HasPrefix(from+"/", "ops/demo/")):
		return true
	}
	return top(from) == top(to) || slices.Contains(mayImport[top(from)], top(to))
}

func forTests(pkg string) bool { return strings.HasSuffix(pkg, "test") }

func top(name string) string {
	folder, _, _ := strings.Cut(name, "/")
	return folder
}
