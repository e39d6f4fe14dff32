package file

import (
	"path/filepath"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// path returns the file of key, refusing any key that could leave the root,
// alias another key or reach a temporary file.
func (s *Store) path(key string) (string, error) {
	for segment := range strings.SplitSeq(key, "/") {
		if segment == "" || hidden(segment) || strings.ContainsRune(segment, 0) {
			return "", fault.New(fault.Usage, "%q is not a valid key; no segment may be empty, start with a dot or hold a NUL", key)
		}
	}
	return filepath.Join(s.root, key), nil
}

// folder is path for the argument of List.
func (s *Store) folder(dir string) (string, error) {
	if dir == "" {
		return s.root, nil
	}
	key, ok := strings.CutSuffix(dir, "/")
	if !ok {
		return "", fault.New(fault.Usage, "%q is not a folder; end it with a slash", dir)
	}
	return s.path(key)
}

// hidden reports whether name is ours or the system's, and so never an object.
func hidden(name string) bool {
	return strings.HasPrefix(name, ".") || name == "lost+found"
}
