package cluster

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Announcement is a way for the log to hear of a change of schema.
type Announcement int

// The announcements. With Later the log hears nothing until the next snapshot or freeze.
const (
	ByDelta Announcement = iota
	BySnapshot
	Later
)

const (
	firstColumn             = 16
	truncations, sessions   = 18, 103
	indexReady, notAnyIndex = 1, 2
)

// Column makes a nullable column: a varchar of 255 bytes, a decimal(18,2), or any other.
func Column(name string, t yaobase.Type) yaobase.Column {
	c := yaobase.Column{Name: name, Type: t, Size: 8, Nullable: true}
	switch t {
	case yaobase.Varchar:
		c.Size = 255
	case yaobase.Decimal:
		c.Precision, c.Scale = 18, 2
	}
	return c
}

func newTable(id int64, database, name string, keyLength int, columns ...yaobase.Column) *yaobase.Table {
	t := &yaobase.Table{ID: id, Database: database, Name: name, Kind: yaobase.KindTable, IndexOf: yaobase.None, IndexStatus: notAnyIndex,
		MaxColumnID: firstColumn - 1, Compressor: "none"}
	for i, c := range columns {
		t.MaxColumnID++
		if c.ID = t.MaxColumnID; i < keyLength {
			t.Key, c.Nullable = append(t.Key, c.ID), false
		}
		t.Columns = append(t.Columns, c)
	}
	return t
}

func systemTables() map[int64]*yaobase.Table {
	const number, words = yaobase.Int, yaobase.Varchar
	return map[int64]*yaobase.Table{
		truncations: newTable(truncations, "", "__all_truncate_op", 2, Column("rs_trun_time", yaobase.Timestamp), Column("table_id", number),
			Column("table_name", words), Column("user_name", words), Column("info", words)),
		sessions: newTable(sessions, "", "__ts_session_info", 4, Column("start_time", number), Column("descriptor", number),
			Column("svr_ip", words), Column("svr_port", number), Column("trans_stat", yaobase.Bool)),
	}
}

// CreateTable returns the id of a new table, whose key is its first keyLength columns.
func (c *Cluster) CreateTable(database, name string, keyLength int, columns ...yaobase.Column) int64 {
	return c.Create(newTable(0, database, name, keyLength, columns...))
}

// Create creates a table like another, under a new id.
func (c *Cluster) Create(like *yaobase.Table) int64 {
	t := *like
	if t.ID, t.Compressor = c.model.schema.MaxTableID+1, c.options.Compressor; t.IndexOf == yaobase.None && t.Kind == yaobase.KindTable {
		c.model.rows[t.ID] = map[string]*row{}
	}
	c.redefine(nil, &t)
	return t.ID
}

// CreateIndex returns the id of a new index on a column outside the key.
func (c *Cluster) CreateIndex(table int64, name, column string) int64 {
	base := c.Table(table)
	index := newTable(0, base.Database, fmt.Sprintf("__%d__idx__%s", table, name), 0)
	index.IndexOf, index.IndexStatus, index.MaxColumnID = table, indexReady, 511
	index.Key = append([]int32{columnID(base, column)}, base.Key...)
	index.Columns = slices.DeleteFunc(slices.Clone(base.Columns), func(c yaobase.Column) bool { return !slices.Contains(index.Key, c.ID) })
	return c.Create(index)
}

// CreateView returns the id of a new view.
func (c *Cluster) CreateView(database, name, query string, columns ...yaobase.Column) int64 {
	view := newTable(0, database, name, 0, columns...)
	view.Kind, view.ViewSQL = yaobase.KindView, query
	return c.Create(view)
}

// Alter changes a copy of a table's definition. The rows stay as they are.
func (c *Cluster) Alter(table int64, edit func(*yaobase.Table)) {
	t := *c.Table(table)
	t.Key, t.Columns = slices.Clone(t.Key), slices.Clone(t.Columns)
	edit(&t)
	c.redefine([]int64{table}, &t)
}

// AddColumn adds a column, which is null in every row.
func (c *Cluster) AddColumn(table int64, column yaobase.Column) {
	c.Alter(table, func(t *yaobase.Table) {
		t.MaxColumnID++
		column.ID = t.MaxColumnID
		t.Columns = append(t.Columns, column)
	})
}

// DropColumn drops a column outside the key, after the indexes on it.
func (c *Cluster) DropColumn(table int64, name string) {
	id := columnID(c.Table(table), name)
	for _, index := range c.indexes(table) {
		if index.Key[0] == id {
			c.Drop(index.ID)
		}
	}
	c.Alter(table, func(t *yaobase.Table) {
		t.Columns = slices.DeleteFunc(t.Columns, func(c yaobase.Column) bool { return c.ID == id })
	})
}

// Rename renames a table within its database.
func (c *Cluster) Rename(table int64, name string) {
	c.Alter(table, func(t *yaobase.Table) { t.Name = name })
}

// Drop drops a view, an index, or a table with its indexes.
func (c *Cluster) Drop(id int64) {
	ids := []int64{c.Table(id).ID}
	for _, index := range c.indexes(id) {
		ids = append(ids, index.ID)
	}
	delete(c.model.rows, id)
	c.redefine(ids)
}

func (c *Cluster) redefine(drop []int64, add ...*yaobase.Table) {
	old := c.model.schema
	next := &yaobase.Schema{Version: old.Version + 1, App: App, MaxTableID: old.MaxTableID, Tables: maps.Clone(old.Tables)}
	for _, id := range drop {
		delete(next.Tables, id)
	}
	for _, t := range add {
		t.SchemaVersion, next.Tables[t.ID], next.MaxTableID = next.Version, t, max(next.MaxTableID, t.ID)
	}
	switch c.model.schema = next; {
	case c.Announce == Later:
	case c.Announce == ByDelta && c.announced == old.Version:
		c.write(logwriter.Delta(old.Version, next.Version, drop, add...))
		c.announced = next.Version
	default:
		c.Snapshot()
	}
}

// Snapshot logs the whole schema.
func (c *Cluster) Snapshot() {
	c.write(logwriter.Snapshot(c.model.schema, c.options.Log.PartSize)...)
	c.announced = c.model.schema.Version
}

func (c *Cluster) indexes(table int64) (indexes []*yaobase.Table) {
	for _, t := range c.model.schema.Tables {
		if t.IndexOf == table {
			indexes = append(indexes, t)
		}
	}
	slices.SortFunc(indexes, func(x, y *yaobase.Table) int { return int(x.ID - y.ID) })
	return indexes
}

func columnID(t *yaobase.Table, name string) int32 {
	for _, c := range t.Columns {
		if c.Name == name {
			return c.ID
		}
	}
	panic(fmt.Sprintf("simulated table %s has no column %s", t.Name, name))
}
