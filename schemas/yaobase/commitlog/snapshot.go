package commitlog

import (
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const (
	snapshotMagic  = 0x4353
	snapshotFormat = 8
	tableFormat    = 801
)

// snapshot is a full schema or a part of one, as the log has it: names have their
// database in front, and columns are apart from tables.
type snapshot struct {
	snapshotHead
	tableRange, columnRange [2]int64
	tables                  []yaobase.Table
	columns                 []tableColumn
}

// snapshotHead is what every part repeats.
type snapshotHead struct {
	version, maxTableID, columnTotal, tableTotal int64
	app                                          string
}

type tableColumn struct {
	table int64
	yaobase.Column
}

func decodeSnapshot(payload []byte) (*snapshot, error) {
	d := decoder{b: payload}
	if d.be32() != snapshotMagic {
		d.failf("a schema has a wrong magic number")
	}
	if format := d.v32(); format != snapshotFormat {
		d.failf("unknown schema format %d", format)
	}
	s := &snapshot{snapshotHead: snapshotHead{d.v64(), d.v64(), d.v64(), d.v64(), d.text()}}
	s.tableRange, s.columnRange = d.indexRange(s.tableTotal), d.indexRange(s.columnTotal)
	for n := d.bounded(s.tableRange[1] - s.tableRange[0]); n > 0 && d.err == nil; n-- {
		s.tables = append(s.tables, d.snapshotTable())
	}
	for n := d.bounded(s.columnRange[1] - s.columnRange[0]); n > 0 && d.err == nil; n-- {
		s.columns = append(s.columns, d.snapshotColumn())
	}
	return s, d.finish()
}

func (d *decoder) indexRange(total int64) [2]int64 {
	first, end := d.v64(), d.v64()
	if first < 0 || first > end || end > total {
		d.failf("part of a schema covers items %d to %d of %d", first, end, total)
	}
	return [2]int64{first, end}
}

func (d *decoder) snapshotTable() (t yaobase.Table) {
	t.ID, t.MaxColumnID = d.v64(), d.columnID()
	skip(2, d.v64) // key split, key length
	skip(2, d.v32) // block size, storage
	t.Name, t.Compressor = d.text(), d.text()
	skip(2, d.bool) // update-only, bloom filter
	for n := d.count(); n > 0 && d.err == nil; n-- {
		d.v64() // length
		t.Key = append(t.Key, d.columnID())
		skip(2, d.v32) // type, order
	}
	d.bool() // has a baseline
	t.Expiry = d.text()
	skip(2, d.v64) // expiry frequency, SSTable size
	d.bool()       // merge flag
	skip(6, d.v64) // settings for caches, scans and replicas
	if format := d.v64(); format != tableFormat {
		d.failf("unknown table format %d", format)
	}
	t.SchemaVersion = d.v64()
	d.v64() // reserved
	t.IndexOf, t.IndexStatus, t.Kind = d.v64(), d.be32(), yaobase.KindTable
	if len(t.Key) == 0 {
		t.Kind = d.tableKind()
	}
	if t.Kind == yaobase.KindView {
		d.v32()  // check option
		d.bool() // updatable
		t.ViewSQL = d.text()
	}
	if d.v64() != 0 {
		d.failf("table %d has extensions, whose meaning is unknown", t.ID)
	}
	return t
}

func (d *decoder) snapshotColumn() (c tableColumn) {
	d.bool() // maintained
	c.Nullable = d.bool()
	noDefault := d.bool()
	c.table = d.v64()
	d.v64() // column group
	c.ID, c.Size, c.Type, c.Name = d.columnID(), d.v64(), d.columnType(), d.text()
	if text := d.text(); !noDefault {
		c.Default = &text
	}
	d.value(new(yaobase.Value))
	if c.Type == yaobase.Decimal {
		d.setDecimal(&c.Column, int64(d.u8()), int64(d.u8()))
	}
	c.Joined = d.v64() > 0
	d.v64()                // joined column
	skip(d.count(), d.v64) // join offsets
	return c
}

func (s *snapshot) opens() bool    { return s.tableRange[0] == 0 && s.columnRange[0] == 0 }
func (s *snapshot) complete() bool { return s.tableRange[1] == s.tableTotal }

func (s *snapshot) extend(part *snapshot) error {
	if part.snapshotHead != s.snapshotHead || part.tableRange[0] != s.tableRange[1] || part.columnRange[0] != s.columnRange[1] {
		return errors.New("part of a schema does not continue the part before it")
	}
	s.tableRange[1], s.columnRange[1] = part.tableRange[1], part.columnRange[1]
	s.tables, s.columns = append(s.tables, part.tables...), append(s.columns, part.columns...)
	return nil
}

// schema builds the schema of a complete snapshot.
func (s *snapshot) schema() (*yaobase.Schema, error) {
	if s.columnRange[1] != s.columnTotal {
		return nil, fmt.Errorf("a schema ends with %d of its %d columns", s.columnRange[1], s.columnTotal)
	}
	tables := make(map[int64]*yaobase.Table, len(s.tables))
	for _, t := range s.tables {
		if tables[t.ID] != nil {
			return nil, fmt.Errorf("a schema has table %d twice", t.ID)
		}
		tables[t.ID] = &t
	}
	for _, c := range s.columns {
		t := tables[c.table]
		if t == nil {
			return nil, fmt.Errorf("a schema has a column of table %d, but not the table", c.table)
		}
		t.Columns = append(t.Columns, c.Column)
	}
	for i := range s.tables {
		if err := settle(tables[s.tables[i].ID]); err != nil {
			return nil, err
		}
	}
	return &yaobase.Schema{Version: s.version, App: s.app, MaxTableID: s.maxTableID, Tables: tables}, nil
}
