package config

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// file is a configuration file and its surroundings.
type file struct {
	path   string // as the user gave it
	dir    string // absolute
	lookup func(variable string) (string, bool)
}

func (f *file) errorf(line int, format string, args ...any) error {
	return fault.New(fault.Usage, "%s:%d: %w", f.path, line, fmt.Errorf(format, args...))
}

// document returns the root of the file's one YAML document.
func (f *file) document(data []byte) (*yaml.Node, error) {
	text, err := f.decode(data)
	if err != nil {
		return nil, err
	}
	roots, err := documents(text)
	switch {
	case err != nil:
		return nil, f.syntaxError(text, err)
	case len(roots) == 0:
		return nil, f.errorf(1, "the file holds no settings; remove it and run `tidemark init URL` to write one")
	case len(roots) > 1:
		return nil, f.errorf(roots[1].Line, "a second YAML document starts here; remove the --- above it")
	}
	return roots[0], nil
}

// documents returns the roots of the documents that are not empty.
func documents(text string) ([]*yaml.Node, error) {
	var roots []*yaml.Node
	for decoder := yaml.NewDecoder(strings.NewReader(text)); ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return roots, nil
		} else if err != nil {
			return nil, err
		}
		if root := doc.Content[0]; !isNull(root) {
			roots = append(roots, root)
		}
	}
}

var (
	yamlPrefix     = regexp.MustCompile(`^yaml: (line \d+: )?`)
	tabIndent      = regexp.MustCompile(`^[ -]*\t`)
	leadingStar    = regexp.MustCompile(`[:,\[-]\s+\*`)
	variableInFlow = regexp.MustCompile(`(^|\s)[{\[].*\$\{`)
)

func (f *file) syntaxError(text string, err error) error {
	// The library's line is often where the enclosing block starts, or missing.
	// The shortest start of the file that fails the same way ends at the mistake.
	lines := strings.SplitAfter(text, "\n")
	at := sort.Search(len(lines)-1, func(i int) bool {
		_, partErr := documents(strings.Join(lines[:i+1], ""))
		return partErr != nil && partErr.Error() == err.Error()
	})
	cause := yamlPrefix.ReplaceAllString(err.Error(), "")
	// This is the library's only message that quotes the file.
	unknownAnchor := strings.Contains(cause, "unknown anchor")
	switch line := lines[at]; {
	case tabIndent.MatchString(line):
		return f.errorf(at+1, "the line is indented with a tab, which YAML forbids; use spaces")
	case unknownAnchor || leadingStar.MatchString(line):
		return f.errorf(at+1, "YAML reads a leading * as a reference to an anchor; put the value in quotes")
	case variableInFlow.MatchString(line):
		return f.errorf(at+1, "invalid YAML (%s); between braces, put quotes around a value that holds ${VAR}", cause)
	}
	return f.errorf(at+1, "invalid YAML (%s); check the indentation, close every quote and brace, and put values with symbols in single quotes", cause)
}
