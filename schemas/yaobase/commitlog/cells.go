package commitlog

import (
	"bytes"
	"math"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Op is what a cell does.
type Op uint8

// The operations.
const (
	Update    Op = iota + 1 // set or add to a column, creating the row if need be
	DeleteRow               // has no column or value
	Truncate                // has no key either
	Insert                  // acts as Update; only in requests
)

func (op Op) String() string {
	return [...]string{"none", "update", "delete_row", "truncate", "insert"}[op]
}

// DML is the kind of statement that a row comes from. It does not alter what cells do.
type DML uint8

// The kinds of statement.
const (
	DMLReplace DML = iota + 1
	DMLInsert
	DMLUpdate
	DMLDelete
	DMLIndex
)

// NoColumn is the Column of a cell that sets none. An Update then only makes the row exist.
const NoColumn = -1

const maxKey = 16

var streamStart = []byte{0xFE, 0x3B, 0xFE, 0x4C, 0x0A}

const (
	markUpdate       = 6
	markInsert       = 7
	markDeleteRow    = 8
	markKeyOnly      = 15
	markTruncate     = 20
	markEnd          = 51
	markTable        = 54
	markMode         = 61
	markKey          = 88
	markDML          = 91
	markStatementEnd = 97

	requestOpBit = 1 << 32
)

// form is the dialect of a cell stream.
type form uint8

const (
	logForm form = iota
	freezeForm
	requestForm
)

// Cell is one change. Its slices point into the record and into the Cells that read it.
type Cell struct {
	Table int64
	Key   []yaobase.Value
	// NewRow means that the table or the key was stated anew, though maybe unchanged.
	NewRow bool
	DML    DML
	// Statement counts the statements that ended before this cell.
	Statement int
	Op        Op
	Column    int32
	Value     yaobase.Value
	// A request may have these in place of ids.
	TableName, ColumnName []byte
}

// Cells iterates over a cell stream without allocating. Keep one, and do not copy it:
//
//	for cells.Reset(event); cells.Next(); {
//		use(&cells.Cell)
//	}
//	return cells.Err()
//
// The stream is checked as it is read, so no cell counts until Err has returned nil.
type Cells struct {
	Cell

	d              decoder
	place          Place
	form           form
	hasTable, done bool
	key            [maxKey]yaobase.Value
}

// Reset starts over, on a Transaction or a Prepare. Other events have no cells.
func (c *Cells) Reset(e *Event) {
	if c.place = e.Place; e.Kind == Transaction || e.Kind == Prepare {
		c.start(e.envelope.stream, logForm)
	} else {
		c.d, c.done = decoder{}, true
	}
}

// ResetRequest starts over, on the body of a write request. That may use forms which
// are damage in a log.
func (c *Cells) ResetRequest(body []byte) {
	c.place = Place{Path: "request"}
	c.start(body, requestForm)
}

func (c *Cells) start(stream []byte, f form) {
	rest, ok := bytes.CutPrefix(stream, streamStart)
	c.Cell, c.d, c.form, c.hasTable, c.done = Cell{DML: DMLReplace}, decoder{b: rest}, f, false, false
	if !ok {
		c.d.failf("a cell stream lacks its start marker")
	}
}

// Err returns the fault.Damage that ended the iteration, if any did.
func (c *Cells) Err() error {
	if c.d.err != nil {
		return c.place.Damage(c.d.err)
	}
	return nil
}

// Next moves to the next cell, and reports whether there is one.
func (c *Cells) Next() bool {
	c.NewRow, c.Op = false, 0
	for c.Op == 0 && !c.done && c.d.err == nil {
		if c.d.value(&c.Value); c.Value.Type == yaobase.Ext {
			c.marker(c.Value.Int)
		} else {
			c.update()
		}
	}
	if c.Op != 0 && (!c.hasTable || c.Key == nil) {
		c.d.failf("a cell comes before its table or key")
	}
	return c.Op != 0 && c.d.err == nil
}

func (c *Cells) marker(mark int64) {
	d, v := &c.d, &c.Value
	switch mark {
	case markTable:
		d.value(v)
		c.Table, c.TableName = c.idOrName("table")
		c.hasTable, c.NewRow = true, true
	case markKey:
		c.readKey()
	case markDML:
		if d.value(v); v.Type != yaobase.Int || v.Add || v.Int < int64(DMLReplace) || v.Int > int64(DMLIndex) {
			d.failf("unknown kind of statement")
		}
		c.DML = DML(v.Int)
	case markDeleteRow:
		c.Op, c.Column, c.ColumnName, c.Value = DeleteRow, NoColumn, nil, yaobase.Value{}
	case markTruncate:
		if len(c.Key) > 0 {
			d.failf("a truncation has a key")
		}
		c.Op, c.Column, c.ColumnName, c.Value = Truncate, NoColumn, nil, yaobase.Value{}
	case markStatementEnd:
		c.Statement++
	case markEnd:
		c.done = true
	default:
		if mark == markMode && c.form == requestForm {
			if d.value(v); v.Type == yaobase.Ext {
				return
			}
		}
		// A stream that is out of step shows row bytes as markers; real ones are small.
		if uint64(mark) < 128 {
			d.failf("unknown marker %d in a cell stream", mark)
		} else {
			d.failf("unknown marker in a cell stream")
		}
	}
}

// idOrName interprets c.Value as a table or a column.
func (c *Cells) idOrName(what string) (int64, []byte) {
	switch v := &c.Value; {
	case v.Type == yaobase.Int && !v.Add:
		return v.Int, nil
	case v.Type == yaobase.Varchar && c.form == requestForm:
		return yaobase.None, v.Bytes
	}
	c.d.failf("a cell stream has a %s where a %s id belongs", c.Value.Type, what)
	return yaobase.None, nil
}

func (c *Cells) readKey() {
	n := c.d.v64()
	if uint64(n) > maxKey {
		c.d.failf("a key has more than %d values", maxKey)
		return
	}
	c.Key, c.NewRow = c.key[:n], true
	for i := range c.Key {
		if c.d.value(&c.Key[i]); c.Key[i].Type == yaobase.Ext {
			c.d.failf("a key holds a marker")
		}
	}
}

// update reads the rest of a cell whose column is in c.Value.
func (c *Cells) update() {
	d, v := &c.d, &c.Value
	if d.err != nil {
		return
	}
	column, name := c.idOrName("column")
	if column < NoColumn || column > math.MaxInt32 {
		d.failf("a column id is out of range")
	}
	c.Column, c.ColumnName = int32(column), name

	if d.value(v); c.form == requestForm {
		v.Int &^= requestOpBit
	}
	switch {
	case v.Is(markUpdate), c.form == freezeForm && v.Type == yaobase.Null:
		c.Op = Update
	case c.form == requestForm && v.Is(markInsert):
		c.Op = Insert
	default:
		d.failf("a cell has an unknown operation")
	}
	if d.value(v); v.Type == yaobase.Ext && (v.Int != markKeyOnly || column != NoColumn) {
		d.failf("a cell has a marker for its value")
	}
}

// slack counts the bytes behind a stream that has been read to its end.
func (c *Cells) slack() int { return len(c.d.b) }

// Check reads an event's cells to their end, and returns Err.
func (c *Cells) Check(e *Event) error {
	for c.Reset(e); c.Next(); {
	}
	return c.Err()
}
