// Package sstable rewrites single YaoBase SSTables for an operator.
package sstable

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	format "github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
	"github.com/tidemark-backup/tidemark/topology/store/file"
)

// Result describes a rewritten file.
type Result struct {
	Path             string `json:"path"`
	TableID          int64  `json:"table_id"`
	TableVersion     int64  `json:"table_version"`
	FromTableID      int64  `json:"from_table_id"`
	FromTableVersion int64  `json:"from_table_version"`
	Rows             int64  `json:"rows"`
	Bytes            int64  `json:"bytes"`
	// TabletChecksum is what a DataServer's index has once the file is loaded.
	TabletChecksum string `json:"tablet_checksum"`
}

// Rewrite writes the SSTable in as the new file out, which appears whole or not at all.
// A nil tableVersion keeps the file's own.
func Rewrite(ctx context.Context, in, out string, tableID int64, tableVersion *int64) (*Result, error) {
	var version int64
	if tableVersion != nil {
		version = *tableVersion
	}
	if err := format.CheckIdentity(tableID, version); err != nil {
		return nil, err
	}
	if info, err := os.Stat(in); err == nil && !info.Mode().IsRegular() {
		return nil, fault.New(fault.Usage, "%s is not a file; give the path of one SSTable", in)
	}
	f, err := format.OpenPath(in)
	if _, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fault.New(fault.Usage, "%w; give the path of a readable SSTable", err)
	} else if err != nil {
		return nil, err
	}
	defer f.Close()
	if tableVersion == nil {
		version = f.TableVersion
	}
	var s format.Summary
	err = create(out, func(w io.Writer) (err error) {
		s, err = f.Rewrite(interruptible{ctx, w}, tableID, version)
		return err
	})
	if err != nil {
		return nil, err
	}
	return &Result{
		Path: out, TableID: s.TableID, TableVersion: s.TableVersion, FromTableID: f.TableID, FromTableVersion: f.TableVersion,
		Rows: s.RowCount, Bytes: s.Size, TabletChecksum: fmt.Sprintf("%016x", s.TabletChecksum()),
	}, nil
}

// create links a finished file into place, since a link never replaces anything.
func create(path string, write func(io.Writer) error) (err error) {
	exists := fault.New(fault.Unsafe, "%s exists; remove it, or give another name", path)
	if _, err := os.Lstat(path); err == nil {
		return exists
	}
	// The loader would take a name that starts like the final one, whatever its suffix.
	dir := filepath.Dir(path)
	temp, err := os.OpenFile(filepath.Join(dir, ".tidemark-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return fault.New(fault.Usage, "cannot create %s: %w; give a path in a folder that exists and is writable", path, errors.Unwrap(err))
	}
	defer func() { err = errors.Join(err, os.Remove(temp.Name())) }()
	if err = write(file.WriteBehind(temp)); err == nil {
		err = temp.Sync()
	}
	if err = errors.Join(err, temp.Close()); err != nil {
		return err
	}
	if err = os.Link(temp.Name(), path); errors.Is(err, fs.ErrExist) {
		return exists
	} else if err != nil {
		return fmt.Errorf("%w; write to a file system that has hard links", err)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

type interruptible struct {
	ctx context.Context
	w   io.Writer
}

func (i interruptible) Write(b []byte) (int, error) {
	if err := i.ctx.Err(); err != nil {
		return 0, err
	}
	return i.w.Write(b)
}
