package applier

import (
	"cmp"
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// merger folds the edits of blind tables to one Merge for each key.
type merger struct {
	pieceSize int
	// width has each table's number of columns, by the standby's id.
	width  map[int64]int
	merges []tableMerge
	at     map[rowID]int
}

type rowID struct {
	table int64
	key   string
}

type tableMerge struct {
	table int64
	Merge
}

func newMerger(c *schemas.Catalog, m *schemas.Mapping, pieceSize int) *merger {
	width := map[int64]int{}
	for _, t := range c.Tables {
		width[m.Tables[t.ID].ID] = len(t.Columns)
	}
	return &merger{pieceSize: pieceSize, width: width, at: map[rowID]int{}}
}

func (m *merger) add(e *schemas.Edit) error {
	if e.Op == schemas.OpTruncate {
		return fault.New(fault.Damage, "a truncation is not followed by its catalog change; run `tidemark check`")
	}
	id := rowID{e.Table, e.OldKey}
	i, ok := m.at[id]
	if !ok {
		i, m.at[id] = len(m.merges), len(m.merges)
		m.merges = append(m.merges, tableMerge{e.Table, Merge{Key: e.OldKey}})
	}
	switch merge := &m.merges[i]; {
	case e.Op == schemas.OpDelete:
		merge.Clear, merge.Write, merge.Cells = true, false, nil
	case merge.Write:
		merge.Cells = append(merge.Cells, e.Cells...)
	default:
		merge.Write, merge.Cells = true, e.Cells
	}
	return nil
}

// take empties the merger. The same changes give the same merges in the same order,
// however they were batched, so that a count of them is a place to carry on from.
func (m *merger) take() []tableMerge {
	merges := m.merges
	m.merges = nil
	clear(m.at)
	slices.SortFunc(merges, func(x, y tableMerge) int { return cmp.Or(cmp.Compare(x.table, y.table), cmp.Compare(x.Key, y.Key)) })
	var set []int32
	for i := range merges {
		const perRow, perColumn = 32, 16
		merge := &merges[i]
		merge.Size = perRow + len(merge.Key) + perColumn*m.width[merge.table]
		// A value makes void whatever came before it in its column. Increments stay
		// apart, since sums of floats depend on their order.
		kept := len(merge.Cells)
		set = set[:0]
		for _, c := range slices.Backward(merge.Cells) {
			if slices.Contains(set, c.Column) {
				continue
			}
			if c.Kind != schemas.Increment {
				set, merge.Size = append(set, c.Column), merge.Size+len(c.Text)
			}
			kept--
			merge.Cells[kept] = c
		}
		merge.Cells = merge.Cells[kept:]
	}
	return merges
}

// merge is apply for a Piecewise standby.
func (r *Replay) merge(ctx context.Context, batch *schemas.Batch) error {
	for i := range batch.Edits {
		if err := r.merger.add(&batch.Edits[i]); err != nil {
			return err
		}
	}
	if batch.Transactions > 0 {
		r.reached.Last, r.reached.Bus = batch.Last, batch.Bus
		r.reached.Transactions += batch.Transactions
	}
	if r.reached.Within, r.reached.Piece = (schemas.Cursor{}), (Piece{}); batch.End.Partial {
		r.reached.Within = batch.End
	}
	// A run that was begun has to be folded to the same end again.
	if r.held < r.RunSize || r.committed.Piece != (Piece{}) {
		return nil
	}
	return r.commitPieces(ctx, batch.End)
}

// commitPieces writes the run that ends at through. Each piece commits with the count
// of merges done, so no increment is added twice.
func (r *Replay) commitPieces(ctx context.Context, through schemas.Cursor) error {
	merges, done := r.merger.take(), r.committed.Piece.Done
	if done > len(merges) {
		return fault.New(fault.Damage, "the standby's checkpoint does not fit the log; discard it and restore again")
	}
	for r.held = 0; !r.committed.Same(r.reached); {
		var runs []*Run
		for size := 0; done < len(merges) && (size == 0 || size+merges[done].Size <= r.merger.pieceSize); done++ {
			next := &merges[done]
			if len(runs) == 0 || runs[len(runs)-1].Table != next.table {
				runs = append(runs, &Run{Table: next.table})
			}
			run := runs[len(runs)-1]
			run.Merges, size = append(run.Merges, next.Merge), size+next.Size
		}
		at := r.reached
		if done < len(merges) {
			at = r.committed
			at.Piece = Piece{Through: through, Done: done}
		}
		if err := r.commitPiece(ctx, runs, at); err != nil {
			return err
		}
	}
	return nil
}

func (r *Replay) commitPiece(ctx context.Context, runs []*Run, at Checkpoint) (err error) {
	if r.writer, err = r.Standby.Begin(ctx, r.committed); err != nil {
		return err
	}
	for _, run := range runs {
		if err := r.writer.Write(ctx, run); err != nil {
			return err
		}
	}
	if err := r.writer.Commit(ctx, at); err != nil {
		return err
	}
	r.writer, r.committed = nil, at
	return nil
}
