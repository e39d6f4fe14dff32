package bypass

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// withSource opens a tablet's stored file, having checked that it is the tablet's.
func (t *Table) withSource(ctx context.Context, i int, use func(*sstable.File) error) error {
	keys, err := sstable.ParseRange(t.Tablets[i].Start, t.Tablets[i].End)
	if err != nil {
		return err
	}
	r, size, err := t.Tablets[i].Open(ctx)
	if err != nil {
		return err
	}
	if c, ok := r.(io.Closer); ok {
		defer func() { _ = c.Close() }()
	}
	name := fmt.Sprintf("tablet %d of table %s", i, t.Name)
	f, err := sstable.Open(name, interruptible{ctx, r}, size)
	switch {
	case err != nil:
		return err
	case !f.Range.Equal(keys):
		return fault.New(fault.Damage, "%s has another range than the baseline lists; use another baseline", name)
	case !t.fits(f):
		return fault.New(fault.Damage, "%s has another key or other column types than the table; use another baseline", name)
	}
	return use(f)
}

// fits allows for columns that were added or dropped since the file was written.
func (t *Table) fits(f *sstable.File) bool {
	for i, c := range f.Columns {
		if defined := t.Definition.Column(c.ID); defined == nil && i < f.KeyLength || defined != nil && defined.Type != c.Type {
			return false
		}
	}
	return slices.EqualFunc(f.Columns[:f.KeyLength], t.Definition.Key, func(c sstable.Column, id int32) bool { return c.ID == id })
}

// withFile opens a local SSTable, whose reads end with ctx.
func withFile(ctx context.Context, path string, use func(*sstable.File) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	f, err := sstable.Open(path, interruptible{ctx, file}, info.Size())
	if err != nil {
		return err
	}
	return use(f)
}

type interruptible struct {
	ctx context.Context
	r   io.ReaderAt
}

func (i interruptible) ReadAt(b []byte, offset int64) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	return i.r.ReadAt(b, offset)
}
