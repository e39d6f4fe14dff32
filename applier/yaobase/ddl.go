package yaobase

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

const (
	// YaoBase numbers a new table's columns in order, and takes no more than 511.
	firstColumnID, lastColumnID = 16, 511

	// tableComment marks a standby's tables on MySQL.
	tableComment = "made by tidemark"
	// innoDBKey is the most bytes of strings in an index, leaving room for its other columns.
	innoDBKey = 2800
	// lookupIndex finds rows in a table whose key is longer than that.
	lookupIndex = "tidemark_lookup"
)

var (
	yaoBaseTypes = map[yaobase.Type]string{
		yaobase.Int: "bigint", yaobase.Int32: "int", yaobase.Float: "float", yaobase.Double: "double", yaobase.Decimal: "decimal", yaobase.Bool: "boolean",
		yaobase.Varchar: "varchar", yaobase.Timestamp: "timestamp", yaobase.Date: "date", yaobase.Time: "time",
		yaobase.CreateTime: "createtime", yaobase.ModifyTime: "modifytime",
	}
	// A date is an instant, and need not be a midnight in the zone at hand.
	mysqlTypes = map[yaobase.Type]string{yaobase.Bool: "tinyint", yaobase.Timestamp: "datetime(6)", yaobase.Date: "datetime(6)", yaobase.Time: "time(6)"}
)

func yaoBaseType(c *yaobase.Column) string {
	switch c.Type {
	case yaobase.Varchar:
		return fmt.Sprintf("varchar(%d)", c.Size)
	case yaobase.Decimal:
		return fmt.Sprintf("decimal(%d,%d)", c.Precision, c.Scale)
	}
	return yaoBaseTypes[c.Type]
}

// sqlType is spelled as the server's catalog has it.
func (t *table) sqlType(c *yaobase.Column) string {
	// InnoDB wants room in a row's page for each blob, which is more than a short string takes.
	const manyColumns, short = 100, 40
	switch {
	case t.values.Dialect == sqlserver.YaoBase:
	case mysqlTypes[c.Type] != "":
		return mysqlTypes[c.Type]
	case c.Type != yaobase.Varchar:
	case slices.Contains(t.Key, c.ID) && !t.longKey(), len(t.stored) > manyColumns && c.Size > 0 && c.Size <= short:
		return fmt.Sprintf("varbinary(%d)", c.Size)
	default:
		return "mediumblob"
	}
	return yaoBaseType(c)
}

// longKey reports whether the key is too long to be MySQL's primary key.
func (t *table) longKey() bool {
	var size int64
	for _, at := range t.key {
		if c := t.stored[at]; c.Type == yaobase.Varchar && c.Size <= 0 {
			size += innoDBKey + 1
		} else if c.Type == yaobase.Varchar {
			size += c.Size
		}
	}
	return t.values.Dialect == sqlserver.MySQL && size > innoDBKey
}

// spareName returns a name that none of the table's columns has.
func (t *table) spareName(name string) string {
	for slices.ContainsFunc(t.Columns, func(c yaobase.Column) bool { return strings.EqualFold(c.Name, name) }) {
		name += "_"
	}
	return name
}

func (t *table) hashColumn() string { return t.spareName("tidemark_key") }

// layout returns the columns to create, in order, and the names of those that only use up
// an id. SSTables name columns by id, and may still hold those that were dropped.
func (t *table) layout() (columns []*yaobase.Column, placeholders []string) {
	if t.values.Dialect == sqlserver.MySQL {
		return t.stored, nil
	}
	last := max(t.MaxColumnID, t.Columns[len(t.Columns)-1].ID)
	if last > lastColumnID {
		last = 0 // The ids cannot be had. The mapping shows that.
	}
	for id := int32(firstColumnID); id <= last; id++ {
		c := t.Column(id)
		if c == nil {
			c = &yaobase.Column{Name: t.spareName(fmt.Sprint("tidemark_dropped_", id)), Type: yaobase.Int32}
			placeholders = append(placeholders, c.Name)
		}
		columns = append(columns, c)
	}
	for i := range t.Columns {
		if c := &t.Columns[i]; c.ID < firstColumnID || c.ID > last {
			columns = append(columns, c)
		}
	}
	return columns, placeholders
}

// definition follows CREATE TABLE. It is bare: a blind write may leave any column null.
func (t *table) definition(comment string) string {
	d := t.values.Dialect
	columns, _ := t.layout()
	var parts []string
	for _, c := range columns {
		part := d.Ident(c.Name) + " " + strings.ToUpper(t.sqlType(c))
		if slices.Contains(t.Key, c.ID) {
			part += " NOT NULL"
		}
		parts = append(parts, part)
	}
	if t.longKey() {
		hash := d.Ident(t.hashColumn())
		hashed := list(t.key, func(at int) string {
			if t.stored[at].Type == yaobase.Varchar {
				return "SHA2(" + t.name(at) + ", 256)"
			}
			return t.values.Selector(t.stored[at])
		})
		parts = append(parts, fmt.Sprintf("%s BINARY(32) AS (UNHEX(SHA2(CONCAT_WS(',', %s), 256))) STORED INVISIBLE", hash, hashed),
			"UNIQUE KEY ("+hash+")", "KEY "+d.Ident(lookupIndex)+" ("+t.indexed(t.key)+")")
	} else {
		parts = append(parts, "PRIMARY KEY ("+list(t.key, t.name)+")")
	}
	definition := t.ident + " (" + strings.Join(parts, ", ") + ")"
	if d == sqlserver.MySQL {
		definition += " ENGINE=InnoDB ROW_FORMAT=DYNAMIC COMMENT=" + sqlserver.Literal(comment)
	}
	return definition
}

// indexed lists an index's columns. MySQL gets as much of each string as fits.
func (t *table) indexed(columns []int) string {
	return list(columns, func(at int) string {
		c, share := t.stored[at], int64(innoDBKey/len(columns))
		if t.values.Dialect == sqlserver.YaoBase || c.Type != yaobase.Varchar || t.sqlType(c) != "mediumblob" && c.Size <= share {
			return t.name(at)
		}
		return fmt.Sprintf("%s(%d)", t.name(at), min(share, max(c.Size, 1)))
	})
}
