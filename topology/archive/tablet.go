package archive

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const tabletBuffer = 128 << 10

// WriteTablet stores the rows that write produces as one tablet of the set. It
// fills in the tablet's blob, format and compression. Trying again replaces
// whatever a failed attempt left.
func (s *Set) WriteTablet(ctx context.Context, name, compression string, write func(io.Writer) error) (schemas.Tablet, error) {
	t := schemas.Tablet{Format: schemas.TabletRows, Compression: compression}
	c, ok := codecs[compression]
	if !ok {
		return t, fault.New(fault.Usage, "unknown compression %q; use zstd, lz4 or snappy", compression)
	}
	key := s.dir + "tablets/" + name + ".tsv" + c.suffix
	err := s.archive.store.Delete(ctx, key)
	if err != nil {
		return t, err
	}
	t.Blob, err = s.archive.createBlob(ctx, key, func(w io.Writer) error {
		z, err := c.writer(w)
		if err != nil {
			return err
		}
		buffered := bufio.NewWriterSize(z, tabletBuffer)
		if err = write(buffered); err == nil {
			err = buffered.Flush()
		}
		if closeErr := z.Close(); err == nil {
			err = closeErr
		}
		return err
	})
	if err != nil {
		return t, err
	}
	t.Blob, err = s.share(ctx, t.Blob)
	return t, err
}

// share swaps a new tablet for the previous set's copy of the same bytes, if
// that copy is still sound.
func (s *Set) share(ctx context.Context, fresh schemas.Blob) (schemas.Blob, error) {
	old, ok := s.previous[fresh.SHA256]
	if !ok {
		return fresh, nil
	}
	if err := s.archive.CheckBlob(ctx, old); fault.KindOf(err) == fault.Damage {
		return fresh, nil
	} else if err != nil {
		return fresh, err
	}
	return old, s.archive.store.Delete(ctx, fresh.Key)
}

// ReadTablet lets read consume a tablet's rows. The tablet's hash is checked
// afterwards: whatever read did must be given up if ReadTablet fails.
func (a *Archive) ReadTablet(ctx context.Context, t schemas.Tablet, read func(io.Reader) error) error {
	c, ok := codecs[t.Compression]
	if !ok || t.Format != schemas.TabletRows {
		return unknownVersion(t.Key, fmt.Sprintf("%q, compressed with %q", t.Format, t.Compression))
	}
	return a.readBlob(ctx, t.Blob, func(r io.Reader) error {
		z, err := c.reader(bufio.NewReaderSize(r, tabletBuffer))
		if err != nil {
			return err
		}
		rows := &fenced{reader: z}
		return errors.Join(read(rows), rows.Close())
	})
}

// fenced lets no Read overlap or follow Close. A driver's COPY reads in a goroutine of its
// own, which can outlive a call that fails.
type fenced struct {
	mu     sync.Mutex
	reader io.ReadCloser
	closed bool
}

func (f *fenced) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return 0, fs.ErrClosed
	}
	return f.reader.Read(p)
}

func (f *fenced) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	return f.reader.Close()
}
