package yaobase

import (
	"bytes"
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

// pendingRow gathers one row's consecutive cells into a change. Values are written anew
// from what was decoded, so no other byte of a record can reach a tenant's history.
type pendingRow struct {
	// to is nil if there is no row, or it is no tenant's.
	to     *route
	tenant string
	change schemas.Change
	values []schemas.Value
	text   []byte
}

// Group 0 logs here whether a two-phase transaction commits, under a key that starts with its start time.
const decisionTable, decisionColumn = 103, 20

// transaction sends a transaction's cells to their tenants.
func (r *router) transaction(ctx context.Context, cells *commitlog.Cells) (err error) {
	r.row.to = nil
	for open := false; err == nil && cells.Next(); {
		c := &cells.Cell
		if c.Table == decisionTable && c.Column == decisionColumn && len(c.Key) > 0 && c.Value.Type == yb.Bool && c.Value.Int != 0 {
			r.decided = append(r.decided, c.Key[0].Int)
		}
		if c.NewRow || c.Op != commitlog.Update || !open {
			if err = r.send(ctx); err == nil {
				err = r.begin(ctx, c)
			}
		}
		if open = c.Op == commitlog.Update; open && err == nil && r.row.to != nil {
			err = r.add(ctx, c)
		}
	}
	if err == nil {
		err = cells.Err()
	}
	if err != nil {
		return err
	}
	return r.send(ctx)
}

func (r *router) begin(ctx context.Context, c *commitlog.Cell) error {
	to, row := r.route(c.Table), &r.row
	switch {
	case to == nil:
		return nil
	case c.Op == commitlog.Truncate:
		return r.truncate(ctx, to)
	case len(c.Key) != len(to.Key):
		return r.gap(ctx, to.owner, "a row of table %q has a key of %d values, not %d", to.Name, len(c.Key), len(to.Key))
	}
	row.tenant, row.values, row.text = to.owner, row.values[:0], row.text[:0]
	row.change = schemas.Change{Op: schemas.OpUpdate, Table: to.ID, Columns: row.change.Columns[:0]}
	if c.Op == commitlog.DeleteRow {
		row.change.Op = schemas.OpDelete
	} else if c.DML == commitlog.DMLInsert {
		row.change.Op = schemas.OpInsert
	}
	for i, id := range to.Key {
		if column := to.columns[id]; column == nil || c.Key[i].Add || !row.append(column, &c.Key[i], true) {
			return r.gap(ctx, to.owner, "a row of table %q has a key that its columns cannot hold", to.Name)
		}
	}
	if to.tenantAt >= 0 {
		name := spell(row.values[to.tenantAt].Data)
		if !r.covers(name) {
			return nil
		}
		row.tenant = r.meet(name)
	}
	row.to = to
	return nil
}

func (r *router) add(ctx context.Context, c *commitlog.Cell) error {
	row := &r.row
	to := row.to
	if c.Column == commitlog.NoColumn {
		return nil
	}
	column := to.columns[c.Column]
	if column == nil {
		r.noteStray(stray{to.ID, c.Column})
		return nil
	} else if column.Derived() {
		return nil
	}
	at := slices.Index(to.Key, c.Column)
	fits := row.append(column, &c.Value, at >= 0)
	if last := len(row.values) - 1; fits && at >= 0 {
		// A cell may repeat the key, and do no more to it.
		fits = row.values[last].Kind == row.values[at].Kind && bytes.Equal(row.values[last].Data, row.values[at].Data)
		row.values, row.change.Columns = row.values[:last], row.change.Columns[:last]
	}
	if fits {
		return nil
	}
	row.to = nil
	return r.gap(ctx, row.tenant, "column %q of table %q was given a %s that it cannot hold", column.Name, to.Name, c.Value.Type)
}

// append reports whether the column can hold the value.
func (p *pendingRow) append(column *yb.Column, v *yb.Value, inKey bool) bool {
	start, value := len(p.text), schemas.Value{}
	var err error
	switch {
	case v.Type == yb.Null:
		value.Kind = schemas.Null
	case v.Add && column.Adds():
		value.Kind = schemas.Increment
		p.text, err = column.AppendIncrement(p.text, v)
	case v.Add && v.Type != yb.Decimal:
		return false
	default:
		p.text, err = column.AppendText(p.text, v, inKey)
	}
	// If the buffer has moved, earlier values still have the old one.
	value.Data = p.text[start:]
	p.values, p.change.Columns = append(p.values, value), append(p.change.Columns, column.ID)
	return err == nil
}

func (r *router) send(ctx context.Context) error {
	row := &r.row
	if row.to == nil {
		return nil
	}
	if row.to = nil; row.change.Op == schemas.OpDelete {
		row.change.Before = row.values
	} else {
		row.change.After = row.values
	}
	return r.sink.Change(ctx, row.tenant, &row.change)
}
