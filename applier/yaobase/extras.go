package yaobase

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// extra is something that a tenant's table has and a standby's lacks. It is recorded before
// it is added, so that it can be taken off again.
type extra struct {
	Table string `json:"table"`
	// One of these is set: an index, or a column that is NOT NULL.
	Index  string `json:"index,omitempty"`
	Column string `json:"column,omitempty"`
}

type index struct {
	id   int64
	name string
	on   *table
	// These index the table's stored columns.
	key, storing []int
}

func newIndexes(catalog *schemas.Catalog, tables []*table) (indexes []index, err error) {
	for _, o := range catalog.Objects {
		at := slices.IndexFunc(tables, func(t *table) bool { return t.ID == o.Table })
		if o.Kind != yaobase.IndexKind || at < 0 {
			continue
		}
		var described yaobase.Table
		if json.Unmarshal([]byte(o.Definition), &described) != nil {
			return nil, fault.New(fault.Damage, "the catalog does not define index %q; run `tidemark check`", o.Name)
		}
		t := tables[at]
		x := index{id: described.ID, name: o.Name, on: t}
		stored := func(id int32) int {
			return slices.IndexFunc(t.stored, func(c *yaobase.Column) bool { return c.ID == id })
		}
		for _, id := range declaredKey(described.Key, t.Key) {
			x.key = append(x.key, stored(id))
		}
		for _, c := range described.Columns {
			if at := stored(c.ID); at >= 0 && !slices.Contains(described.Key, c.ID) {
				x.storing = append(x.storing, at)
			}
		}
		if t.values.Dialect.CheckIdent(x.name) != nil || len(x.key) == 0 || slices.Contains(x.key, -1) {
			return nil, fault.New(fault.Unsafe, "index %q of table %q cannot be made on this server, for its name or its columns; use the standby as it is", x.name, t.Name)
		}
		indexes = append(indexes, x)
	}
	return indexes, nil
}

// declaredKey leaves out what YaoBase appends to an index's key: the rest of its table's.
func declaredKey(key, tableKey []int32) []int32 {
	for n := 1; n < len(key); n++ {
		rest := slices.DeleteFunc(slices.Clone(tableKey), func(id int32) bool { return slices.Contains(key[:n], id) })
		if slices.Equal(key[n:], rest) {
			return key[:n]
		}
	}
	return key
}

func (s *server) hasIndex(ctx context.Context, database, table, name string) (bool, error) {
	if !s.yaoBase() {
		rows, err := s.Rows(ctx, "SELECT index_name FROM information_schema.statistics"+isTable(database, table))
		return slices.ContainsFunc(rows, func(r []string) bool { return r[0] == name }), err
	}
	entries, err := s.Entries(ctx, database)
	for _, e := range entries {
		if e.IndexOf != 0 && e.IndexOf == entries[table].ID && (&yaobase.Table{Name: e.Name}).IndexName() == name {
			return true, nil
		}
	}
	return false, err
}

func (s *server) addIndexes(ctx context.Context, name, job string, indexes []index) error {
	for _, x := range indexes {
		t := x.on
		if made, err := s.hasIndex(ctx, name, t.Name, x.name); err != nil {
			return err
		} else if made {
			continue
		}
		statement := "CREATE INDEX " + s.Dialect.Ident(x.name) + " ON " + t.ident + " (" + t.indexed(x.key) + ")"
		if s.yaoBase() && len(x.storing) > 0 {
			statement += " STORING (" + list(x.storing, t.name) + ")"
		}
		err := s.transact(ctx, name, s.newStep(job, extraStep, yaobase.Subject(x.id), asJSON(extra{Table: t.Name, Index: x.name})))
		if err == nil {
			err = s.Exec(ctx, statement)
		}
		if err != nil {
			return fmt.Errorf("make index %q: %w", x.name, err)
		}
	}
	return nil
}

// addRules gives columns their defaults, and on YaoBase their NOT NULL. What the server
// refuses is a note: the rows are what they were, and may never have obeyed.
func (s *server) addRules(ctx context.Context, name, job string, tables []*table) (notes []string, err error) {
	for _, t := range tables {
		for at, c := range t.stored {
			var rules []string
			if c.Default != nil {
				if literal, ok := t.defaultOf(c); ok {
					rules = append(rules, "SET DEFAULT "+literal)
				} else {
					notes = append(notes, fmt.Sprintf("the default of column %q of table %q is no plain value; set it by hand", c.Name, t.Name))
				}
			}
			if s.yaoBase() && !c.Nullable && !t.inKey(at) {
				rules = append(rules, "SET NOT NULL")
				if err := s.transact(ctx, name, s.newStep(job, extraStep, fmt.Sprint(t.ID, "/", c.ID), asJSON(extra{Table: t.Name, Column: c.Name}))); err != nil {
					return nil, err
				}
			}
			for _, rule := range rules {
				if err := s.define(ctx, name, "ALTER TABLE "+t.ident+" ALTER COLUMN "+t.name(at)+" "+rule); sqlserver.Code(err) != 0 {
					notes = append(notes, fmt.Sprintf("column %q of table %q did not take %s: %v", c.Name, t.Name, rule, err))
				} else if err != nil {
					return nil, err
				}
			}
		}
	}
	return notes, nil
}

// defaultOf makes a literal of a default, which a schema has as the server would show it.
func (t *table) defaultOf(c *yaobase.Column) (string, bool) {
	given := *c.Default
	if lower := strings.ToLower(given); c.Type == yaobase.Bool && (lower == "true" || lower == "false") {
		return lower, true
	}
	text, err := t.values.AppendText(nil, c, []byte(given), false)
	if err != nil {
		return "", false
	}
	literal, err := t.values.AppendLiteral(nil, c, string(text))
	return string(literal), err == nil
}

// strip takes off the indexes and each NOT NULL, which would hinder a replay. Defaults do not.
func (s *server) strip(ctx context.Context, name, job string) error {
	steps, err := s.steps(ctx, job, extraStep)
	if err != nil {
		return err
	}
	for _, detail := range steps {
		var x extra
		if json.Unmarshal([]byte(detail), &x) != nil {
			return fault.New(fault.Damage, "the record of the promotion of %q is damaged; drop its database by hand", name)
		}
		on := s.Dialect.Ident(name, x.Table)
		if x.Index == "" {
			// The server refuses if the column has gone since.
			if err = s.define(ctx, name, "ALTER TABLE "+on+" ALTER COLUMN "+s.Dialect.Ident(x.Column)+" DROP NOT NULL"); sqlserver.Code(err) != 0 {
				err = nil
			}
		} else if made, lookErr := s.hasIndex(ctx, name, x.Table, x.Index); made {
			err = s.define(ctx, name, "DROP INDEX "+s.Dialect.Ident(x.Index)+" ON "+on)
		} else {
			err = lookErr
		}
		if err != nil {
			return err
		}
	}
	return s.forgetSteps(ctx, name, job, extraStep)
}
