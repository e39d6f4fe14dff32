package routetest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/consumers/export"
	"github.com/tidemark-backup/tidemark/consumers/rewriter"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

var blindCatalog = &schemas.Catalog{Tables: []schemas.Table{{ID: 1, Name: "counters", Blind: true, Key: []int32{16}, Columns: []schemas.Column{
	{ID: 16}, {ID: 17, Arithmetic: schemas.AddInt64}, {ID: 18, Arithmetic: schemas.AddInt64},
}}}}

func blindProjection(c *schemas.Catalog) *schemas.Projection {
	p, err := schemas.NewEvolution(c).Project(false)
	if err != nil {
		panic(err)
	}
	return p
}

// counters holds columns 17 and 18 by key. An empty text is null.
type counters map[string][2]string

func (c counters) put(key string, column int32, kind schemas.ValueKind, text string) {
	r := c[key]
	if kind == schemas.Increment {
		old, _ := strconv.Atoi(r[column-17])
		by, _ := strconv.Atoi(text)
		text = strconv.Itoa(old + by)
	}
	r[column-17] = text
	c[key] = r
}

func drawBlindChange(t *rapid.T, model counters) schemas.Change {
	key := strconv.Itoa(rapid.IntRange(0, 5).Draw(t, "key"))
	c, values := schemas.Change{Op: schemas.OpUpdate, Table: 1, Columns: []int32{16}}, []schemas.Value{{Data: []byte(key)}}
	if rapid.IntRange(0, 7).Draw(t, "delete") == 0 {
		delete(model, key)
		c.Op, c.Before = schemas.OpDelete, values
		return c
	}
	if _, ok := model[key]; !ok {
		model[key] = [2]string{}
	}
	for range rapid.IntRange(0, 3).Draw(t, "cells") {
		column := rapid.Int32Range(17, 18).Draw(t, "column")
		v := schemas.Value{Kind: rapid.SampledFrom([]schemas.ValueKind{schemas.Increment, schemas.Increment, schemas.Increment, schemas.Bytes, schemas.Null}).Draw(t, "kind")}
		if v.Kind != schemas.Null {
			v.Data = []byte(strconv.Itoa(rapid.IntRange(1, 99).Draw(t, "number")))
		}
		model.put(key, column, v.Kind, string(v.Data))
		c.Columns, values = append(c.Columns, column), append(values, v)
	}
	c.After = values
	return c
}

// cutUp makes fragments and blocks anew, as another epoch or a roll would.
func cutUp(t *rapid.T, transactions [][]schemas.Change) *history {
	h := &history{start: markOf(0).Position}
	for n, changes := range transactions {
		for first, last := 0, false; !last; {
			end := rapid.IntRange(min(first+1, len(changes)), len(changes)).Draw(t, "end")
			last = end == len(changes) && (end == first || rapid.Bool().Draw(t, "ends here"))
			at := markOf(n + 1)
			h.fragments = append(h.fragments, schemas.Transaction{Position: at.Position, Time: at.Time, First: int64(first), Last: last, Changes: changes[first:end]})
			h.blockEnds, first = append(h.blockEnds, rapid.Bool().Draw(t, "block ends")), end
		}
	}
	return h
}

// piecewise is a standby in memory that stops after some commits, the last of which may
// have taken effect unannounced.
type piecewise struct {
	applier.Standby
	rows, open counters
	at         applier.Checkpoint
	size       int
	left       int
	ambiguous  bool
}

func (s *piecewise) PieceSize() int { return s.size }

func (s *piecewise) Mapping() *schemas.Mapping {
	return &schemas.Mapping{Tables: map[int64]schemas.TableMapping{1: {ID: 9, Columns: map[int32]int32{16: 116, 17: 117, 18: 118}}}}
}

func (s *piecewise) Begin(_ context.Context, at applier.Checkpoint) (applier.Writer, error) {
	if !at.Same(s.at) {
		return nil, errors.New("a stale checkpoint")
	}
	s.open = maps.Clone(s.rows)
	return s, nil
}

func (s *piecewise) Write(_ context.Context, run *applier.Run) error {
	size := 0
	for _, m := range run.Merges {
		if size += m.Size; m.Clear {
			delete(s.open, m.Key)
		}
		if _, ok := s.open[m.Key]; !ok && m.Write {
			s.open[m.Key] = [2]string{}
		}
		for _, c := range m.Cells {
			s.open.put(m.Key, c.Column-100, c.Kind, c.Text)
		}
	}
	if size > s.size && len(run.Merges) > 1 || run.Table != 9 {
		return fmt.Errorf("a piece of %d bytes for table %d", size, run.Table)
	}
	return nil
}

func (s *piecewise) Commit(_ context.Context, at applier.Checkpoint) error {
	if s.left--; s.left >= 0 || s.ambiguous {
		s.rows, s.at = s.open, at
	}
	if s.left < 0 {
		return errStopped
	}
	return nil
}

func (s *piecewise) Rollback(context.Context) {}

