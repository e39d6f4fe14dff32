package postgres

import (
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Ident quotes a name, or the parts of a qualified one.
func Ident(parts ...string) string { return pgx.Identifier(parts).Sanitize() }

// Literal quotes a string, for statements that take no parameters. It reads the
// same under any setting of standard_conforming_strings.
func Literal(s string) string {
	quoted := "'" + strings.ReplaceAll(s, "'", "''") + "'"
	if strings.Contains(s, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// ColumnList quotes and joins the columns' names.
func ColumnList(columns []schemas.Column) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = Ident(c.Name)
	}
	return strings.Join(names, ", ")
}

// CopyTarget names a table and some of its columns as COPY wants them.
func CopyTarget(schema string, t *schemas.Table, columns []schemas.Column) string {
	if len(columns) > 0 {
		return Ident(schema, t.Name) + " (" + ColumnList(columns) + ")"
	}
	return Ident(schema, t.Name)
}
