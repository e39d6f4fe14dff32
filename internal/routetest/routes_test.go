package routetest

import (
	"context"
	"io"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/consumers/export"
	"github.com/tidemark-backup/tidemark/consumers/rewriter"
	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// storeBaseline writes a history's first state as tablets.
func storeBaseline(t *testing.T, h *history) (*archive.Archive, *schemas.Manifest) {
	a := archive.New(&coretest.Memory{}, "source")
	set, err := a.BeginSet(t.Context(), "acme")
	must(t, err)
	m := &schemas.Manifest{Position: h.start}
	for _, table := range catalog.Tables {
		stored, text := schemas.TableManifest{ID: table.ID}, ""
		for _, line := range h.states[0][table.ID] {
			stored.Add([]byte(line))
			text += line + "\n"
		}
		if text != "" {
			tablet, err := set.WriteTablet(t.Context(), strconv.FormatInt(table.ID, 10), "snappy", func(w io.Writer) error {
				_, err := io.WriteString(w, text)
				return err
			})
			must(t, err)
			stored.Tablets = []schemas.Tablet{tablet}
		}
		m.Tables = append(m.Tables, stored)
	}
	return a, m
}

// unchanged is the projection of a history without catalog changes.
func unchanged() *schemas.Projection {
	p, err := schemas.NewEvolution(catalog).Project(false)
	if err != nil {
		panic(err)
	}
	return p
}

// newExport builds the plain route.
func newExport(t *testing.T, h *history, cut schemas.Cut, budget int) *export.Export {
	a, m := storeBaseline(t, h)
	return &export.Export{
		ReadTablet: func(ctx context.Context, _ int64, t schemas.Tablet, read func(io.Reader) error) error {
			return a.ReadTablet(ctx, t, read)
		},
		Archive: a, Manifest: m, Projection: unchanged(), Cut: cut, Scratch: t.TempDir(), Budget: budget,
		History: func(_ context.Context, visit func(schemas.Block) error) error { return h.read(h.start, visit) },
	}
}

func exported(ctx context.Context, e *export.Export) (rows, error) {
	got := rows{}
	err := e.Rows(ctx, func(table *schemas.Table, line []byte) error {
		got[table.ID] = append(got[table.ID], string(line))
		return nil
	})
	return got.sorted(), err
}

// tuning is what must make no difference to a replay.
type tuning struct{ workers, buffer, runSize int }

// replay builds the fast route, and runs it from the standby's checkpoint.
func replay(ctx context.Context, h *history, cut schemas.Cut, s *standby, how tuning) error {
	at, from := s.checkpoint, h.start
	if at.Transactions > 0 {
		from = at.Last.Position
	}
	rewriting, err := rewriter.New(unchanged(), s.Mapping(), cut)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute) // A deadlock fails, and does not hang.
	defer cancel()
	buffer := applier.NewReorder(int64(how.buffer))
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return rewriting.Run(ctx, how.workers, func(_ context.Context, visit func(schemas.Block) error) error { return h.read(from, visit) }, buffer)
	})
	group.Go(func() error {
		return (&applier.Replay{Standby: s, Catalog: catalog, RunSize: how.runSize}).Run(ctx, buffer, from, at)
	})
	return group.Wait()
}
