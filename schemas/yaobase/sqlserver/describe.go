package sqlserver

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Describe returns what only a SqlServer knows of a database and its tables, as they are
// now: what SHOW CREATE says, and the grants, whose Definition is a list of Grant in JSON.
// The database's own grants are there even if there are none, to show that it was asked.
// Whatever the server lacks gives nothing.
func Describe(ctx context.Context, url, database string, tables []*yaobase.Table) (objects []schemas.Object, err error) {
	s, err := Connect(ctx, url)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	if _, found, err := s.Database(ctx, database); err != nil || !found {
		return nil, err
	}
	entries, err := s.Entries(ctx, database)
	if err != nil {
		return nil, err
	}
	grants, err := s.Grants(ctx, database)
	if err != nil {
		return nil, err
	}
	add := func(kind string, stage schemas.Stage, table int64, name, definition string) {
		id := kind + "/" + yaobase.Subject(table)
		objects = append(objects, schemas.Object{ID: id, Subject: id, Kind: kind, Name: name, Stage: stage, Rank: 2, Table: table, Definition: definition, Unlogged: true})
	}
	addGrants := func(table int64, name, on string) {
		own := slices.DeleteFunc(append([]Grant{}, grants...), func(g Grant) bool { return g.Table != on })
		if len(own) > 0 || table == 0 {
			definition, _ := json.Marshal(own) // Nothing in it can fail to encode.
			add(schemas.GrantsKind, schemas.StagePromote, table, name, string(definition))
		}
	}
	addGrants(0, database, "")
	for _, t := range tables {
		e, found := entries[t.Name]
		if !found || t.IndexOf != yaobase.None {
			continue
		}
		statement, err := s.showCreate(ctx, database, e, entries)
		if err != nil {
			return nil, err
		}
		add(yaobase.StatementKind, schemas.StageNote, t.ID, t.Name, statement)
		addGrants(t.ID, t.Name, t.Name)
	}
	return objects, nil
}

func (s Session) showCreate(ctx context.Context, database string, e Entry, all map[string]Entry) (string, error) {
	queries := []string{"SHOW CREATE TABLE "}
	if e.View {
		queries[0] = "SHOW CREATE VIEW "
	}
	for _, other := range all {
		if other.IndexOf != 0 && other.IndexOf == e.ID {
			queries = append(queries, "SHOW CREATE INDEX ON ")
			break
		}
	}
	var statements []string
	for _, query := range queries {
		rows, err := s.Rows(ctx, query+s.Dialect.Ident(database, e.Name))
		if err != nil {
			return "", err
		}
		for _, r := range rows {
			// The columns differ from one statement and server to the next.
			at := slices.IndexFunc(r[min(1, len(r)-1):], func(v string) bool { return strings.HasPrefix(strings.ToUpper(v), "CREATE ") })
			statements = append(statements, r[min(1, len(r)-1)+max(at, 0)])
		}
	}
	return strings.Join(statements, "\n"), nil
}

// SavedGrants returns the grants that Describe put in a catalog, on the tables that it still
// has and under their present names. Without any, saved says whether that is known.
func SavedGrants(c *schemas.Catalog) (grants []Grant, saved bool, err error) {
	for _, o := range c.Objects {
		if o.Kind != schemas.GrantsKind {
			continue
		}
		var own []Grant
		if json.Unmarshal([]byte(o.Definition), &own) != nil {
			return nil, false, fault.New(fault.Damage, "the catalog's grants on %q are malformed; run `tidemark check`", o.Name)
		}
		saved = true
		at := slices.IndexFunc(c.Tables, func(t schemas.Table) bool { return t.ID == o.Table })
		for _, g := range own {
			if at >= 0 {
				g.Table = c.Tables[at].Name
			}
			if at >= 0 || o.Table == 0 {
				grants = append(grants, g)
			}
		}
	}
	return grants, saved, nil
}
