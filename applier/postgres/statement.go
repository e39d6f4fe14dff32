package postgres

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

// statement changes a set of rows. Their values travel as one text array per
// column, never in the SQL, which reads them as the columns of u.
type statement struct {
	sql    string
	rows   int
	arrays [][]byte
}

// newStatement starts arrays in PostgreSQL's binary form: one dimension, may hold
// nulls, of text, its length, and counted from 1.
func newStatement(rows, columns int) *statement {
	s := &statement{rows: rows, arrays: make([][]byte, columns)}
	for i := range s.arrays {
		for _, word := range [...]uint32{1, 1, pgtype.TextOID, uint32(rows), 1} {
			s.arrays[i] = binary.BigEndian.AppendUint32(s.arrays[i], word)
		}
	}
	return s
}

// add appends a line's fields to the arrays from first on.
func (s *statement) add(first int, line string) {
	for field := range strings.SplitSeq(line, "\t") {
		text, ok := row.Text(field)
		length := uint32(len(text))
		if !ok {
			length = ^uint32(0)
		}
		s.arrays[first] = append(binary.BigEndian.AppendUint32(s.arrays[first], length), text...)
		first++
	}
}

// source is the FROM item that gives the arrays as columns c0, c1 and so on.
func (s *statement) source() string {
	var arrays, names []string
	for i := range s.arrays {
		arrays = append(arrays, fmt.Sprintf("pg_catalog.unnest($%d::pg_catalog.text[])", i+1))
		names = append(names, fmt.Sprintf("c%d", i))
	}
	return fmt.Sprintf("ROWS FROM (%s) u (%s)", strings.Join(arrays, ", "), strings.Join(names, ", "))
}

// keyColumn says how to find a row through the key's index.
type keyColumn struct {
	// equals is the index's own operator, which may be an extension's.
	equals string
	// base is the type under any domains: one over an enum has no operators.
	base string
}

// matchByIndex joins table t to the keys in u's first columns, through the key's index.
func matchByIndex(ctx context.Context, tx pgx.Tx, t *schemas.Table, index string) (string, error) {
	// This runs with the standby on the path, so each function is named in full.
	rows, err := tx.Query(ctx, `
		SELECT 'OPERATOR(' || o.oprnamespace::regnamespace::text || '.' || o.oprname::text || ')', (
			WITH RECURSIVE under (type, depth) AS (
				SELECT a.atttypid, 0 UNION ALL SELECT typbasetype, depth + 1 FROM under JOIN pg_type y ON y.oid = type WHERE typtype = 'd')
			SELECT pg_catalog.format_type(type, -1) FROM under ORDER BY depth DESC LIMIT 1)
		FROM pg_index i, pg_catalog.generate_series(0, i.indnkeyatts::int - 1) n, pg_attribute a, pg_opclass c, pg_amop m, pg_operator o
		WHERE i.indexrelid = $1::text::regclass::oid AND a.attrelid = i.indrelid AND a.attnum = i.indkey[n] AND c.oid = i.indclass[n]
			AND m.amopfamily = c.opcfamily AND m.amoplefttype = c.opcintype AND m.amoprighttype = c.opcintype AND m.amopstrategy = 3 AND o.oid = m.amopopr
		ORDER BY n`, index)
	if err != nil {
		return "", pg.Explain(err)
	}
	key, err := pgx.CollectRows(rows, func(r pgx.CollectableRow) (k keyColumn, err error) {
		err = r.Scan(&k.equals, &k.base)
		return k, err
	})
	if err != nil {
		return "", fmt.Errorf("read the key of table %q: %w", t.Name, pg.Explain(err))
	} else if len(key) != len(t.Key) {
		return "", fmt.Errorf("the key of table %q has %d columns in the standby, and %d in the catalog", t.Name, len(key), len(t.Key))
	}
	terms := make([]string, len(key))
	for i, k := range key {
		name := t.Columns[schemas.IndexOf(t.Columns, t.Key[i])].Name
		terms[i] = fmt.Sprintf("t.%s::%s %s u.c%d::%[2]s", pg.Ident(name), k.base, k.equals, i)
	}
	return strings.Join(terms, " AND "), nil
}

// plainlyEqual are the types whose = is sure to be there, and faster than their text.
var plainlyEqual = []string{"smallint", "integer", "bigint", "uuid"}

