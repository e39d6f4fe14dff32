package config

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"go.yaml.in/yaml/v3"

	"github.com/tidemark-backup/tidemark/ops/moment"
)

// value is a node of the file, with what an error needs to point at it.
type value struct {
	file *file
	node *yaml.Node
	key  string // dotted, as in archive.flush_every; empty at the top
	line int
}

func (v value) errorf(format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	if v.key != "" {
		err = fmt.Errorf("%s: %w", v.key, err)
	}
	return v.file.errorf(v.line, "%w", err)
}

var harmless = regexp.MustCompile(`^[^@=\n]{0,60}$`)

// quoted shows the value as written, so never a variable's content, unless it
// could be a misplaced connection string.
func (v value) quoted() string {
	if text := v.node.Value; harmless.MatchString(text) && !strings.Contains(strings.ToLower(text), "password:") && Redact(text) == text {
		return strconv.Quote(text)
	}
	return "the value"
}

// written returns a single value before variables are expanded.
func (v value) written() (string, error) {
	n := v.node
	switch {
	case n.Kind != yaml.ScalarNode:
		return "", v.errorf("expected a single value, not a list or a mapping; put it in quotes if it starts with [ or {")
	case n.Style&yaml.TaggedStyle != 0 && n.Tag != "!!str":
		return "", v.errorf("YAML reads a leading ! as a tag; put the value in quotes")
	case isNull(n):
		return "", v.errorf("the key has no value; give one, in quotes if it starts with a symbol, or remove the key")
	case n.Style != 0:
		return n.Value, nil
	case strings.IndexAny(n.Value, "“”„‘’") == 0:
		return "", v.errorf(`the value is in typographic quotes; use straight ones (")`)
	}
	return strings.TrimSpace(n.Value), nil // YAML keeps a stray non-breaking space
}

// text returns a value in which every character counts.
func (v value) text() (string, error) {
	return v.expand(func(_, content, _ string) string { return content })
}

// word returns a value that is not blank, without the spaces around it.
func (v value) word() (string, error) {
	text, err := v.text()
	if text = strings.TrimSpace(text); err == nil && text == "" {
		return "", v.errorf("%s is empty; give a value, or remove the key", v.quoted())
	}
	return text, err
}

func (v value) keyword() (string, error) {
	text, err := v.word()
	return strings.ToLower(text), err
}

func (v value) boolean() (bool, error) {
	text, err := v.keyword()
	switch {
	case err != nil:
		return false, err
	case text == "true" || text == "yes" || text == "on":
		return true, nil
	case text == "false" || text == "no" || text == "off":
		return false, nil
	}
	return false, v.errorf("%s is not understood; write true or false", v.quoted())
}

func (v value) size() (int64, error) {
	text, err := v.word()
	if err != nil {
		return 0, err
	}
	n, err := ParseSize(text)
	if err != nil {
		return 0, v.errorf("%s: %w", v.quoted(), err)
	}
	if n < humanize.KiByte || n > humanize.TiByte {
		return 0, v.errorf("%s is out of range; give 1KiB to 1TiB, with a unit, as in 64MiB", v.quoted())
	}
	return n, nil
}

func (v value) path() (string, error) {
	text, err := v.word()
	if err != nil {
		return "", err
	}
	if strings.Contains(text, "://") {
		return "", v.errorf("expected a path, not a URL; write just the path")
	}
	return v.resolve(text)
}

// resolve makes a path absolute.
func (v value) resolve(path string) (string, error) {
	if path == "~" || strings.HasPrefix(path, "~/") {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", v.errorf("cannot expand ~: %w; write the full path", err)
		}
		path = home + path[1:]
	}
	if filepath.IsAbs(path) {
		return filepath.Clean(path), nil
	}
	return filepath.Join(v.file.dir, path), nil
}

func oneOf(choices ...string) func(value) (string, error) {
	return func(v value) (string, error) {
		text, err := v.keyword()
		if err == nil && !slices.Contains(choices, text) {
			return "", v.errorf("%s is unknown; use one of %s", v.quoted(), strings.Join(choices, ", "))
		}
		return text, err
	}
}

func matching(pattern *regexp.Regexp, rule string) func(value) (string, error) {
	return func(v value) (string, error) {
		text, err := v.text()
		if text = strings.TrimSpace(text); err == nil && !pattern.MatchString(text) {
			return "", v.errorf("%s is not allowed; %s", v.quoted(), rule)
		}
		return text, err
	}
}

func count(most int) func(value) (int, error) {
	return func(v value) (int, error) {
		text, err := v.word()
		if err != nil {
			return 0, err
		}
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 || n > most {
			return 0, v.errorf("%s is not allowed; give a whole number from 1 to %d", v.quoted(), most)
		}
		return n, nil
	}
}

func duration(least, most time.Duration) func(value) (time.Duration, error) {
	return func(v value) (time.Duration, error) {
		text, err := v.word()
		if err != nil {
			return 0, err
		}
		d, err := moment.ParseDuration(text)
		if err != nil {
			return 0, v.errorf("%s: %w", v.quoted(), err)
		}
		if d < least || d > most {
			return 0, v.errorf("%s is out of range; give %v to %gh", v.quoted(), least, most.Hours())
		}
		return d, nil
	}
}
