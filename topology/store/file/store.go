// Package file keeps a store in a directory: an object is a file, and its key
// is its path. The file system must support hard links. Names that start with a
// dot are not objects; writes in progress live in the folder .tmp.
package file

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Only the owner may read a store: it holds tenants' rows.
const dirMode = 0o700

// Store is a store.Store in a directory.
type Store struct {
	root string

	mu      sync.Mutex
	sweptAt time.Time
}

var _ store.Store = (*Store)(nil)

// Open returns the store in dir, which need not exist: nothing is made until
// the first Create. It asks only for the right to read, so a read-only copy of
// a store can be restored from.
func Open(dir string) (*Store, error) {
	if dir == "" {
		return nil, fault.New(fault.Usage, "the store's path is empty; set store to a directory")
	}
	root, err := filepath.Abs(dir)
	if err != nil {
		return nil, fmt.Errorf("resolve the store's path %s: %w", dir, err)
	}
	s := &Store{root: root}
	existing, err := s.nearestFolder()
	if err != nil {
		return nil, err
	}
	if existing == root {
		if err := access(root, unix.R_OK|unix.X_OK); err != nil {
			return nil, s.explain("open", err)
		}
	}
	return s, nil
}

// Writable reports why this user could not create objects, if so. It changes
// nothing.
func (s *Store) Writable() error {
	existing, err := s.nearestFolder()
	if err != nil {
		return err
	}
	if err := access(existing, unix.W_OK|unix.X_OK); err != nil {
		return s.explain("write", err)
	}
	// One run under sudo is enough to leave this folder to another owner.
	if err := access(s.tempDir(), unix.R_OK|unix.W_OK|unix.X_OK); err != nil && !absent(err) {
		return s.explain("write", err)
	}
	var stat unix.Statfs_t
	if err := unix.Statfs(existing, &stat); err != nil {
		return s.explain("measure free space", err)
	}
	// Some network file systems report no size at all.
	if stat.Blocks > 0 && stat.Bavail == 0 {
		return s.explain("write", syscall.ENOSPC)
	}
	return nil
}

// nearestFolder returns the root, or the folder under which it would be made.
func (s *Store) nearestFolder() (string, error) {
	for dir := s.root; ; dir = filepath.Dir(dir) {
		info, err := os.Stat(dir)
		switch {
		case err == nil && info.IsDir():
			return dir, nil
		case err == nil:
			return "", fault.New(fault.Usage, "store %s: %s is a file; move it away, or set store to a directory", s.root, dir)
		case !absent(err):
			return "", fault.New(fault.Usage, "store %s: %w; %s", s.root, err, fixAccess)
		}
		if target, err := os.Readlink(dir); err == nil {
			return "", fault.New(fault.Usage, "store %s: %s links to %s, which does not exist; mount or create it", s.root, dir, target)
		}
	}
}

func access(path string, mode uint32) error {
	if err := unix.Faccessat(unix.AT_FDCWD, path, mode, unix.AT_EACCESS); err != nil {
		return &fs.PathError{Op: "access", Path: path, Err: err}
	}
	return nil
}

// absent reports whether err says that nothing is at a path.
func absent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR)
}
