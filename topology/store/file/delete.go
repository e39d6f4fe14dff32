package file

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Delete implements store.Store, and removes the folders that it leaves empty.
// It is durable on return, so a crash cannot bring back a manifest whose
// objects were deleted after it.
func (s *Store) Delete(ctx context.Context, key string) error {
	path, err := s.path(key)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := s.remove(path); err != nil {
		return s.explain("delete "+key, err)
	}
	return nil
}

// remove goes on when the object is already absent, to finish the work of a
// Delete that was killed.
func (s *Store) remove(path string) error {
	info, err := os.Lstat(path)
	if err == nil && !info.IsDir() {
		err = syscall.Unlink(path)
	}
	if err != nil && !absent(err) {
		return err
	}
	for dir := filepath.Dir(path); ; dir = filepath.Dir(dir) {
		if dir != s.root {
			// Rmdir refuses a folder that holds anything, so no object is at
			// risk; a Create that loses its empty folder makes it again.
			err := syscall.Rmdir(dir)
			if err == nil || errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if !mustStay(err) {
				return &fs.PathError{Op: "rmdir", Path: dir, Err: err}
			}
		}
		if err := syncFolder(dir); !absent(err) {
			return err
		}
		if dir == s.root {
			return nil
		}
	}
}

// mustStay recognises a folder that is not empty, a mount point or a link.
func mustStay(err error) bool {
	return errors.Is(err, fs.ErrExist) || errors.Is(err, syscall.EBUSY) || errors.Is(err, syscall.ENOTDIR)
}
