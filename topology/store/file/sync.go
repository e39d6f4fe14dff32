package file

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// syncFolders makes the entries of dir and of each folder above it, up to and
// including top, durable.
func syncFolders(dir, top string) error {
	for ; ; dir = filepath.Dir(dir) {
		// A folder is gone only if everything in it has been deleted since.
		if err := syncFolder(dir); err != nil && !absent(err) {
			return err
		}
		if dir == top {
			return nil
		}
	}
}

// syncAncestors makes the path to dir durable. A folder that this user may not
// read, or that is mounted read-only, holds no entry of our making.
func syncAncestors(dir string) error {
	for dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
		err := syncFolder(dir)
		if err != nil && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, syscall.EROFS) {
			return err
		}
	}
	return nil
}

func syncFolder(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	err = f.Sync()
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // The file system has no such operation for folders.
	}
	return errors.Join(err, f.Close())
}
