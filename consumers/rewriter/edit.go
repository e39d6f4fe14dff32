package rewriter

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

// table says where in a change each of a standby table's values is found.
type table struct {
	source *schemas.Table
	id     int64
	// row and key index a change's values.
	row, key []int
	counters []counter
}

type counter struct {
	id string
	at int
}

func newTable(source *schemas.Table, to schemas.TableMapping) (*table, error) {
	t := &table{source: source, id: to.ID}
	at := map[int32]int{}
	for _, c := range source.Columns {
		if !c.Unlogged {
			at[c.ID] = len(at)
		}
	}
	stored := source.Stored()
	slices.SortFunc(stored, func(x, y schemas.Column) int { return cmp.Compare(to.Columns[x.ID], to.Columns[y.ID]) })
	mapped := to.ID != 0
	for _, c := range stored {
		mapped = mapped && to.Columns[c.ID] != 0
		t.row = append(t.row, at[c.ID])
		if c.Counter != "" {
			t.counters = append(t.counters, counter{c.Counter, at[c.ID]})
		}
	}
	if !mapped {
		return nil, fault.New(fault.Damage, "the standby has no place for table %q; discard it and restore again", source.Name)
	}
	for _, id := range source.Key {
		t.key = append(t.key, at[id])
	}
	return t, nil
}

// editWriter builds a batch's edits, with all their text in one buffer.
type editWriter struct {
	batch *schemas.Batch
	text  []byte
}

func (w *editWriter) add(e schemas.Edit) { w.batch.Edits = append(w.batch.Edits, e) }

// line joins the picked values, taking from fallback those that values leaves
// unchanged. It reports whether that gave a value for each.
func (w *editWriter) line(picks []int, values, fallback []schemas.Value) (text string, whole bool) {
	start, whole := len(w.text), true
	for i, at := range picks {
		if i > 0 {
			w.text = append(w.text, '\t')
		}
		v := values[at]
		if v.Kind == schemas.Unchanged && len(fallback) > 0 {
			v = fallback[at]
		}
		whole = whole && v.Kind != schemas.Unchanged
		w.text = row.AppendField(w.text, v)
	}
	// The buffer is only ever appended to, so these bytes never change.
	return unsafe.String(unsafe.SliceData(w.text[start:]), len(w.text)-start), whole
}

func (w *editWriter) keyed(t *table, c *schemas.Change) error {
	e := schemas.Edit{Op: c.Op, Table: t.id}
	oldKnown, newKnown, whole := true, true, true
	if c.Op != schemas.OpDelete {
		e.NewKey, newKnown = w.line(t.key, c.After, c.Before)
		e.Row, whole = w.line(t.row, c.After, c.Before)
		e.Partial = !whole
	}
	if len(c.Before) > 0 {
		e.OldKey, oldKnown = w.line(t.key, c.Before, nil)
	} else if c.Op == schemas.OpUpdate {
		e.OldKey = e.NewKey
	}
	if !oldKnown || !newKnown || c.Op == schemas.OpInsert && !whole {
		return incomplete(t)
	}
	w.add(e)
	return nil
}

// keyless turns an update into a delete and an insert.
func (w *editWriter) keyless(t *table, c *schemas.Change) error {
	if c.Op != schemas.OpInsert {
		// A table with no logged columns has an empty old row.
		if len(c.Before) == 0 && len(t.row) > 0 {
			return incomplete(t)
		}
		old, whole := w.line(t.row, c.Before, nil)
		if !whole {
			return incomplete(t)
		}
		w.add(schemas.Edit{Op: schemas.OpDelete, Table: t.id, OldKey: old})
	}
	if c.Op != schemas.OpDelete {
		line, whole := w.line(t.row, c.After, c.Before)
		if !whole {
			return incomplete(t)
		}
		w.add(schemas.Edit{Op: schemas.OpInsert, Table: t.id, NewKey: line, Row: line})
	}
	return nil
}
