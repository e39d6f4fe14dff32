package postgres

import (
	"regexp"
	"strconv"

	"github.com/tidemark-backup/tidemark/schemas"
)

// A row of a shared table belongs to the tenant whose name is, byte for byte, the
// text of its column. That is what the log gives the tap, so baselines and
// promotion go by it too, and never by the type's own equality.

// TenantText is the SQL for the name of a row's tenant, which is empty for none.
func TenantText(alias, column string) string {
	return "pg_catalog.format('%s', " + alias + "." + Ident(column) + ")"
}

var uuid = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

// OfTenant is the SQL that picks a tenant's rows. Where the name is sure to be a
// value of the column's type, it adds the comparison that an index can serve.
func OfTenant(alias string, t *schemas.Table, column, tenant string) string {
	exact := TenantText(alias, column) + ` COLLATE pg_catalog."C" = ` + Literal(tenant)
	for _, c := range t.Columns {
		if c.Name != column {
			continue
		}
		indexed := alias + "." + Ident(column) + " = " + Literal(tenant)
		_, notInteger := strconv.ParseInt(tenant, 10, 64)
		switch {
		case notInteger == nil && (c.Type == "smallint" || c.Type == "integer" || c.Type == "bigint"):
			return indexed + "::pg_catalog.int8 AND " + exact
		case c.Type == "uuid" && uuid.MatchString(tenant), c.Type == "text", varchar.MatchString(c.Type):
			return indexed + " AND " + exact
		}
	}
	return exact
}

var varchar = regexp.MustCompile(`^character varying(\(\d+\))?$`)
