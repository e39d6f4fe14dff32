package cluster

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// model is what the cluster holds. Only tables of users have rows in it.
type model struct {
	schema *yaobase.Schema
	rows   map[int64]map[string]*row
}

// row never changes, so copies of a model share it, and a merge knows it by its address.
type row struct {
	key   Key
	cells []cell
}

type cell struct {
	column int32
	value  yaobase.Value
}

func newModel() model {
	return model{&yaobase.Schema{Version: 1, App: App, MaxTableID: 3000, Tables: systemTables()}, map[int64]map[string]*row{}}
}

func (m model) clone() model {
	rows := maps.Clone(m.rows)
	for id := range rows {
		rows[id] = maps.Clone(rows[id])
	}
	return model{m.schema, rows}
}

func (m model) sorted(table int64) []*row {
	return slices.SortedFunc(maps.Values(m.rows[table]), func(x, y *row) int { return x.key.compare(y.key) })
}

// change is one row's cells, its deletion or, with no key, a truncation.
type change struct {
	table  int64
	key    Key
	cells  []cell
	delete bool
}

func (m model) apply(changes []change) {
	for _, c := range changes {
		rows := m.rows[c.table]
		switch {
		case rows == nil: // dropped while the transaction was prepared
		case c.key == nil:
			clear(rows)
		case c.delete:
			delete(rows, c.key.identity())
		default:
			id := c.key.identity()
			rows[id] = rows[id].with(c)
		}
	}
}

func (r *row) with(c change) *row {
	next := &row{key: c.key.trimmed()}
	if r != nil {
		next.cells = slices.Clone(r.cells)
	}
	for _, given := range c.cells {
		at := slices.IndexFunc(next.cells, func(c cell) bool { return c.column == given.column })
		if at < 0 {
			at, next.cells = len(next.cells), append(next.cells, cell{column: given.column})
		}
		next.cells[at].value = updated(next.cells[at].value, given.value)
	}
	return next
}

// value is null for a column that was never set, whatever its default.
func (r *row) value(t *yaobase.Table, column int32) yaobase.Value {
	if at := slices.Index(t.Key, column); at >= 0 {
		return r.key[at]
	}
	for _, c := range r.cells {
		if c.column == column {
			return c.value
		}
	}
	return yaobase.Value{}
}

// Key is a row's key. Its values have their columns' types, and decimals their scale.
type Key []yaobase.Value

// trimmed drops trailing spaces, which do not tell keys apart.
func (k Key) trimmed() Key {
	k = slices.Clone(k)
	for i := range k {
		k[i].Bytes = bytes.TrimRight(k[i].Bytes, " ")
	}
	return k
}

func (k Key) identity() string {
	var id []byte
	for _, v := range k.trimmed() {
		id = fmt.Appendf(id, "%d %d %d %d %s", v.Type, v.Int, v.High, len(v.Bytes), v.Bytes)
	}
	return string(id)
}

func (k Key) compare(other Key) int { return slices.CompareFunc(k, other, compare) }
