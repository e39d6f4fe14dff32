package file

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// staleAfter is how long an unlocked temporary file must lie untouched before
// it is removed, and how often a Store looks. The wait protects writers on
// other hosts whose locks we cannot see.
const staleAfter = 10 * time.Minute

func (s *Store) tempDir() string { return filepath.Join(s.root, ".tmp") }

// newTemp makes a temporary file, and the store itself if need be. The file is
// locked for as long as it is open, which tells a sweep that its writer lives.
func (s *Store) newTemp() (*os.File, error) {
	temp, err := os.CreateTemp(s.tempDir(), "")
	if errors.Is(err, fs.ErrNotExist) {
		if err := s.makeRoot(); err != nil {
			return nil, err
		}
		temp, err = os.CreateTemp(s.tempDir(), "")
	}
	if err != nil {
		return nil, err
	}
	if _, err := tryLock(temp); err != nil {
		return nil, errors.Join(err, discard(temp))
	}
	return temp, nil
}

// makeRoot makes the temporary folder last, so that its presence proves to
// every process that the root is durable.
func (s *Store) makeRoot() error {
	if err := os.MkdirAll(s.root, dirMode); err != nil {
		return err
	}
	if err := syncAncestors(s.root); err != nil {
		return err
	}
	return os.MkdirAll(s.tempDir(), dirMode)
}

// discard closes a temporary file and removes its name.
func discard(temp *os.File) error {
	closeErr := temp.Close()
	if err := os.Remove(temp.Name()); err != nil && !absent(err) {
		return errors.Join(closeErr, err)
	}
	return closeErr
}

// tryLock reports false if f is locked elsewhere. Where the file system has no
// locks it reports true, and age alone decides what is stale.
func tryLock(f *os.File) (bool, error) {
	err := syscall.Flock(int(f.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	switch {
	case err == nil, errors.Is(err, syscall.ENOLCK), errors.Is(err, errors.ErrUnsupported):
		return true, nil
	case errors.Is(err, syscall.EWOULDBLOCK):
		return false, nil
	}
	return false, &fs.PathError{Op: "lock", Path: f.Name(), Err: err}
}

// sweepIfDue removes what killed processes left. A failure costs only space,
// so it is logged and does not hold up a backup.
func (s *Store) sweepIfDue(ctx context.Context) {
	s.mu.Lock()
	due := time.Since(s.sweptAt) >= staleAfter
	if due {
		s.sweptAt = time.Now()
	}
	s.mu.Unlock()
	if !due {
		return
	}
	if err := s.sweep(); err != nil {
		slog.WarnContext(ctx, "cannot remove the store's stale temporary files", "error", err)
	}
}

func (s *Store) sweep() error {
	entries, err := os.ReadDir(s.tempDir())
	if absent(err) {
		return nil
	}
	errs := []error{err}
	for _, entry := range entries {
		if err := removeIfStale(filepath.Join(s.tempDir(), entry.Name())); !absent(err) {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

func removeIfStale(path string) error {
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() || time.Since(info.ModTime()) < staleAfter {
		return err
	}
	// NFS grants an exclusive lock only on a file opened for writing.
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	if free, err := tryLock(f); !free {
		return errors.Join(err, f.Close())
	}
	return discard(f)
}
