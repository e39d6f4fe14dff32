package postgres

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas"
)

// DescribeSQL is the query behind every description, a baseline's and the event
// trigger's alike.
//
//go:embed describe.sql
var DescribeSQL string

// MembersSQL lists the subjects, as class and id, of the schemas whose OIDs are
// in $1. pg_depend is the one catalog that is indexed by schema.
const MembersSQL = `
	WITH direct (class, id) AS (
		SELECT classid, objid FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = ANY ($1) AND deptype = 'n')
	SELECT class, id FROM direct
	UNION SELECT class, i.indexrelid FROM direct JOIN pg_index i ON i.indrelid = id WHERE class = 'pg_class'::regclass
	UNION SELECT 'pg_namespace'::regclass::oid, unnest($1)`

// Describe reads the tables and objects of some schemas.
func Describe(ctx context.Context, q Querier, names ...string) (*schemas.Catalog, error) {
	var oids, classes, ids []uint32
	var data []byte
	err := q.QueryRow(ctx, "SELECT ARRAY(SELECT oid FROM pg_namespace WHERE nspname = ANY ($1))", names).Scan(&oids)
	if err == nil {
		err = q.QueryRow(ctx, "SELECT array_agg(class), array_agg(id) FROM ("+MembersSQL+") m", oids).Scan(&classes, &ids)
	}
	if err == nil {
		err = q.QueryRow(ctx, DescribeSQL, classes, ids).Scan(&data)
	}
	if err != nil {
		return nil, fmt.Errorf("describe %q: %w", names, Explain(err))
	}
	c := &schemas.Catalog{Engine: Engine}
	c.Tables, c.Objects, err = ParseDescription(data)
	return c, err
}

// ParseDescription reads the result of DescribeSQL.
func ParseDescription(data []byte) (tables []schemas.Table, objects []schemas.Object, err error) {
	var raw struct {
		Tables []struct {
			schemas.Table
			Columns []struct {
				schemas.Column
				TypeOID      uint32 `json:"type_oid"`
				TypeModifier int32  `json:"type_modifier"`
			} `json:"columns"`
		}
		Objects []schemas.Object
	}
	if err := json.Unmarshal(data, &raw); err != nil {
		return nil, nil, fmt.Errorf("read a schema's description: %w", err)
	}
	for _, t := range raw.Tables {
		var layout Layout
		for _, c := range t.Columns {
			if !c.Unlogged {
				layout = layout.With(c.Name, c.TypeOID, c.TypeModifier)
			}
			t.Table.Columns = append(t.Table.Columns, c.Column)
		}
		t.Layout = int32(layout)
		tables = append(tables, t.Table)
	}
	return tables, raw.Objects, nil
}

// The kinds of object that Go code has to tell from the rest.
const (
	SequenceKind  = "sequence" // an identity column's included; its State is a Sequence
	ContentsKind  = "contents" // the refresh that fills a materialized view
	ExtensionKind = "extension"
	PartitionKind = "partition"
	SchemaKind    = "schema"
	BodyKind      = "body" // of a routine that names its schema
)
