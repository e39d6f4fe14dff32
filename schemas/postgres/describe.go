package postgres

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
)

//go:embed describe.sql
var describeSQL string

// Description is a schema as the system catalogs have it.
type Description struct {
	schemas.Catalog
	// Strays are partitions of the schema's tables that lie outside it.
	Strays []string
}

// Describe reads a schema's description in tx, and leaves search_path pinned.
// Definitions name the schema's own objects without the schema.
func Describe(ctx context.Context, tx pgx.Tx, schema string) (*Description, error) {
	var oid uint32
	if err := tx.QueryRow(ctx, "SELECT oid FROM pg_catalog.pg_namespace WHERE nspname = $1", schema).Scan(&oid); err != nil {
		return nil, fmt.Errorf("find schema %q: %w", schema, Explain(err))
	}
	// The query is parsed before the tenant's schema is on the path, so nothing
	// there can stand in for a function that it calls. It runs after, which is what
	// makes the server print names without the schema.
	query := strings.ReplaceAll(describeSQL, ":schema", strconv.FormatUint(uint64(oid), 10)+"::oid")
	var data []byte
	_, err := tx.Exec(ctx, "SET LOCAL search_path = pg_catalog; DECLARE description NO SCROLL CURSOR FOR "+query+"; SET LOCAL search_path = "+Ident(schema))
	if err == nil {
		err = tx.QueryRow(ctx, "FETCH description").Scan(&data)
	}
	if err == nil {
		_, err = tx.Exec(ctx, "CLOSE description; SET LOCAL search_path = pg_catalog")
	}
	if err != nil {
		return nil, fmt.Errorf("describe schema %q: %w", schema, Explain(err))
	}
	return parseDescription(schema, data)
}

func parseDescription(schema string, data []byte) (*Description, error) {
	var raw struct {
		Tables []struct {
			schemas.Table
			Columns []struct {
				schemas.Column
				TypeOID      uint32 `json:"type_oid"`
				TypeModifier int32  `json:"type_modifier"`
			} `json:"columns"`
		}
		Objects                   []schemas.Object
		Omitted, Strays, Shadowed []string
		Prefix                    string
	}
	if err := json.Unmarshal(data, &raw); err != nil {
		return nil, fmt.Errorf("read the description of schema %q: %w", schema, err)
	}
	d := &Description{Strays: raw.Strays, Catalog: schemas.Catalog{Engine: Engine, Tenant: schema, Objects: raw.Objects, Omitted: raw.Omitted}}
	unqualify := unqualifier(raw.Prefix, raw.Shadowed)
	for i := range d.Objects {
		o := &d.Objects[i]
		o.Name, o.Definition = strings.ReplaceAll(unqualify(o.Name), ownSchema, ""), unqualify(o.Definition)
	}
	for _, t := range raw.Tables {
		var layout Layout
		for _, c := range t.Columns {
			if !c.Unlogged {
				layout = layout.With(c.Name, c.TypeOID, c.TypeModifier)
			}
			c.Type = unqualify(c.Type)
			t.Table.Columns = append(t.Table.Columns, c.Column)
		}
		t.Layout = int32(layout)
		d.Tables = append(d.Tables, t.Table)
	}
	return d, nil
}

// ownSchema stands in a definition where the schema's own name cannot be left
// out. No SQL text holds a NUL.
const ownSchema = "\x00."

// Qualify makes a definition or a column's type ready to run in a schema, with
// that schema as the search_path.
func Qualify(definition, schema string) string {
	return strings.ReplaceAll(definition, ownSchema, Ident(schema)+".")
}

// unqualifier handles the tenant's objects that pg_catalog hides, such as a type
// called path. The server prints those with the tenant's name, which in a standby
// would mean the live tenant's object.
func unqualifier(prefix string, shadowed []string) func(string) string {
	if len(shadowed) == 0 {
		return func(s string) string { return s }
	}
	const name = `(?:"(?:[^"]|"")*"|[\w$]+)`
	tokens := regexp.MustCompile(`(?s)\$function\$.*?\$function\$|\$procedure\$.*?\$procedure\$|'(?:[^']|'')*'|` + name + `(?:\.` + name + `)?`)
	hidden := map[string]string{}
	for _, n := range shadowed {
		hidden[prefix+n] = ownSchema + n
	}
	return func(s string) string {
		return tokens.ReplaceAllStringFunc(s, func(token string) string {
			if own, ok := hidden[token]; ok {
				return own
			}
			return token
		})
	}
}
