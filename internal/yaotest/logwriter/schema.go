package logwriter

import (
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// What yaobase.Table does not carry gets the values that YaoBase's samples have.
const (
	blockSize   = 16 << 10
	tabletSize  = 256 << 20
	partSize    = 1_940_000
	joinedTable = yaobase.FirstUserTable // any other table would do
)

// Snapshot returns a full schema, in parts of about size bytes or, with 0, of a
// server's size. A server gives each its own batch.
func Snapshot(s *yaobase.Schema, size int) (records []Record) {
	for _, part := range snapshotParts(s, size) {
		records = append(records, Record{CmdSnapshotPart, part})
	}
	records[0].Command = CmdSnapshot
	return records
}

func snapshotParts(s *yaobase.Schema, size int) (parts []fields) {
	if size == 0 {
		size = partSize
	}
	var totalColumns int64
	for _, t := range s.Tables {
		totalColumns += int64(len(t.Columns))
	}
	var tables, columns fields
	var firstTable, endTable, firstColumn, endColumn int64
	flush := func() {
		head := fields(nil).be32(0x4353).v32(8).v64(s.Version, s.MaxTableID, totalColumns, int64(len(s.Tables))).text(s.App)
		parts = append(parts, head.v64(firstTable, endTable, firstColumn, endColumn).raw(tables...).raw(columns...))
		tables, columns, firstTable, firstColumn = nil, nil, endTable, endColumn
	}
	for _, id := range slices.Sorted(maps.Keys(s.Tables)) {
		t := s.Tables[id]
		table, itsColumns := snapshotTable(t), snapshotColumns(t)
		if len(tables) > 0 && len(tables)+len(columns)+len(table)+len(itsColumns) > size {
			flush()
		}
		tables, columns = tables.raw(table...), columns.raw(itsColumns...)
		endTable, endColumn = endTable+1, endColumn+int64(len(t.Columns))
	}
	flush()
	return parts
}

func snapshotTable(t *yaobase.Table) fields {
	name, length, order, replicas := t.Database+"."+t.Name, keyLength(t), int32(0), int64(3)
	if t.Database == "" {
		name, length, order, replicas = t.Name, 64, 1, 6
	}
	f := fields(nil).v64(t.ID, int64(t.MaxColumnID), 0, length).v32(blockSize, 1).text(name, t.Compressor)
	f = f.bool(false, false).v64(int64(len(t.Key)))
	for _, id := range t.Key {
		c := t.Column(id)
		f = f.v64(c.Size, int64(id)).v32(int32(c.Type), order)
	}
	f = f.bool(false).text(t.Expiry).v64(1, tabletSize).bool(true).v64(0, 0, 0, 0, 2, replicas)
	f = f.v64(801, t.SchemaVersion, 0, t.IndexOf).be32(t.IndexStatus)
	if len(t.Key) == 0 {
		if f = f.v32(int32(t.Kind)); t.Kind == yaobase.KindView {
			f = f.v32(0).bool(true).text(t.ViewSQL)
		}
	}
	return f.v64(0)
}

func snapshotColumns(t *yaobase.Table) (f fields) {
	for _, c := range t.Columns {
		f = f.bool(true, c.Nullable, c.Default == nil).v64(t.ID, 0, int64(c.ID), c.Size).v32(int32(c.Type))
		if f = f.text(c.Name, defaultText(c)).value(yaobase.Value{}); c.Type == yaobase.Decimal {
			f = f.raw(c.Precision, c.Scale)
		}
		f = f.join(c).v64(0)
	}
	return f
}

// Delta returns a change of schema. To alter a table, drop and add it.
func Delta(from, to int64, drop []int64, add ...*yaobase.Table) Record {
	f := fields(nil).bool(false).v64(from, to, int64(len(drop))).v64(drop...).v64(int64(len(add)))
	for _, t := range add {
		f = f.definition(t)
	}
	return Record{CmdDelta, f}
}

func (f fields) definition(t *yaobase.Table) fields {
	f = f.text(t.Name, t.Database, "", "", "", "", t.Compressor, t.Expiry, "").v64(t.ID).v32(int32(t.Kind), 1, 2)
	f = f.bool(false, false).v64(0, 0).v32(int32(len(t.Key)), 3).v64(0).bool(false).v64(6, 0).v32(3)
	f = f.v64(int64(t.MaxColumnID), 2, blockSize, tabletSize, keyLength(t), 2, t.SchemaVersion, 2, 3, int64(len(t.Columns)))
	for _, c := range t.Columns {
		position, length := int64(slices.Index(t.Key, c.ID)+1), int64(0)
		if position > 0 {
			length = c.Size
		}
		f = f.text(c.Name, defaultText(c), "").v64(int64(c.ID), 0, position).join(c).v32(int32(c.Type))
		f = f.v64(c.Size, int64(c.Precision), int64(c.Scale)).bool(c.Nullable, c.Default == nil).v64(length, 0, 0)
	}
	if f = f.v64(0, t.IndexOf).be32(t.IndexStatus); t.Kind == yaobase.KindView {
		f = f.text(t.ViewSQL).v32(0).bool(true)
	}
	return f
}

func (f fields) join(c yaobase.Column) fields {
	if c.Joined {
		return f.v64(joinedTable, int64(c.ID))
	}
	return f.v64(yaobase.None, yaobase.None)
}

func keyLength(t *yaobase.Table) (n int64) {
	for _, id := range t.Key {
		n += t.Column(id).Size
	}
	return n
}

func defaultText(c yaobase.Column) string {
	if c.Default == nil {
		return ""
	}
	return *c.Default
}
