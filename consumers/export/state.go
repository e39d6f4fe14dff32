package export

import (
	"context"
	"errors"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// state gathers the steps of each key that the log touches, then plays them.
type state struct {
	tables  map[int64]*table
	visit   Visit
	budget  int
	steps   int64
	touched filter
	buckets *buckets
	moves   *moves
	// These are reused from row to row.
	before, after, key, line []byte
}

func newState(catalog *schemas.Catalog, dir string, budget int, visit Visit) *state {
	s := &state{tables: map[int64]*table{}, visit: visit, budget: budget, buckets: &buckets{dir: dir}, moves: newMoves(dir)}
	for i := range catalog.Tables {
		s.tables[catalog.Tables[i].ID] = newTable(&catalog.Tables[i])
	}
	return s
}

func (s *state) close() error { return errors.Join(s.buckets.close(), s.moves.close()) }

// addBaseline passes a row straight on, unless the log may touch its key.
func (s *state) addBaseline(t *table, line []byte) error {
	if t.changed {
		s.key = t.appendKey(s.key[:0], line)
		if st := (step{action: insert, table: t.ID, key: s.key, line: line}); s.touched.mayHave(st.hash(0)) {
			return s.buckets.add(&st)
		}
	}
	return s.visit(t.Table, line)
}

func (s *state) finish(ctx context.Context) error {
	if err := s.playAll(ctx, s.buckets); err != nil {
		return err
	}
	return s.moves.resolve(func(table int64, line []byte) error { return s.visit(s.tables[table].Table, line) })
}

var errOverBudget = errors.New("the bucket's rows do not fit in memory")

func (s *state) playAll(ctx context.Context, all *buckets) error {
	for i := range all.each {
		if err := ctx.Err(); err != nil {
			return err
		}
		b := &all.each[i]
		err := s.play(b)
		if errors.Is(err, errOverBudget) {
			finer := &buckets{dir: all.dir, depth: all.depth + 1}
			if err = b.read(finer.add); err == nil {
				err = s.playAll(ctx, finer)
			}
			err = errors.Join(err, finer.close())
		}
		if err = errors.Join(err, b.close()); err != nil {
			return err
		}
	}
	return nil
}

type rowID struct {
	table int64
	key   string
}

// heldRow has more than one copy only in a table without a key.
type heldRow struct {
	line   string
	copies int
}

const rowOverhead = 96

// play applies a bucket's steps in order, and visits the rows that are left.
func (s *state) play(b *bucket) error {
	rows, size := map[rowID]heldRow{}, 0
	err := b.read(func(st *step) error {
		t := s.tables[st.table]
		// A row that moved before a truncation is gone with it, wherever it went.
		if st.number < t.truncated {
			return nil
		}
		id := rowID{st.table, string(st.key)}
		r, found := rows[id]
		if found {
			size -= len(id.key) + len(r.line) + rowOverhead
		}
		if err := s.playStep(t, st, &r); err != nil {
			return err
		}
		if r.copies == 0 {
			delete(rows, id)
			return nil
		}
		rows[id] = r
		if size += len(id.key) + len(r.line) + rowOverhead; size > s.budget && len(rows) > 1 {
			return errOverBudget
		}
		return nil
	})
	if err != nil {
		return err
	}
	for id, r := range rows {
		for range r.copies {
			if s.line = append(s.line[:0], r.line...); strings.Contains(r.line, referenceMark) && hasReference(s.line) {
				err = s.moves.postpone(id.table, s.line)
			} else {
				err = s.visit(s.tables[id.table].Table, s.line)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *state) playStep(t *table, st *step, r *heldRow) error {
	if st.action == insert && r.copies > 0 && t.key != nil || st.action != insert && r.copies == 0 {
		return fault.New(fault.Damage, "the log does not fit the baseline: it adds a row to table %q twice, or changes one that is not there; run `tidemark check`, and use another baseline", t.Name)
	}
	switch st.action {
	case insert:
		r.line = string(st.line)
		r.copies++
	case update:
		if hasUnchanged(st.line) {
			r.line = string(fill(st.line, []byte(r.line)))
		} else {
			r.line = string(st.line)
		}
	case moveOut:
		r.copies--
		return s.moves.leave(st.number, []byte(r.line))
	case remove:
		r.copies--
	}
	return nil
}
