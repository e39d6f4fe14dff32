package logwriter

import "github.com/tidemark-backup/tidemark/schemas/yaobase"

// The kinds of statement.
const (
	Replace = iota + 1
	Insert
	Update
	Delete
	IndexEntry
)

// Int makes an int.
func Int(n int64) yaobase.Value { return yaobase.Value{Type: yaobase.Int, Int: n} }

// Add makes an increment to an int.
func Add(n int64) yaobase.Value { return yaobase.Value{Type: yaobase.Int, Int: n, Add: true} }

// Text makes a varchar.
func Text(s string) yaobase.Value { return yaobase.Value{Type: yaobase.Varchar, Bytes: []byte(s)} }

// Bool makes a bool.
func Bool(b bool) yaobase.Value {
	if b {
		return yaobase.Value{Type: yaobase.Bool, Int: 1}
	}
	return yaobase.Value{Type: yaobase.Bool}
}

func ext(n int64) yaobase.Value { return yaobase.Value{Type: yaobase.Ext, Int: n} }

// Cells builds a cell stream. The zero value is empty, and methods chain:
//
//	new(Cells).Kind(Update).Row(3001, Int(7)).Set(18, Add(-5)).EndStatement()
type Cells struct {
	items    fields
	table    int64
	hasTable bool
}

func (c *Cells) put(values ...yaobase.Value) *Cells {
	c.items = c.items.value(values...)
	return c
}

// Kind states the kind of statement, which the SQL path does before each Row.
func (c *Cells) Kind(kind int) *Cells { return c.put(ext(91), Int(int64(kind))) }

// Row begins a row.
func (c *Cells) Row(table int64, key ...yaobase.Value) *Cells {
	if !c.hasTable || table != c.table {
		c.table, c.hasTable = table, true
		c.put(ext(54), Int(table))
	}
	c.items = c.items.value(ext(88)).v64(int64(len(key)))
	return c.put(key...)
}

// Set sets a column of the row, or adds to it.
func (c *Cells) Set(column int32, v yaobase.Value) *Cells {
	return c.put(Int(int64(column)), ext(6), v)
}

// KeyOnly makes the row exist.
func (c *Cells) KeyOnly() *Cells { return c.Set(-1, ext(15)) }

// Delete deletes the row.
func (c *Cells) Delete() *Cells { return c.put(ext(8)) }

// Truncate empties a table. A server puts that under FlagTruncate.
func (c *Cells) Truncate(table int64) *Cells { return c.Row(table).put(ext(20)) }

// EndStatement ends a statement of the SQL path.
func (c *Cells) EndStatement() *Cells { return c.put(ext(97)) }

// Bytes returns the stream with its start and end markers. A nil c has no cells.
func (c *Cells) Bytes() []byte {
	f := fields(nil).value(ext(59), ext(76), Int(10))
	if c != nil {
		f = f.raw(c.items...)
	}
	return f.value(ext(51))
}
