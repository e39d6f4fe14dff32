package schemas

import (
	"encoding/binary"
	"math"
)

// Transactions are put into Avro's binary encoding, and taken out of it, by this
// file. Every value of every row passes here several times, and a reflecting codec
// took most of a replay's time. Tests hold it to the library and transaction.avsc.

func appendBool(dst []byte, b bool) []byte {
	if b {
		return append(dst, 1)
	}
	return append(dst, 0)
}

func appendBytes(dst, data []byte) []byte {
	return append(binary.AppendVarint(dst, int64(len(data))), data...)
}

// appendArray writes one block and the end marker.
func appendArray[T any](dst []byte, items []T, appendItem func([]byte, *T) []byte) []byte {
	if len(items) > 0 {
		dst = binary.AppendVarint(dst, int64(len(items)))
		for i := range items {
			dst = appendItem(dst, &items[i])
		}
	}
	return append(dst, 0)
}

func appendPosition(dst []byte, p Position) []byte {
	return binary.AppendVarint(binary.AppendVarint(dst, int64(p.Era)), p.Offset)
}

func appendTransaction(dst []byte, t *Transaction) []byte {
	dst = appendPosition(dst, t.Position)
	dst = binary.AppendVarint(binary.AppendVarint(dst, int64(t.Time)), t.First)
	dst = appendBool(dst, t.Last)
	if b := t.Branch; b == nil {
		dst = append(dst, 0)
	} else {
		dst = binary.AppendVarint(appendPosition(appendBytes(binary.AppendVarint(dst, 1), b.GlobalID), b.Prepared), b.TSO)
	}
	return appendArray(dst, t.Changes, appendChange)
}

func appendChange(dst []byte, c *Change) []byte {
	for _, n := range [...]int64{int64(c.Op), int64(c.Step), c.Table, int64(c.Layout)} {
		dst = binary.AppendVarint(dst, n)
	}
	dst = appendArray(dst, c.Columns, func(dst []byte, id *int32) []byte { return binary.AppendVarint(dst, int64(*id)) })
	return appendBytes(appendArray(appendArray(dst, c.Before, appendValue), c.After, appendValue), c.Detail)
}

func appendValue(dst []byte, v *Value) []byte {
	return appendBytes(binary.AppendVarint(dst, int64(v.Kind)), v.Data)
}

// decoder reads transactions whose bytes point into its input. After a fault it
// reads only zeros, so callers check once, at the end.
type decoder struct {
	data   []byte
	failed bool
	// All transactions' changes and values are cut from these.
	changes []Change
	values  []Value
}

func (d *decoder) fail() { d.data, d.failed = nil, true }

func (d *decoder) long() int64 {
	v, n := binary.Varint(d.data)
	if n <= 0 {
		d.fail()
		return 0
	}
	d.data = d.data[n:]
	return v
}

func (d *decoder) within(least, most int64) int64 {
	v := d.long()
	if v < least || v > most {
		d.fail()
		return 0
	}
	return v
}

func (d *decoder) int() int32 { return int32(d.within(math.MinInt32, math.MaxInt32)) }

func (d *decoder) bytes() []byte {
	n := d.long()
	if n < 0 || n > int64(len(d.data)) {
		d.fail()
		return nil
	}
	data := d.data[:n:n]
	d.data = d.data[n:]
	return data
}

func (d *decoder) bool() bool {
	if len(d.data) == 0 || d.data[0] > 1 {
		d.fail()
		return false
	}
	b := d.data[0] == 1
	d.data = d.data[1:]
	return b
}

// array calls item for each of an array's items. Memory grows only as they are read.
func (d *decoder) array(item func()) {
	for n := d.long(); n != 0; n = d.long() {
		if n < 0 { // The block's size in bytes follows.
			n = -n
			d.long()
		}
		for ; n > 0 && !d.failed; n-- {
			item()
		}
	}
}

func (d *decoder) position() Position { return Position{Era: d.int(), Offset: d.long()} }

func (d *decoder) transaction() Transaction {
	t := Transaction{Position: d.position(), Time: Time(d.long()), First: d.long(), Last: d.bool()}
	if d.within(0, 1) == 1 {
		t.Branch = &Branch{GlobalID: d.bytes(), Prepared: d.position(), TSO: d.long()}
	}
	start := len(d.changes)
	d.array(func() { d.changes = append(d.changes, d.change()) })
	t.Changes = d.changes[start:len(d.changes):len(d.changes)]
	return t
}

func (d *decoder) change() Change {
	c := Change{Op: Op(d.within(0, int64(OpSample))), Step: d.int(), Table: d.long(), Layout: d.int()}
	d.array(func() { c.Columns = append(c.Columns, d.int()) })
	c.Before = d.row()
	c.After = d.row()
	c.Detail = d.bytes()
	return c
}

func (d *decoder) row() []Value {
	start := len(d.values)
	d.array(func() {
		d.values = append(d.values, Value{Kind: ValueKind(d.within(0, int64(Increment))), Data: d.bytes()})
	})
	return d.values[start:len(d.values):len(d.values)]
}
