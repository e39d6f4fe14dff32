package archive_test

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

func TestATabletsReaderMayBeUsedLate(t *testing.T) {
	for _, compression := range []string{"zstd", "lz4", "snappy"} {
		a := archive.New(&coretest.Memory{}, "source")
		set, err := a.BeginSet(t.Context(), "acme")
		coretest.Must(t, err)
		tablet, err := set.WriteTablet(t.Context(), "1", compression, func(w io.Writer) error {
			_, err := io.WriteString(w, strings.Repeat("a row\n", 1<<20))
			return err
		})
		coretest.Must(t, err)
		// As a driver does whose server has refused the rows: it returns, and its goroutine reads on.
		refused, returned, late := errors.New("refused"), make(chan struct{}), make(chan error)
		err = a.ReadTablet(t.Context(), tablet, func(r io.Reader) error {
			go func() {
				_, _ = io.CopyN(io.Discard, r, 1<<20)
				<-returned
				_, err := r.Read(make([]byte, 1))
				late <- err
			}()
			return refused
		})
		close(returned)
		if lateErr := <-late; !errors.Is(err, refused) || !errors.Is(lateErr, fs.ErrClosed) {
			t.Errorf("%s: got %v, and %v from the late read", compression, err, lateErr)
		}
	}
}