// matchByScan does so with no index.
func (p *place) matchByScan(t *schemas.Table, key []int32) string {
	working := t.Working()
	terms := make([]string, len(key))
	for i, id := range key {
		if c := working[schemas.IndexOf(working, id)]; slices.Contains(plainlyEqual, c.Type) {
			terms[i] = fmt.Sprintf("t.%s = u.c%d::%s", pg.Ident(c.Name), i, c.Type)
		} else {
			present, wanted := p.rowTexts(t, []int32{id}, func(int) int { return i })
			terms[i] = present + " = " + wanted
		}
	}
	return strings.Join(terms, " AND ")
}

// rowTexts returns some columns of t, and those of u that at picks, each as one text.
// Every type has a text, and it tells null from empty, and 1.0 from 1.00.
func (p *place) rowTexts(t *schemas.Table, ids []int32, at func(inRow int) int) (ofT, ofU string) {
	var present, wanted []string
	working := t.Working()
	for _, id := range ids {
		n := schemas.IndexOf(working, id)
		present = append(present, "t."+pg.Ident(working[n].Name))
		wanted = append(wanted, fmt.Sprintf("u.c%d::%s", at(n), p.requalify.Apply(working[n].Type)))
	}
	const asText = `ROW(%s)::pg_catalog.text COLLATE pg_catalog."C"`
	return fmt.Sprintf(asText, strings.Join(present, ", ")), fmt.Sprintf(asText, strings.Join(wanted, ", "))
}

func (p *place) deleteKeys(t *schemas.Table, width int, match string, keys []string) *statement {
	s := newStatement(len(keys), width)
	for _, k := range keys {
		s.add(0, k)
	}
	s.sql = fmt.Sprintf("DELETE FROM ONLY %s t USING %s WHERE %s", p.table(t), s.source(), match)
	return s
}

// rewriteRows replaces rows that keep some of their values. After the key, u has a
// column that marks the values to keep, and then the new ones.
func (p *place) rewriteRows(t *schemas.Table, marks int, match string, updates []applier.Update) *statement {
	stored := t.Working()
	s := newStatement(len(updates), marks+1+len(stored))
	keep := make([]byte, 0, len(stored))
	for _, u := range updates {
		keep = keep[:0]
		for field := range strings.SplitSeq(u.Row, "\t") {
			if keep = append(keep, '0'); field == row.Unchanged {
				keep[len(keep)-1] = '1'
			}
		}
		s.add(0, u.Key)
		s.add(marks, string(keep))
		s.add(marks+1, u.Row)
	}
	var values, names []string
	for i, c := range stored {
		values = append(values, fmt.Sprintf("CASE pg_catalog.substr(u.c%d, %d, 1) WHEN '1' THEN t.%s ELSE u.c%d::%s END AS v%d",
			marks, i+1, pg.Ident(c.Name), marks+1+i, p.requalify.Apply(c.Type), i))
		names = append(names, fmt.Sprintf("v%d", i))
	}
	// The count makes every old row go before the first new one comes.
	s.sql = fmt.Sprintf(`WITH old AS (DELETE FROM ONLY %s t USING %s WHERE %s RETURNING %s)
		INSERT INTO %s OVERRIDING SYSTEM VALUE SELECT %s FROM old WHERE (SELECT pg_catalog.count(*) FROM old) > 0`,
		p.table(t), s.source(), match, strings.Join(values, ", "), pg.CopyTarget(p.schemaOf(t), t, stored), strings.Join(names, ", "))
	return s
}

// deleteCopies removes one row for each line from a table without a key, in one scan.
func (p *place) deleteCopies(t *schemas.Table, by []int32, lines []string) *statement {
	s := newStatement(len(lines), max(len(t.Working()), 1))
	for _, line := range lines {
		s.add(0, line)
	}
	present, wanted := p.rowTexts(t, by, func(inRow int) int { return inRow })
	s.sql = fmt.Sprintf(`
		WITH gone AS (SELECT %[3]s AS line, pg_catalog.count(*) AS copies FROM %[2]s GROUP BY 1),
		found AS (SELECT t.ctid AS place, g.copies, pg_catalog.row_number() OVER (PARTITION BY g.line) AS n
			FROM ONLY %[1]s t JOIN gone g ON %[4]s = g.line)
		DELETE FROM ONLY %[1]s WHERE ctid = ANY (ARRAY(SELECT place FROM found WHERE n <= copies))`,
		p.table(t), s.source(), wanted, present)
	return s
}
