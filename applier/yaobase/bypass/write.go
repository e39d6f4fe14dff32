package bypass

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// saveEvery bounds the work that a kill loses. The plan of a large tenant is too long
// to save after each file.
const saveEvery = 2 * time.Second

// write brings the directory in line with the plan.
func (r *Request) write(ctx context.Context, p *plan) error {
	missing, err := r.prepare(p)
	if err != nil {
		return err
	}
	if missing > 0 {
		// Without the list, the operator's commands stop before they touch anything.
		if err := os.Remove(filepath.Join(r.Dir, sumsName)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if err := p.save(r.Dir); err != nil {
			return err
		}
		if err := errors.Join(r.writeFiles(ctx, p, missing), p.save(r.Dir)); err != nil {
			return err
		}
	}
	var sums []byte
	for _, f := range p.files() {
		sums = fmt.Appendf(sums, "%s  %s\n", f.Proof.SHA256, f.name)
	}
	if err := replace(r.Dir, sumsName, sums); err != nil {
		return err
	}
	return os.RemoveAll(filepath.Join(r.Dir, partialName))
}

// prepare counts the files that are unproven, gone or touched since they were written.
func (r *Request) prepare(p *plan) (missing int, err error) {
	load, planned := filepath.Join(r.Dir, loadName), p.byName()
	if err := errors.Join(os.MkdirAll(load, 0o755), os.MkdirAll(filepath.Join(r.Dir, partialName), 0o700)); err != nil {
		return 0, err
	}
	entries, err := os.ReadDir(load)
	if err != nil {
		return 0, err
	}
	for _, e := range entries {
		if planned[e.Name()] == nil {
			return 0, fault.New(fault.Unsafe, "%s was not staged, and could be loaded with the rest; remove it", filepath.Join(load, e.Name()))
		}
	}
	for name, f := range planned {
		info, err := os.Stat(filepath.Join(load, name))
		f.inPlace = err == nil && f.Proof != nil && info.Size() == f.Proof.Size && info.ModTime().UnixNano() == f.Proof.Modified
		if !f.inPlace {
			missing++
		}
	}
	return missing, nil
}

func (r *Request) writeFiles(ctx context.Context, p *plan, missing int) error {
	var mu sync.Mutex
	saved, total := time.Now(), len(p.files())
	done := func(f *filePlan, proven *proof) error {
		mu.Lock()
		defer mu.Unlock()
		if f.Proof, f.inPlace, missing = proven, true, missing-1; r.Progress != nil {
			r.Progress(total-missing, total)
		}
		if time.Since(saved) < saveEvery {
			return nil
		}
		saved = time.Now()
		return p.save(r.Dir)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(min(4, runtime.GOMAXPROCS(0)))
	for i, t := range p.Tables {
		for j, f := range t.Files {
			if f.inPlace {
				continue
			}
			group.Go(func() error {
				proven, err := r.writeFile(ctx, &r.Tables[i], t, j)
				if err != nil {
					return err
				}
				return done(f, proven)
			})
		}
	}
	return group.Wait()
}

// writeFile gives a file its name only once it has read back as its source does.
func (r *Request) writeFile(ctx context.Context, t *Table, planned *tablePlan, i int) (*proof, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	f, hash := planned.Files[i], sha256.New()
	temp := filepath.Join(r.Dir, partialName, "file-"+f.name)
	var written sstable.Summary
	var rowChecksum uint64
	err := create(temp, func(w io.Writer) (err error) {
		if w = io.MultiWriter(w, hash); t.Tablets[i].Open == nil {
			written, err = sstable.WriteEmpty(w, t.ID, f.Version, f.keys, planned.Filler)
			return err
		}
		return t.withSource(ctx, i, func(source *sstable.File) (err error) {
			if rowChecksum, err = source.Verify(); err == nil {
				written, err = source.Rewrite(w, t.ID, f.Version)
			}
			return err
		})
	})
	if err == nil {
		err = f.readBack(ctx, temp, written, rowChecksum)
	}
	if err != nil {
		return nil, err
	}
	info, err := os.Stat(temp)
	if err != nil {
		return nil, err
	}
	return &proof{
		Rows: written.RowCount, Size: written.Size, TabletChecksum: written.TabletChecksum(),
		SHA256: hex.EncodeToString(hash.Sum(nil)), Modified: info.ModTime().UnixNano(),
	}, os.Rename(temp, filepath.Join(r.Dir, loadName, f.name))
}

func (f *filePlan) readBack(ctx context.Context, path string, written sstable.Summary, rowChecksum uint64) error {
	return withFile(ctx, path, func(got *sstable.File) error {
		sum, err := got.Verify()
		if err == nil && (sum != rowChecksum || got.Summary != written || got.TableID != f.table || !got.Range.Equal(f.keys)) {
			return fault.New(fault.Damage, "%s does not read back as its source does; check the disk, and stage again", path)
		}
		return err
	})
}

func create(path string, write func(io.Writer) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o644)
	if err != nil {
		return err
	}
	if err = write(f); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// replace changes a file of the stage directory all at once.
func replace(dir, name string, content []byte) error {
	temp := filepath.Join(dir, partialName, name)
	err := create(temp, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	if err == nil {
		err = os.Rename(temp, filepath.Join(dir, name))
	}
	return errors.Join(err, syncDir(dir))
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
