package routetest

import (
	"maps"
	"slices"
	"strings"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/schemas"
)

// null stands for NULL among the model's values.
const null = "<null>"

// values has what could be mistaken for an escape, a separator or a marker.
var values = []string{"", "a", "b", null, `\N`, `\U`, `\R1`, "x\ty", "x\n", `\`}

var catalog = &schemas.Catalog{Tables: []schemas.Table{
	{ID: 1, Name: "keyed", Key: []int32{1}, Columns: []schemas.Column{{ID: 1}, {ID: 2}, {ID: 3}}},
	{ID: 2, Name: "pair", Key: []int32{6, 2}, Columns: []schemas.Column{
		{ID: 1, Generated: true, Unlogged: true}, {ID: 2}, {ID: 3, Generated: true}, {ID: 5}, {ID: 6},
	}},
	{ID: 3, Name: "key alone", Key: []int32{1}, Columns: []schemas.Column{{ID: 1}}},
	{ID: 4, Name: "keyless", Columns: []schemas.Column{{ID: 1}, {ID: 2}}},
	{ID: 5, Name: "keyless, one column", Columns: []schemas.Column{{ID: 1}}},
	{ID: 6, Name: "no columns"},
}}

// record is a row's values by column id.
type record map[int32]string

// rows is sorted lines by table id, with no entry for an empty table.
type rows map[int64][]string

func (r rows) sorted() rows {
	maps.DeleteFunc(r, func(_ int64, lines []string) bool { slices.Sort(lines); return len(lines) == 0 })
	return r
}

// database is the model: it is changed first, and the log is written from it.
type database map[int64][]record

var escaper = strings.NewReplacer(null, `\N`, `\`, `\\`, "\t", `\t`, "\n", `\n`)

func (d database) rows() rows {
	all := rows{}
	for _, table := range catalog.Tables {
		for _, r := range d[table.ID] {
			var fields []string
			for _, c := range table.Columns {
				if !c.Generated {
					fields = append(fields, escaper.Replace(r[c.ID]))
				}
			}
			all[table.ID] = append(all[table.ID], strings.Join(fields, "\t"))
		}
	}
	return all.sorted()
}

func sameKey(table *schemas.Table, x, y record) bool {
	return len(table.Key) > 0 && !slices.ContainsFunc(table.Key, func(id int32) bool { return x[id] != y[id] })
}

// image is a row as the log has it, without the columns that omit picks.
func image(table *schemas.Table, r record, omit func(id int32) bool) (logged []schemas.Value) {
	for _, c := range table.Columns {
		switch {
		case c.Unlogged:
		case omit(c.ID):
			logged = append(logged, schemas.Value{Kind: schemas.Unchanged})
		case r[c.ID] == null:
			logged = append(logged, schemas.Value{Kind: schemas.Null})
		default:
			logged = append(logged, schemas.Value{Data: []byte(r[c.ID])})
		}
	}
	return logged
}

// change makes one random change, unless it would break a key.
func (d database) change(t *rapid.T, table *schemas.Table, op schemas.Op) (schemas.Change, bool) {
	c, held := schemas.Change{Op: op, Table: table.ID}, d[table.ID]
	if op == schemas.OpTruncate {
		delete(d, table.ID)
		return c, true
	}
	var old record
	if op != schemas.OpInsert {
		if len(held) == 0 {
			return c, false
		}
		at := rapid.IntRange(0, len(held)-1).Draw(t, "row")
		old, held = held[at], slices.Delete(slices.Clone(held), at, at+1)
	}
	now := record{}
	for _, column := range table.Columns {
		switch {
		case old != nil && rapid.Bool().Draw(t, "keep"):
			now[column.ID] = old[column.ID]
		case slices.Contains(table.Key, column.ID):
			now[column.ID] = rapid.SampledFrom([]string{"", "1", "2", `\U`, "k\t"}).Draw(t, "key")
		default:
			now[column.ID] = rapid.SampledFrom(values).Draw(t, "value")
		}
	}
	full := len(table.Key) == 0 || rapid.IntRange(0, 4).Draw(t, "identity") == 4
	if old != nil && (full || op == schemas.OpDelete || !sameKey(table, old, now) || rapid.Bool().Draw(t, "old key")) {
		c.Before = image(table, old, func(id int32) bool { return !full && !slices.Contains(table.Key, id) })
	}
	if op != schemas.OpDelete {
		if slices.ContainsFunc(held, func(r record) bool { return sameKey(table, r, now) }) {
			return c, false
		}
		c.After = image(table, now, func(id int32) bool {
			known := c.Before != nil || !slices.Contains(table.Key, id)
			return old != nil && known && old[id] == now[id] && rapid.IntRange(0, 3).Draw(t, "omit") < 3
		})
		held = append(held, now)
	}
	d[table.ID] = held
	return c, true
}

// history is a baseline and its log.
type history struct {
	start     schemas.Position
	fragments []schemas.Transaction
	// blockEnds marks the fragments that end a block.
	blockEnds []bool
	// states[n] is the rows after n transactions.
	states []rows
}

func markOf(transaction int) schemas.Mark {
	return schemas.Mark{Position: schemas.Position{Era: 1, Offset: 100 + 10*int64(transaction)}, Time: schemas.Time(1000 + transaction)}
}

func drawHistory(t *rapid.T) *history {
	const insert, update = schemas.OpInsert, schemas.OpUpdate
	ops := rapid.SampledFrom(slices.Concat(slices.Repeat([]schemas.Op{update, update, insert, update, insert, schemas.OpDelete}, 4), []schemas.Op{schemas.OpTruncate}))
	// A few tables at a time, so that changes meet on the same rows.
	tables := rapid.SampledFrom(rapid.SliceOfN(rapid.IntRange(0, len(catalog.Tables)-1), 1, 3).Draw(t, "tables"))
	d := database{}
	for range rapid.IntRange(0, 12).Draw(t, "baseline") {
		d.change(t, &catalog.Tables[tables.Draw(t, "table")], insert)
	}
	h := &history{start: markOf(0).Position, states: []rows{d.rows()}}
	for n := range rapid.IntRange(1, 12).Draw(t, "transactions") {
		at, first := markOf(n+1), int64(0)
		for left := rapid.IntRange(1, 3).Draw(t, "fragments"); left > 0; left-- {
			fragment := schemas.Transaction{Position: at.Position, Time: at.Time, First: first, Last: left == 1}
			for range rapid.IntRange(0, 8).Draw(t, "changes") {
				if c, ok := d.change(t, &catalog.Tables[tables.Draw(t, "table")], ops.Draw(t, "op")); ok {
					fragment.Changes = append(fragment.Changes, c)
				}
			}
			if first += int64(len(fragment.Changes)); fragment.Last || len(fragment.Changes) > 0 {
				h.fragments, h.blockEnds = append(h.fragments, fragment), append(h.blockEnds, rapid.Bool().Draw(t, "block ends"))
			}
		}
		h.states = append(h.states, d.rows())
	}
	return h
}

// read visits every block, as an archive may: some start before after.
func (h *history) read(after schemas.Position, visit func(schemas.Block) error) error {
	var block schemas.Block
	for i := range h.fragments {
		block.Append(&h.fragments[i])
		if h.blockEnds[i] || i == len(h.fragments)-1 {
			block.Read = schemas.Cursor{Position: after}
			if err := visit(block); err != nil {
				return err
			}
			block = schemas.Block{}
		}
	}
	return nil
}
