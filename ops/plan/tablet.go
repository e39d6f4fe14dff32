package plan

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
)

// ReadTablet lets read consume a tablet as lines of package row, with the columns that
// its table has in the baseline. Whatever read did must be given up if it fails.
func (m *Material) ReadTablet(ctx context.Context, table int64, t schemas.Tablet, read func(io.Reader) error) (err error) {
	decode := m.Source.Engine.Decoders[t.Format]
	if t.Format == schemas.TabletEmpty {
		return read(strings.NewReader(""))
	} else if decode == nil {
		return m.Source.Archive.ReadTablet(ctx, t, read)
	}
	file, err := m.Fetch(ctx, t)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()

	rows, into := io.Pipe()
	decoded := make(chan error, 1)
	go func() {
		err := decode(m.Stored, table, t.Key, file, t.Length, into)
		into.CloseWithError(err)
		decoded <- err
	}()
	err = read(rows)
	rows.CloseWithError(errUnread)
	if decodeErr := <-decoded; decodeErr != nil && (err == nil || !errors.Is(decodeErr, errUnread)) {
		return decodeErr
	}
	return err
}

var errUnread = errors.New("a tablet was not read to its end")

// Fetch returns a checked copy of a tablet's object, for the caller to close.
func (m *Material) Fetch(ctx context.Context, t schemas.Tablet) (*os.File, error) {
	return m.Source.Archive.Fetch(ctx, t.Blob, m.scratch)
}
