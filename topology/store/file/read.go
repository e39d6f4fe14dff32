package file

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Open implements store.Store. Reads are not buffered, and fail once ctx ends.
func (s *Store) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	path, err := s.path(key)
	if err != nil {
		return nil, err
	}
	if offset < 0 {
		return nil, fault.New(fault.Usage, "read %s: offset %d is negative", key, offset)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	f, err := os.Open(path)
	if absent(err) {
		return nil, fmt.Errorf("%s: %w", key, store.ErrNotFound)
	}
	if err != nil {
		return nil, s.explain("read "+key, err)
	}
	info, err := f.Stat()
	if err != nil {
		return nil, errors.Join(s.explain("read "+key, err), f.Close())
	}
	if info.IsDir() {
		return nil, errors.Join(fmt.Errorf("%s: %w", key, store.ErrNotFound), f.Close())
	}
	if rest := max(info.Size()-offset, 0); length < 0 || length > rest {
		length = rest
	}
	return &reader{Closer: f, ctx: ctx, section: io.NewSectionReader(f, offset, length)}, nil
}

type reader struct {
	io.Closer
	ctx     context.Context
	section *io.SectionReader
}

func (r *reader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.section.Read(p)
}

// List implements store.Store.
func (s *Store) List(ctx context.Context, dir string) ([]string, error) {
	path, err := s.folder(dir)
	if err != nil {
		return nil, err
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(path)
	if absent(err) {
		return nil, nil
	}
	if err != nil {
		return nil, s.explain("list /"+dir, err)
	}
	var names []string
	for _, entry := range entries {
		name, isDir := entry.Name(), entry.IsDir()
		if hidden(name) {
			continue
		}
		if entry.Type()&fs.ModeSymlink != 0 {
			info, err := os.Stat(filepath.Join(path, name))
			if err != nil {
				return nil, s.explain("list /"+dir, err)
			}
			isDir = info.IsDir()
		}
		if isDir {
			name += "/"
		}
		names = append(names, name)
	}
	slices.Sort(names) // The slashes change the order.
	return names, nil
}
