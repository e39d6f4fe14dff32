package yaobase

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// shape is a table as the server's catalog has it.
type shape struct {
	columns map[string]foundColumn
	key     []string
}

type foundColumn struct {
	// id is 0 on MySQL.
	id      int32
	sqlType string
}

func (s *server) describe(ctx context.Context, database string, e sqlserver.Entry) (shape, error) {
	if !s.yaoBase() {
		return s.describeMySQL(ctx, database, e.Name)
	}
	rows, err := s.Rows(ctx, fmt.Sprint("SELECT column_name, column_id, rowkey_id, data_type, data_length, data_precision, data_scale FROM __all_all_column WHERE table_id = ", e.ID))
	found, keyed := shape{columns: map[string]foundColumn{}}, map[int64]string{}
	for _, r := range rows {
		number := func(i int) int64 { return sqlserver.Number(r[i]) }
		c := yaobase.Column{Type: yaobase.Type(number(3)), Size: number(4), Precision: uint8(number(5)), Scale: uint8(number(6))}
		if found.columns[r[0]] = (foundColumn{id: int32(number(1)), sqlType: yaoBaseType(&c)}); number(2) > 0 {
			keyed[number(2)] = r[0]
		}
	}
	for _, position := range slices.Sorted(maps.Keys(keyed)) {
		found.key = append(found.key, keyed[position])
	}
	return found, err
}

func isTable(database, table string) string {
	return " WHERE table_schema = " + sqlserver.Literal(database) + " AND table_name = " + sqlserver.Literal(table)
}

func (s *server) describeMySQL(ctx context.Context, database, table string) (shape, error) {
	found := shape{columns: map[string]foundColumn{}}
	rows, err := s.Rows(ctx, "SELECT column_name, column_type FROM information_schema.columns"+isTable(database, table))
	if err != nil {
		return found, err
	}
	for _, r := range rows {
		// MariaDB shows the width in which a whole number is displayed.
		if name, width, ok := strings.Cut(r[1], "("); ok && strings.HasSuffix(name, "int") {
			_, rest, _ := strings.Cut(width, ")")
			r[1] = name + rest
		}
		found.columns[r[0]] = foundColumn{sqlType: r[1]}
	}
	rows, err = s.Rows(ctx, "SELECT column_name FROM information_schema.statistics"+isTable(database, table)+" AND index_name IN ('PRIMARY', '"+lookupIndex+"') ORDER BY seq_in_index")
	for _, r := range rows {
		found.key = append(found.key, r[0])
	}
	return found, err
}

// CheckSchema leaves out indexes, defaults and NOT NULL, which promotion adds.
func (b *standby) CheckSchema(ctx context.Context) (problems []string, err error) {
	entries, err := b.server.Entries(ctx, b.name)
	if err != nil {
		return nil, err
	}
	for _, t := range b.tables {
		e, exists := entries[t.Name]
		if delete(entries, t.Name); !exists || e.View {
			problems = append(problems, fmt.Sprintf("table %q is missing", t.Name))
			continue
		}
		found, err := b.server.describe(ctx, b.name, e)
		if err != nil {
			return nil, err
		}
		problems = append(problems, t.differences(found)...)
	}
	for name, e := range entries {
		if e.IndexOf == 0 && (name != yaobase.StandbyMarker || !b.server.yaoBase()) {
			problems = append(problems, fmt.Sprintf("table %q should not be there", name))
		}
	}
	slices.Sort(problems)
	return problems, nil
}

func (t *table) differences(found shape) (problems []string) {
	wanted := map[string]string{}
	columns, placeholders := t.layout()
	for _, c := range columns {
		if !slices.Contains(placeholders, c.Name) {
			wanted[c.Name] = t.sqlType(c)
		}
	}
	if t.longKey() {
		wanted[t.hashColumn()] = "binary(32)"
	}
	for name, sqlType := range wanted {
		if c, exists := found.columns[name]; !exists {
			problems = append(problems, fmt.Sprintf("column %q of table %q is missing", name, t.Name))
		} else if c.sqlType != sqlType {
			problems = append(problems, fmt.Sprintf("column %q of table %q is %s, and should be %s", name, t.Name, c.sqlType, sqlType))
		}
	}
	for name := range found.columns {
		if wanted[name] == "" {
			problems = append(problems, fmt.Sprintf("column %q of table %q should not be there", name, t.Name))
		}
	}
	if !slices.EqualFunc(found.key, t.key, func(name string, at int) bool { return name == t.stored[at].Name }) {
		problems = append(problems, fmt.Sprintf("table %q does not have the key (%s)", t.Name, list(t.key, t.name)))
	}
	return problems
}
