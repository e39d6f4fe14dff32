package commitlog

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Delta is a change of schema. A table that is both dropped and added is altered, and
// keeps its rows.
type Delta struct {
	From, To int64 // versions
	Drop     []int64
	Add      []*yaobase.Table

	place  Place
	logged []definition // Add, as the log has it
}

// definition is a table before it is settled.
type definition struct {
	yaobase.Table
	keyPositions []int64 // of each column: from 1, or 0
}

// Apply returns the schema that follows s, with which it shares the tables that the
// delta does not name. It is a fault.Damage if the delta is for another version.
func (d *Delta) Apply(s *yaobase.Schema) (*yaobase.Schema, error) {
	if s == nil {
		return nil, d.place.Damage(errors.New("a schema change comes before any schema"))
	} else if s.Version != d.From {
		return nil, d.place.Damage(fmt.Errorf("a schema change is for version %d, but the schema is at %d", d.From, s.Version))
	}
	next := *s
	next.Version, next.Tables = d.To, make(map[int64]*yaobase.Table, len(s.Tables)+len(d.Add))
	maps.Copy(next.Tables, s.Tables)
	for _, id := range d.Drop {
		delete(next.Tables, id)
	}
	for _, t := range d.Add {
		next.Tables[t.ID], next.MaxTableID = t, max(next.MaxTableID, t.ID)
	}
	return &next, nil
}

func decodeDelta(payload []byte) (*Delta, error) {
	d := decoder{b: payload}
	if d.bool() {
		d.failf("a schema change asks for a refresh, and does not say what changed")
	}
	delta := &Delta{From: d.v64(), To: d.v64()}
	if delta.To < delta.From {
		d.failf("a schema change goes back from version %d to %d", delta.From, delta.To)
	}
	for n := d.count(); n > 0 && d.err == nil; n-- {
		delta.Drop = append(delta.Drop, d.v64())
	}
	for n := d.count(); n > 0 && d.err == nil; n-- {
		logged := d.definition()
		t := logged.Table
		t.Columns = slices.Clone(t.Columns)
		if err := settle(&t); err != nil {
			d.fail(err)
		}
		delta.Add, delta.logged = append(delta.Add, &t), append(delta.logged, logged)
	}
	return delta, d.finish()
}

func (d *decoder) definition() (t definition) {
	t.Name, t.Database = d.text(), d.text()
	skip(4, d.blob) // partitioning
	t.Compressor, t.Expiry = d.text(), d.text()
	d.blob() // comment
	t.ID, t.Kind = d.v64(), d.tableKind()
	skip(2, d.v32)  // storage, origin
	skip(2, d.bool) // bloom filter, update-only
	skip(2, d.v64)  // consistency, key split
	keyColumns := d.v32()
	d.v32()        // partition type
	d.v64()        // partition keys
	d.bool()       // rule changed
	skip(2, d.v64) // partition function and form
	d.v32()        // replicas
	t.MaxColumnID = d.columnID()
	skip(5, d.v64) // first version, three sizes, SSTable version
	t.SchemaVersion = d.v64()
	skip(2, d.v64) // the ids of the create-time and modify-time columns
	for n := d.count(); n > 0 && d.err == nil; n-- {
		c, position := d.definedColumn()
		t.Columns, t.keyPositions = append(t.Columns, c), append(t.keyPositions, position)
	}
	joined := map[int64]bool{}
	for n := d.count(); n > 0 && d.err == nil; n-- {
		var ids [4]int64 // left table and column, right table and column
		for i := range ids {
			d.blob()
			ids[i] = d.v64()
		}
		if ids[0] == t.ID {
			joined[ids[1]] = true
		}
	}
	for i := range t.Columns {
		c := &t.Columns[i]
		c.Joined = c.Joined || joined[int64(c.ID)]
	}
	t.IndexOf, t.IndexStatus = d.v64(), d.be32()
	if t.Kind == yaobase.KindView {
		t.ViewSQL = d.text()
		d.v32()  // check option
		d.bool() // updatable
	}
	if !t.findKey(int64(keyColumns)) {
		d.failf("the columns of table %d do not make up its key of %d", t.ID, keyColumns)
	}
	return t
}

func (d *decoder) definedColumn() (c yaobase.Column, keyPosition int64) {
	c.Name = d.text()
	text := d.text()
	d.blob() // new name
	c.ID = d.columnID()
	d.v64() // column group
	keyPosition, c.Joined = d.v64(), d.v64() > 0
	d.v64() // joined column
	c.Type, c.Size = d.columnType(), d.v64()
	if precision, scale := d.v64(), d.v64(); c.Type == yaobase.Decimal {
		d.setDecimal(&c, precision, scale)
	}
	c.Nullable = d.bool()
	if noDefault := d.bool(); !noDefault {
		c.Default = &text
	}
	skip(3, d.v64) // length in the key, created, modified
	return c, keyPosition
}

// findKey sets t.Key, and reports whether one column has each of its n positions.
func (t *definition) findKey(n int64) bool {
	if n < 0 || n > maxKey {
		return false
	}
	for position := range n {
		at := slices.Index(t.keyPositions, position+1)
		if at < 0 {
			return false
		}
		t.Key = append(t.Key, t.Columns[at].ID)
	}
	for i, position := range t.keyPositions {
		if position < 0 || position > n || position > 0 && t.Key[position-1] != t.Columns[i].ID {
			return false
		}
	}
	return true
}
