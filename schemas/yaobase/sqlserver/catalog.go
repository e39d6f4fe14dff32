package sqlserver

import (
	"context"
	"strconv"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Database returns a database's id, and whether it exists. MySQL's have no ids, and give 0.
func (s Session) Database(ctx context.Context, name string) (id int64, found bool, err error) {
	query := "SELECT db_id FROM __all_database WHERE db_name = "
	if s.Dialect == MySQL {
		query = "SELECT 0 FROM information_schema.schemata WHERE schema_name = "
	}
	rows, err := s.Rows(ctx, query+Literal(name))
	if err != nil || len(rows) == 0 {
		return 0, false, err
	}
	return Number(rows[0][0]), true, nil
}

// Number reads a number of a server's catalog, where a null counts as 0.
func Number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return n
}

// Entry is a table, a view or one of YaoBase's indexes, as a server lists it.
type Entry struct {
	Name string
	View bool
	// Only YaoBase has these. IndexOf is 0 but for an index.
	ID, Version, IndexOf int64
	// Only MySQL has this.
	Comment string
}

// Entries lists what a database holds now, by name.
func (s Session) Entries(ctx context.Context, database string) (map[string]Entry, error) {
	query := "SELECT table_name, table_type, table_id, schema_version, data_table_id FROM __first_tablet_entry WHERE db_name = "
	if s.Dialect == MySQL {
		query = "SELECT table_name, table_type, table_comment FROM information_schema.tables WHERE table_schema = "
	}
	rows, err := s.Rows(ctx, query+Literal(database))
	entries := make(map[string]Entry, len(rows))
	for _, r := range rows {
		if s.Dialect == MySQL {
			entries[r[0]] = Entry{Name: r[0], View: r[1] == "VIEW", Comment: r[2]}
		} else {
			entries[r[0]] = Entry{Name: r[0], View: Number(r[1]) == int64(yaobase.KindView), ID: Number(r[2]), Version: Number(r[3]), IndexOf: max(0, Number(r[4]))}
		}
	}
	return entries, err
}
