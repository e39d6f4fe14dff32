package yaobase

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// The kinds of object in a catalog. The Definition of a table, an index or a view is
// its Table in JSON. Statements and grants come from the SqlServer.
const (
	TableKind     = "table"
	IndexKind     = "index"
	ViewKind      = "view"
	StatementKind = "statement" // what SHOW CREATE said, kept for people
)

// A standby's database has a table of this name, so that the tap does not take it for
// a tenant. The database Bookkeeping is Tidemark's own.
const (
	StandbyMarker = "tidemark_standby"
	Bookkeeping   = "tidemark"
)

// MaxDatabaseName is the most bytes that a database's name can have.
const MaxDatabaseName = 15

// StandbyName is <tenant>_restore_<n>, with as much of the tenant's name as fits, and an
// underscore for any byte of it that would need quoting.
func StandbyName(tenant string, n int) string {
	suffix := "_restore_" + strconv.Itoa(n)
	name := []byte(tenant[:min(len(tenant), MaxDatabaseName-len(suffix))])
	for i, c := range name {
		if lower := c | 0x20; (lower < 'a' || lower > 'z') && (c < '0' || c > '9') {
			name[i] = '_'
		}
	}
	return string(name) + suffix
}

// Subject is what the table with that id is described under.
func Subject(id int64) string { return strconv.FormatInt(id, 10) }

// Describe gives a table, an index or a view as a catalog has it. Only the first has rows.
func Describe(t *Table) (*schemas.Table, []schemas.Object) {
	// What a snapshot and a delta may give differently, or does not shape rows, is left out.
	plain := *t
	plain.IndexStatus, plain.Columns = 0, slices.Clone(t.Columns)
	for i := range plain.Columns {
		if c := &plain.Columns[i]; c.Type != Varchar {
			c.Size = 0
		}
	}
	definition, _ := json.Marshal(&plain) // Nothing in it can fail to encode.
	o := schemas.Object{ID: Subject(t.ID), Subject: Subject(t.ID), Name: t.Name, Definition: string(definition)}
	switch {
	case t.IndexOf != None:
		o.Kind, o.Stage, o.Rank, o.Name, o.Table = IndexKind, schemas.StagePromote, 1, t.IndexName(), t.IndexOf
		return nil, []schemas.Object{o}
	case t.Kind == KindView:
		o.Kind, o.Stage = ViewKind, schemas.StageOmitted
		return nil, []schemas.Object{o}
	}
	o.Kind, o.Stage, o.Table = TableKind, schemas.StageDefine, t.ID
	objects := []schemas.Object{o}
	table := &schemas.Table{ID: t.ID, Subject: o.Subject, Schema: t.Database, Name: t.Name, Key: t.Key, Blind: true}
	for _, c := range t.Columns {
		table.Columns = append(table.Columns, schemas.Column{
			ID: c.ID, Name: c.Name, Type: c.typeName(), Generated: c.Derived(), Unlogged: c.Derived(), Arithmetic: c.arithmetic(),
		})
	}
	for i, what := range t.Uncovered() {
		objects = append(objects, schemas.Object{ID: fmt.Sprintf("%s/%d", o.ID, i), Subject: o.Subject, Kind: "in table", Name: t.Name + ": " + what, Stage: schemas.StageOmitted})
	}
	return table, objects
}

// Uncovered names what a table's history does not hold.
func (t *Table) Uncovered() (what []string) {
	for _, c := range t.Columns {
		if c.Derived() {
			what = append(what, fmt.Sprintf("the values of %s column %s", c.Type, c.Name))
		} else if c.Joined {
			what = append(what, fmt.Sprintf("the values that column %s takes from another table", c.Name))
		}
	}
	if t.Expiry != "" {
		what = append(what, "the expiry of rows, which stay in a restore until the next baseline")
	}
	return what
}

// IndexName is the name that an index was given.
func (t *Table) IndexName() string {
	if _, name, ok := strings.Cut(t.Name, "__idx__"); ok {
		return name
	}
	return t.Name
}

// Defined returns the table, index or view that a catalog has under an id.
func Defined(c *schemas.Catalog, id int64) (*Table, error) {
	at := slices.IndexFunc(c.Objects, func(o schemas.Object) bool { return o.ID == Subject(id) })
	var t Table
	if at < 0 || json.Unmarshal([]byte(c.Objects[at].Definition), &t) != nil {
		return nil, fault.New(fault.Damage, "the catalog does not define table %d; run `tidemark check`", id)
	}
	return &t, nil
}

func (c *Column) typeName() string {
	switch c.Type {
	case Varchar:
		return fmt.Sprintf("varchar(%d)", c.Size)
	case Decimal:
		return fmt.Sprintf("decimal(%d,%d)", c.Precision, c.Scale)
	}
	return c.Type.String()
}

func (c *Column) arithmetic() schemas.Arithmetic {
	switch c.Type {
	case Int:
		return schemas.AddInt64
	case Int32:
		return schemas.AddInt32
	case Float:
		return schemas.AddFloat32
	case Double:
		return schemas.AddFloat64
	case DateTime, Timestamp, Date:
		return schemas.AddInstant
	case Time:
		return schemas.AddSpan
	}
	return ""
}