func (s *piecewise) replay(ctx context.Context, h *history, cut schemas.Cut, runSize int) error {
	at, from := s.at, h.start
	if at.Transactions > 0 {
		from = at.Last.Position
	}
	rewriting, err := rewriter.New(blindProjection(blindCatalog), s.Mapping(), cut)
	if err != nil {
		return err
	}
	rewriting.After, rewriting.Through = at.Within, at.Piece.Through
	buffer := applier.NewReorder(1 << 20)
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		return rewriting.Run(ctx, 2, func(_ context.Context, visit func(schemas.Block) error) error { return h.read(from, visit) }, buffer)
	})
	group.Go(func() error {
		return (&applier.Replay{Standby: s, Catalog: blindCatalog, RunSize: runSize}).Run(ctx, buffer, from, at)
	})
	return group.Wait()
}

func exportBlind(t *testing.T, c *schemas.Catalog, h *history) (lines []string, err error) {
	e := &export.Export{
		Manifest: &schemas.Manifest{Position: h.start}, Projection: blindProjection(c), Cut: schemas.CutAtPosition(markOf(1000).Position), Scratch: t.TempDir(), Budget: 1,
		ReadTablet: func(context.Context, int64, schemas.Tablet, func(io.Reader) error) error { return nil },
		History:    func(_ context.Context, visit func(schemas.Block) error) error { return h.read(h.start, visit) },
	}
	err = e.Rows(t.Context(), func(_ *schemas.Table, line []byte) error {
		lines = append(lines, string(line))
		return nil
	})
	return lines, err
}

func TestIncrementsApplyOnceWhereverAReplayStops(outer *testing.T) {
	rapid.Check(outer, func(t *rapid.T) {
		model := counters{}
		transactions := make([][]schemas.Change, rapid.IntRange(1, 8).Draw(t, "transactions"))
		for i := range transactions {
			for range rapid.IntRange(1, 8).Draw(t, "changes") {
				transactions[i] = append(transactions[i], drawBlindChange(t, model))
			}
		}
		last := markOf(len(transactions))
		s := &piecewise{rows: counters{}}
		for attempt := 0; s.at.Last != last; attempt++ {
			s.size, s.left, s.ambiguous = rapid.IntRange(1, 400).Draw(t, "piece"), attempt/4+rapid.IntRange(0, 3).Draw(t, "commits"), rapid.Bool().Draw(t, "ambiguous")
			err := s.replay(t.Context(), cutUp(t, transactions), schemas.CutAtPosition(last.Position), rapid.SampledFrom([]int{1, 20_000, 1 << 30}).Draw(t, "run"))
			if !errors.Is(err, errStopped) {
				must(t, err)
			}
		}
		if !maps.Equal(s.rows, model) || s.at.Transactions != int64(len(transactions)) {
			t.Fatalf("replayed %d transactions to %v, want %d to %v", s.at.Transactions, s.rows, len(transactions), model)
		}

		lines, err := exportBlind(outer, blindCatalog, cutUp(t, transactions))
		must(t, err)
		got := counters{}
		for _, line := range lines {
			fields := strings.Split(strings.ReplaceAll(line, `\N`, ""), "\t")
			got[fields[0]] = [2]string(fields[1:])
		}
		if !maps.Equal(got, model) || len(lines) != len(model) {
			t.Fatalf("exported %q, want %v", lines, model)
		}
	})
}

func TestExportAddsAsTheEngineDoes(t *testing.T) {
	for _, c := range []struct {
		how           schemas.Arithmetic
		old, by, want string
	}{
		{schemas.AddInt64, "9223372036854775807", "1", "-9223372036854775808"},
		{schemas.AddInt32, "2147483647", "2", "-2147483647"},
		{schemas.AddFloat32, "1.6777216e+07", "1", "1.6777216e+07"},
		{schemas.AddFloat64, "0.1", "0.2", "0.30000000000000004"},
		{schemas.AddInstant, null, "-1", "1969-12-31T23:59:59.999999Z"},
		{schemas.AddInstant, "9999-12-31T23:59:59.999999Z", "1", ""},
		{schemas.AddSpan, "00:00:08.090000", "-9000000", "-00:00:00.910000"},
		{schemas.AddSpan, "-25:00:00.000001", "1", "-25:00:00.000000"},
	} {
		table := schemas.Table{ID: 1, Blind: true, Key: []int32{16}, Columns: []schemas.Column{{ID: 16}, {ID: 17, Arithmetic: c.how}}}
		values := append(line("k", c.old), schemas.Value{Kind: schemas.Increment, Data: []byte(c.by)})
		if c.old == null {
			values[1] = schemas.Value{Kind: schemas.Null}
		}
		at := markOf(1)
		h := &history{start: markOf(0).Position, blockEnds: []bool{true}, fragments: []schemas.Transaction{{
			Position: at.Position, Time: at.Time, Last: true, Changes: []schemas.Change{{Op: schemas.OpUpdate, Table: 1, Columns: []int32{16, 17, 17}, After: values}},
		}}}
		lines, err := exportBlind(t, &schemas.Catalog{Tables: []schemas.Table{table}}, h)
		if c.want == "" && fault.KindOf(err) != fault.NotRestorable || c.want != "" && !slices.Equal(lines, []string{"k\t" + c.want}) {
			t.Errorf("%s plus %s as %s: got %q, %v; want %q", c.old, c.by, c.how, lines, err, c.want)
		}
	}
}
