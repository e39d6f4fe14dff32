package yaobase

import "slices"

// Schema is the whole cluster's, at one place in a log. Neither it nor its tables
// change once they are built.
type Schema struct {
	Version int64  `json:"version"`
	App     string `json:"app"`
	// MaxTableID is the highest id that has been handed out.
	MaxTableID int64            `json:"max_table_id"`
	Tables     map[int64]*Table `json:"tables"`
}

// Kind is what a Table is. An index may call itself a table: see IndexOf.
type Kind int32

// The kinds.
const (
	KindTable Kind = 1
	KindIndex Kind = 2
	KindMeta  Kind = 3
	KindView  Kind = 4
)

// None is the id of no table.
const None = -1

// FirstUserTable is the lowest id that is not a system table's.
const FirstUserTable = 1000

// Table is a table, an index or a view.
type Table struct {
	ID int64 `json:"id"`
	// Database is empty for a system table. Name does not repeat it.
	Database string `json:"database"`
	Name     string `json:"name"`
	Kind     Kind   `json:"kind"`
	// IndexOf is the id of the table that this one indexes, or None.
	IndexOf     int64 `json:"index_of"`
	IndexStatus int32 `json:"index_status"`
	// MaxColumnID is the highest id that has been handed out.
	MaxColumnID   int32 `json:"max_column_id"`
	SchemaVersion int64 `json:"schema_version"`
	// Key holds the key's column ids, in the key's order.
	Key []int32 `json:"key"`
	// Columns are in order of id, each once.
	Columns    []Column `json:"columns"`
	Compressor string   `json:"compressor,omitempty"`
	// Expiry is the condition under which a merge removes rows.
	Expiry  string `json:"expiry,omitempty"`
	ViewSQL string `json:"view_sql,omitempty"`
}

// Column is one column of a table.
type Column struct {
	ID   int32  `json:"id"`
	Name string `json:"name"`
	Type Type   `json:"type"`
	// Size matters for a varchar. Precision and Scale are 0 but for a decimal.
	Size      int64 `json:"size,omitempty"`
	Precision uint8 `json:"precision,omitempty"`
	Scale     uint8 `json:"scale,omitempty"`
	Nullable  bool  `json:"nullable"`
	// Default is nil if there is none.
	Default *string `json:"default,omitempty"`
	// Joined means that its value is read from another table.
	Joined bool `json:"joined,omitempty"`
}

// HoldsRows reports whether t is a user's table, and no index or view.
func (t *Table) HoldsRows() bool {
	return t.ID >= FirstUserTable && t.Database != "" && t.IndexOf == None && t.Kind != KindView
}

// Column finds a column by id, or returns nil.
func (t *Table) Column(id int32) *Column {
	if at := slices.IndexFunc(t.Columns, func(c Column) bool { return c.ID == id }); at >= 0 {
		return &t.Columns[at]
	}
	return nil
}

// Derived reports whether the engine sets the column by itself, from the time of a
// transaction. The log does not have such a column, and SQL cannot write it.
func (c *Column) Derived() bool { return c.Type == CreateTime || c.Type == ModifyTime }
