package file

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/tidemark-backup/tidemark/topology/store"
)

const (
	bufferSize = 128 << 10

	// linkAttempts bounds the race with Delete. Each lost round takes another
	// object's deletion, so a real race ends long before this.
	linkAttempts = 1000
)

var errNoLinks = errors.New("the file system has no hard links")

// Create implements store.Store. The object is written and synced under a
// temporary name, then linked into place, since a link never replaces a file.
// After ErrExists, the object that holds the key is durable too.
func (s *Store) Create(ctx context.Context, key string, write func(io.Writer) error) (err error) {
	path, err := s.path(key)
	if err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	explain := func(err error) error { return s.explain("create "+key, err) }

	s.sweepIfDue(ctx)
	temp, err := s.newTemp()
	if err != nil {
		return explain(err)
	}
	defer func() {
		if cleanup := discard(temp); cleanup != nil {
			err = errors.Join(err, explain(cleanup))
		}
	}()

	buffer := bufio.NewWriterSize(&writer{ctx: ctx, file: WriteBehind(temp), explain: explain}, bufferSize)
	if err := write(buffer); err != nil {
		return err
	}
	if err := buffer.Flush(); err != nil {
		return err
	}
	if err := temp.Sync(); err != nil {
		return explain(err)
	}
	if err := ctx.Err(); err != nil {
		return err
	}

	won, err := link(temp, path)
	if err != nil {
		return explain(err)
	}
	// Every level is synced, and by the loser too: whoever made a folder or
	// the object may have been killed before syncing it.
	if err := syncFolders(filepath.Dir(path), s.root); err != nil {
		return explain(err)
	}
	if !won {
		return fmt.Errorf("%s: %w", key, store.ErrExists)
	}
	return nil
}

// link gives temp the name path, and reports false if another object has it.
// It starts again when a Delete takes an empty folder from under it.
func link(temp *os.File, path string) (won bool, err error) {
	for range linkAttempts {
		if err = os.MkdirAll(filepath.Dir(path), dirMode); err != nil {
			if folderVanished(err) || errors.Is(err, fs.ErrExist) {
				continue
			}
			return false, err
		}
		err = os.Link(temp.Name(), path)
		switch {
		case err == nil:
			return true, nil
		case errors.Is(err, fs.ErrExist):
			return holds(temp, path)
		case errors.Is(err, syscall.EPERM), errors.Is(err, errors.ErrUnsupported):
			return false, fmt.Errorf("%w: %w", errNoLinks, err)
		case !folderVanished(err):
			return false, err
		}
	}
	return false, err
}

// holds reports whether the file that has the name path is temp itself. NFS
// answers "exists" to a link that succeeded if it had to send it twice.
func holds(temp *os.File, path string) (bool, error) {
	holder, err := os.Lstat(path)
	if absent(err) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	if holder.IsDir() {
		return false, errors.New("a folder has that name")
	}
	ours, err := temp.Stat()
	if err != nil {
		return false, err
	}
	return os.SameFile(ours, holder), nil
}

// folderVanished recognises making an entry in a folder that has just been
// removed, which macOS may report as EINVAL.
func folderVanished(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EINVAL)
}

// writer lets a long write be cancelled, and explains its failures.
type writer struct {
	ctx     context.Context
	file    io.Writer
	explain func(error) error
}

func (w *writer) Write(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := w.file.Write(p)
	if err != nil {
		return n, w.explain(err)
	}
	return n, nil
}
