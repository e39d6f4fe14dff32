package standin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/grammar"
)

// What only YaoBase knows of a database, a table or a column is in its comment, and so comes
// and goes with it. What was made behind the stand-in's back gets an id from its name.
const (
	firstID = 50_000 // above those of the samples

	databases = `SELECT BINARY schema_name db_name, IF(schema_comment = '', CRC32(schema_name), CAST(schema_comment AS SIGNED)) db_id FROM information_schema.schemata`
	tables    = `SELECT table_schema, table_name, table_type,
		IF(table_comment RLIKE '^[0-9]+$', CAST(table_comment AS SIGNED), CRC32(CONCAT(table_schema, '.', table_name))) table_id
		FROM information_schema.tables WHERE table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')`
)

// flags makes YaoBase's columns of privileges from a test for each of MariaDB's.
// References stands for REPLACE.
func flags(test string) string {
	columns := "0 priv_all"
	for _, name := range strings.Fields("alter create delete drop grant_option insert update select replace") {
		columns += ", " + fmt.Sprintf(test, strings.NewReplacer("grant_option", "grant", "replace", "references").Replace(name)) + " priv_" + name
	}
	return columns
}

// systemTable returns a subquery for a system table. last is the query's last token, which
// for __first_tablet_entry may be the database, and then spares a look at all the others.
func systemTable(name string, last grammar.Token) string {
	var query string
	switch name {
	case "__all_database":
		query = databases
	case "__first_tablet_entry":
		only := ""
		if last.Kind == grammar.String {
			only = " AND table_schema = " + quoteString(last.Text)
		}
		query = fmt.Sprintf(`SELECT BINARY table_schema db_name, BINARY table_name table_name, IF(table_type = 'VIEW', 4, 1) table_type, table_id, 7 schema_version, -1 data_table_id FROM (%[1]s%[2]s) t
			UNION ALL SELECT BINARY t.table_schema, BINARY CONCAT('__', table_id, '__idx__', index_name), 1, CRC32(CONCAT(table_id, index_name)), 7, table_id
			FROM (%[1]s%[2]s) t JOIN (SELECT * FROM information_schema.statistics WHERE index_name <> 'PRIMARY' AND seq_in_index = 1%[2]s) i USING (table_schema, table_name)`, tables, only)
	case "__all_all_column":
		query = "SELECT table_id, column_name"
		for i, column := range strings.Fields("column_id rowkey_id data_type data_length data_precision data_scale") {
			query += fmt.Sprintf(", JSON_VALUE(column_comment, '$[%d]') %s", i, column)
		}
		query += " FROM (" + tables + ") t JOIN (SELECT * FROM information_schema.columns WHERE table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')) c USING (table_schema, table_name)"
	case "__all_user":
		query = "SELECT CRC32(user) user_id, BINARY user user_name FROM mysql.user WHERE host = '%'"
	case "__all_database_privilege":
		query = "SELECT CRC32(user) user_id, db_id, " + flags("%s_priv = 'Y'") + " FROM mysql.db JOIN (" + databases + ") d ON db_name = db"
	case "__all_table_privilege":
		query = "SELECT CRC32(user) user_id, db_id, table_id, " + flags("FIND_IN_SET('%s', table_priv) > 0") +
			" FROM mysql.tables_priv p JOIN (" + databases + ") d ON db_name = db JOIN (" + tables + ") t ON (BINARY table_schema, BINARY t.table_name) = (db, p.table_name)"
	default:
		return name
	}
	return "(" + query + ") " + name
}

// SetTableID points a table's name at another id, as the end of a bypass load does. The
// table keeps its rows.
func (s *Server) SetTableID(t testing.TB, database, table string, id int64) {
	t.Helper()
	s.maria.Exec(t, fmt.Sprintf("ALTER TABLE %s.%s COMMENT '%d'", quoteName(database), quoteName(table), id))
}
