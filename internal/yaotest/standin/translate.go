package standin

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/grammar"
)

func quoteName(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }

var escapes = strings.NewReplacer(`\`, `\\`, `'`, `\'`, "\x00", `\0`)

func quoteString(text string) string { return "'" + escapes.Replace(text) + "'" }

func refusal(message string) string {
	return "SIGNAL SQLSTATE '42000' SET MYSQL_ERRNO = 5001, MESSAGE_TEXT = " + quoteString(message)
}

// translate gives MariaDB the names and values that YaoBase would have read.
func (s *Server) translate(ctx context.Context, st *grammar.Statement) string {
	tokens := st.Tokens
	at := func(word string) int {
		return slices.IndexFunc(tokens, func(t grammar.Token) bool { return t.Is(word) })
	}
	switch {
	case st.Form == "CREATE TABLE":
		return createTable(st)
	case st.Form == "CREATE DATABASE":
		return fmt.Sprintf("CREATE DATABASE %s COMMENT '%d'", quoteName(st.Database), newID())
	case st.Form == "DROP DATABASE":
		var tables int
		if err := s.maria.DB.QueryRowContext(ctx, "SELECT COUNT(*) FROM information_schema.tables WHERE table_schema = ?", st.Database).Scan(&tables); err != nil || tables > 0 {
			return refusal("the database still has tables")
		}
	case st.Form == "ALTER TABLE" && at("NOT") >= 0 && at("ADD") < 0:
		return "DO 0" // MariaDB changes NOT NULL only with the whole column.
	case st.Form == "CREATE INDEX" && at("STORING") >= 0:
		tokens = tokens[:at("STORING")]
	case st.Form == "SHOW" && at("INDEX") == 2:
		return "SELECT index_name, CONCAT('CREATE INDEX ', index_name) FROM information_schema.statistics WHERE index_name <> 'PRIMARY' AND seq_in_index = 1" +
			" AND table_schema = " + quoteString(st.Database) + " AND table_name = " + quoteString(st.Table)
	case st.Form == "SELECT" && strings.HasPrefix(st.Table, "__") && st.Database == "":
		tokens = slices.Clone(tokens)
		tokens[at("FROM")+1].Text = systemTable(st.Table, tokens[len(tokens)-1])
	}

	var out strings.Builder
	if st.Form == "GRANT" {
		out.WriteString("SET STATEMENT sql_mode = '' FOR ") // As harmful as can be: it would make the account.
	}
	for i, t := range tokens {
		switch text := t.Text; {
		case t.Kind == grammar.Name:
			out.WriteString(quoteName(text))
		case t.Kind == grammar.String && (st.Form == "GRANT" || st.Form == "REVOKE" || tokens[i-1].Is("DATE") || tokens[i-1].Is("TIME") || tokens[i-1].Is("TIMESTAMP")):
			out.WriteString(quoteString(text))
		case t.Kind == grammar.String:
			out.WriteString("_binary" + quoteString(text))
		case t.Is("CURRENT_TIMESTAMP"):
			out.WriteString(time.Now().In(cmp.Or(s.opts.Zone, time.UTC)).Format("'2006-01-02 15:04:05.000000'"))
		case t.Is("REPLACE") && i > 0:
			out.WriteString("REFERENCES")
		case t.Kind != grammar.Hint:
			out.WriteString(text)
		}
		if !t.Is("CAST") && !t.Is("COUNT") {
			out.WriteByte(' ')
		}
	}
	return out.String()
}

// types has YaoBase's number for each type, and what MariaDB needs in place of its name.
var types = map[string]struct {
	id    int
	maria string
}{
	"BIGINT": {1, "BIGINT"}, "INT": {16, "INT"}, "FLOAT": {2, "FLOAT"}, "DOUBLE": {3, "DOUBLE"}, "BOOLEAN": {11, "TINYINT"}, "DECIMAL": {12, "DECIMAL(%[2]d,%[3]d)"},
	"VARCHAR": {6, "VARBINARY(%[1]d)"}, "TIMESTAMP": {5, "DATETIME(6)"}, "DATE": {13, "DATE"}, "TIME": {14, "TIME"},
	"CREATETIME": {8, "DATETIME(6) DEFAULT NOW(6)"}, "MODIFYTIME": {9, "DATETIME(6) DEFAULT NOW(6) ON UPDATE NOW(6)"},
}

// createTable numbers the columns from 16, as YaoBase does. A key must fit InnoDB's 3072 bytes.
func createTable(st *grammar.Statement) string {
	var parts, key []string
	for i, c := range st.Columns {
		t, sizes := types[c.Type], append(slices.Clone(c.Sizes), 0, 0)
		length, precision, scale := sizes[0], sizes[0], sizes[1]
		if strings.Contains(t.maria, "%") {
			t.maria = fmt.Sprintf(t.maria, length, precision, scale)
		}
		if c.Type == "VARCHAR" && length > 3000 {
			t.maria = "MEDIUMBLOB"
		}
		parts = append(parts, fmt.Sprintf(`%s %s COMMENT '[%d,%d,%d,%d,%d,%d]'`, quoteName(c.Name), t.maria, 16+i, slices.Index(st.Key, c.Name)+1, t.id, length, precision, scale))
	}
	for _, name := range st.Key {
		key = append(key, quoteName(name))
	}
	verb := "CREATE TABLE"
	if st.Tokens[2].Is("IF") {
		verb += " IF NOT EXISTS"
	}
	return fmt.Sprintf("%s %s.%s (%s, PRIMARY KEY (%s)) COMMENT '%d'", verb, quoteName(st.Database), quoteName(st.Table), strings.Join(parts, ", "), strings.Join(key, ", "), newID())
}
