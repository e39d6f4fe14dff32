package yaobase

import (
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// table is one of a standby's tables. Its rows are held as fields of package row.
type table struct {
	*yaobase.Table
	values sqlserver.Values
	// ident is its quoted name in the standby.
	ident string
	// stored are the columns that rows have. key indexes them, in the key's order.
	stored []*yaobase.Column
	key    []int
	// at finds a stored column by the standby's id, once the standby is open.
	at map[int32]int
}

// newTables refuses a catalog that the server cannot hold.
func newTables(values sqlserver.Values, database string, catalog *schemas.Catalog) (tables []*table, err error) {
	for _, listed := range catalog.Tables {
		described, err := yaobase.Defined(catalog, listed.ID)
		if err != nil {
			return nil, err
		}
		// JSON does not keep a name that is not UTF-8.
		described.Name = listed.Name
		for _, c := range listed.Columns {
			if column := described.Column(c.ID); column != nil {
				column.Name = c.Name
			}
		}
		t, err := newTable(values, database, described)
		if err == nil && t.Name == yaobase.StandbyMarker {
			err = t.refuse("its name marks a standby")
		}
		if err != nil {
			return nil, err
		}
		tables = append(tables, t)
	}
	return tables, nil
}

func newTable(values sqlserver.Values, database string, described *yaobase.Table) (*table, error) {
	d := values.Dialect
	t := &table{Table: described, values: values, ident: d.Ident(database, described.Name)}
	if err := d.CheckIdent(t.Name); err != nil {
		return nil, t.refuse("its name is refused: %v", err)
	}
	folded := map[string]bool{}
	for i := range t.Columns {
		c := &t.Columns[i]
		switch err := d.CheckIdent(c.Name); {
		case c.Derived():
			continue
		case err != nil:
			return nil, t.refuse("the name of column %q is refused: %v", c.Name, err)
		case yaoBaseTypes[c.Type] == "":
			return nil, t.refuse("column %q is a %s, which no SQL column is", c.Name, c.Type)
		case d == sqlserver.MySQL && folded[strings.ToLower(c.Name)]:
			return nil, t.refuse("MySQL cannot tell column %q from another that differs only in case", c.Name)
		}
		t.stored, folded[strings.ToLower(c.Name)] = append(t.stored, c), true
	}
	for _, id := range t.Key {
		t.key = append(t.key, slices.IndexFunc(t.stored, func(c *yaobase.Column) bool { return c.ID == id }))
	}
	if len(t.key) == 0 || slices.Contains(t.key, -1) {
		return nil, t.refuse("it has no key that SQL can write")
	}
	return t, nil
}

const exportInstead = "`tidemark export` gives the rows as they are"

func (t *table) refuse(cause string, args ...any) error {
	return fault.New(fault.Usage, "table %q cannot be made on this server: %s; %s", t.Name, fmt.Sprintf(cause, args...), exportInstead)
}

// misfit explains an error of sqlserver.Values.
func (t *table) misfit(c *yaobase.Column, err error) error {
	if errors.Is(err, sqlserver.ErrMalformed) {
		return fault.New(fault.Damage, "column %q of table %q has %w; run `tidemark check`", c.Name, t.Name, err)
	}
	return fault.New(fault.NotRestorable, "column %q of table %q has %w, which SQL cannot carry to or from this server; %s", c.Name, t.Name, err, exportInstead)
}

func (t *table) damaged(what string) error {
	return fault.New(fault.Damage, "%s does not fit table %q; run `tidemark check`", what, t.Name)
}

func (t *table) inKey(at int) bool { return slices.Contains(t.key, at) }

func (t *table) name(at int) string { return t.values.Dialect.Ident(t.stored[at].Name) }

// every indexes all the stored columns.
func (t *table) every() []int {
	all := make([]int, len(t.stored))
	for i := range all {
		all[i] = i
	}
	return all
}

func list(columns []int, item func(at int) string) string {
	items := make([]string, len(columns))
	for i, at := range columns {
		items[i] = item(at)
	}
	return strings.Join(items, ", ")
}

func (t *table) selectFrom(columns []int) string {
	return "SELECT " + list(columns, func(at int) string { return t.values.Selector(t.stored[at]) }) + " FROM " + t.ident
}

// appendLiteral appends a field of the stored column at.
func (t *table) appendLiteral(dst []byte, at int, field string) ([]byte, error) {
	c := t.stored[at]
	text, present := row.Text(field)
	var err error
	switch {
	case field == row.Unchanged:
		err = sqlserver.ErrMalformed
	case !present && t.inKey(at):
		err = errors.New("a null in the key")
	case !present:
		dst = append(dst, "NULL"...)
	default:
		dst, err = t.values.AppendLiteral(dst, c, text)
	}
	if err != nil {
		return dst, t.misfit(c, err)
	}
	return dst, nil
}

// appendTuple appends (a,b,...). There is a field for each of columns.
func (t *table) appendTuple(dst []byte, columns []int, fields []string) (_ []byte, err error) {
	dst = append(dst, '(')
	for i, at := range columns {
		if dst, err = t.appendLiteral(dst, at, fields[i]); err != nil {
			return dst, err
		}
		dst = append(dst, ',')
	}
	dst[len(dst)-1] = ')'
	return dst, nil
}

// where compares the first columns of the key with fields: the last by operator, and the
// others for equality.
func (t *table) where(fields []string, operator string) (_ string, err error) {
	clause := []byte(" WHERE ")
	for i, field := range fields {
		compare, join := " = ", " AND "
		if i == len(fields)-1 {
			compare, join = " "+operator+" ", ""
		}
		if clause, err = t.appendLiteral(append(clause, t.name(t.key[i])+compare...), t.key[i], field); err != nil {
			return "", err
		}
		clause = append(clause, join...)
	}
	return string(clause), nil
}

// appendLine appends what the server gave for selectFrom as a line of package row,
// without its end.
func (t *table) appendLine(dst []byte, columns []int, given []sql.RawBytes) ([]byte, error) {
	var buffer [64]byte
	for i, at := range columns {
		if i > 0 {
			dst = append(dst, '\t')
		}
		if given[i] == nil {
			dst = append(dst, row.Null...)
			continue
		}
		text, err := t.values.AppendText(buffer[:0], t.stored[at], given[i], t.inKey(at))
		if err != nil {
			return dst, t.misfit(t.stored[at], err)
		}
		dst = row.AppendField(dst, schemas.Value{Data: text})
	}
	return dst, nil
}

// logSize is no less than what a row takes in YaoBase's log.
func (t *table) logSize(fields []string) int {
	const perRow, perCell, number, decimal = 16, 6, 10, 25
	size := perRow
	for at, field := range fields {
		switch size += perCell; {
		case field == row.Null:
		case t.stored[at].Type == yaobase.Varchar:
			size += len(field) + 4
		case t.stored[at].Type == yaobase.Decimal:
			size += decimal
		default:
			size += number
		}
	}
	return size
}
