package config

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// keys holds the reader of each key of a mapping. A nil reader marks a key for
// a feature that this version lacks.
type keys map[string]func(value) error

// into makes a key's reader from a parser and the place for its result.
func into[T any](dst *T, parse func(value) (T, error)) func(value) error {
	return func(v value) (err error) {
		*dst, err = parse(v)
		return err
	}
}

// section makes the reader of a nested mapping.
func section(k keys) func(value) error {
	return func(v value) error { return v.mapping(k) }
}

func (k keys) supported() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(k)), func(name string) bool { return k[name] == nil })
}

// mapping hands each entry of v to its reader. A blank is an empty mapping.
func (v value) mapping(k keys) error {
	if isNull(v.node) {
		return nil
	}
	return v.entries(k, v.node, map[string]bool{}, map[*yaml.Node]bool{})
}

// entries reads node and then the mappings merged into it with <<, so that the
// first value of a key wins.
func (v value) entries(k keys, node *yaml.Node, given map[string]bool, visited map[*yaml.Node]bool) error {
	if node.Kind != yaml.MappingNode {
		return v.errorf("expected `key: value` lines, with a space after each colon; use the keys %s", strings.Join(k.supported(), ", "))
	}
	if visited[node] {
		return nil
	}
	visited[node] = true
	var merged []*yaml.Node
	lines := map[string]int{}
	for pair := range slices.Chunk(node.Content, 2) {
		name, content := pair[0].Value, dealias(pair[1])
		at := value{file: v.file, key: v.key, line: pair[0].Line}
		if line, again := lines[name]; again {
			return at.errorf("%s is already set on line %d; keep one of the two", name, line)
		}
		lines[name] = at.line
		read, known := k[name]
		switch {
		case name == "<<" && content.Kind == yaml.SequenceNode:
			merged = content.Content
		case name == "<<":
			merged = []*yaml.Node{content}
		case !known:
			return at.unknownKey(k, name, node.Style&yaml.FlowStyle != 0 && isNull(content))
		case read == nil:
			return at.errorf("this version does not support %s; remove the key, or the source that needs it", name)
		case !given[name]:
			given[name] = true
			at.node, at.key = content, strings.TrimPrefix(v.key+"."+name, ".")
			if err := read(at); err != nil {
				return err
			}
		}
	}
	for _, other := range merged {
		if err := v.entries(k, dealias(other), given, visited); err != nil {
			return err
		}
	}
	return nil
}

var keyLike = regexp.MustCompile(`^[\pL\pN_. -]{1,40}$`)

// unknownKey names the key only if it is surely one. Between braces a comma
// splits a value, so a stray word there may be the rest of a password.
func (v value) unknownKey(k keys, name string, stray bool) error {
	known := strings.Join(k.supported(), ", ")
	if stray || !keyLike.MatchString(name) {
		return v.errorf("found text that is not a known key; put a space after each key's colon, quote values that hold a comma, and use the keys %s", known)
	}
	if near := Nearest(name, k.supported()); near != "" {
		return v.errorf("unknown key %q; did you mean %q?", name, near)
	}
	return v.errorf("unknown key %q; check its indentation, or use one of %s", name, known)
}

func dealias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }
