package sqlserver

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
)

// Grant is what one account may do in a database, or in one of its tables.
type Grant struct {
	User string `json:"user"`
	// Host is % for YaoBase's accounts, which have none, and empty for MariaDB's roles.
	Host string `json:"host"`
	// Table is empty for the whole database.
	Table      string   `json:"table,omitempty"`
	Privileges []string `json:"privileges"`
}

// AllPrivileges stands for all but grantOption.
const AllPrivileges = "ALL PRIVILEGES"

const grantOption = "GRANT OPTION"

var (
	// yaoBasePrivileges are in the order of yaoBaseFlags.
	yaoBasePrivileges = []string{AllPrivileges, "ALTER", "CREATE", "DELETE", "DROP", grantOption, "INSERT", "UPDATE", "SELECT", "REPLACE"}
	mysqlPrivileges   = []string{
		AllPrivileges, "ALTER", "ALTER ROUTINE", "CREATE", "CREATE ROUTINE", "CREATE TEMPORARY TABLES", "CREATE VIEW", "DELETE", "DELETE HISTORY", "DROP", "EVENT",
		"EXECUTE", grantOption, "INDEX", "INSERT", "LOCK TABLES", "REFERENCES", "SELECT", "SHOW CREATE ROUTINE", "SHOW VIEW", "TRIGGER", "UPDATE",
	}
	// In a grant on a MySQL database, its name is a pattern.
	exactly = strings.NewReplacer(`\`, `\\`, `_`, `\_`, `%`, `\%`)
)

const yaoBaseFlags = "priv_all, priv_alter, priv_create, priv_delete, priv_drop, priv_grant_option, priv_insert, priv_update, priv_select, priv_replace"

// Has reports whether the dialect has a privilege.
func (d Dialect) Has(privilege string) bool {
	return d == YaoBase && slices.Contains(yaoBasePrivileges, privilege) || d == MySQL && slices.Contains(mysqlPrivileges, privilege)
}

// Grants lists the grants that name a database or its tables. Those on every database,
// on a pattern and on columns are left out.
func (s Session) Grants(ctx context.Context, database string) ([]Grant, error) {
	list := s.yaoBaseGrants
	if s.Dialect == MySQL {
		list = s.mysqlGrants
	}
	grants, err := list(ctx, database)
	for i := range grants {
		slices.Sort(grants[i].Privileges)
		grants[i].Privileges = slices.Compact(grants[i].Privileges)
	}
	slices.SortFunc(grants, func(x, y Grant) int {
		return cmp.Or(cmp.Compare(x.Table, y.Table), cmp.Compare(x.User, y.User), cmp.Compare(x.Host, y.Host))
	})
	return grants, err
}

func (s Session) yaoBaseGrants(ctx context.Context, database string) (grants []Grant, err error) {
	id, found, err := s.Database(ctx, database)
	if err != nil || !found {
		return nil, err
	}
	entries, err := s.Entries(ctx, database)
	if err != nil {
		return nil, err
	}
	users, tables := map[string]string{}, map[int64]string{0: ""}
	for _, e := range entries {
		tables[e.ID] = e.Name
	}
	rows, err := s.Rows(ctx, "SELECT user_id, user_name FROM __all_user")
	if err != nil {
		return nil, err
	}
	for _, r := range rows {
		users[r[0]] = r[1]
	}
	for _, query := range []string{"SELECT user_id, 0, %s FROM __all_database_privilege WHERE db_id = %d", "SELECT user_id, table_id, %s FROM __all_table_privilege WHERE db_id = %d"} {
		if rows, err = s.Rows(ctx, fmt.Sprintf(query, yaoBaseFlags, id)); err != nil {
			return nil, err
		}
		for _, r := range rows {
			table, exists := tables[Number(r[1])]
			g := Grant{User: users[r[0]], Host: "%", Table: table}
			for i, privilege := range yaoBasePrivileges {
				if Number(r[2+i]) != 0 {
					g.Privileges = append(g.Privileges, privilege)
				}
			}
			if exists && g.User != "" && len(g.Privileges) > 0 {
				grants = append(grants, g)
			}
		}
	}
	return grants, nil
}

func (s Session) mysqlGrants(ctx context.Context, database string) (grants []Grant, err error) {
	const columns = "SELECT table_schema, grantee, privilege_type, is_grantable, "
	at := map[[2]string]int{}
	for _, query := range []string{
		columns + "'' FROM information_schema.schema_privileges WHERE table_schema IN (" + Literal(database) + ", " + Literal(exactly.Replace(database)) + ")",
		columns + "table_name FROM information_schema.table_privileges WHERE table_schema = " + Literal(database),
	} {
		rows, err := s.Rows(ctx, query)
		if err != nil {
			return nil, err
		}
		for _, r := range rows {
			// The server compared them without regard to case.
			if r[0] != database && r[0] != exactly.Replace(database) {
				continue
			}
			key := [2]string{r[1], r[4]}
			if _, seen := at[key]; !seen {
				account := strings.TrimSuffix(strings.TrimPrefix(r[1], "'"), "'")
				g := Grant{User: account, Table: r[4]}
				if i := strings.LastIndex(account, "'@'"); i >= 0 {
					g.User, g.Host = account[:i], account[i+len("'@'"):]
				}
				at[key], grants = len(grants), append(grants, g)
			}
			g := &grants[at[key]]
			if r[2] != "USAGE" {
				g.Privileges = append(g.Privileges, r[2])
			}
			if r[3] == "YES" {
				g.Privileges = append(g.Privileges, grantOption)
			}
		}
	}
	return slices.DeleteFunc(grants, func(g Grant) bool { return len(g.Privileges) == 0 }), nil
}

// Give makes a grant in a database. It returns false if there is no such account, and
// never makes one.
func (s Session) Give(ctx context.Context, database string, g Grant) (bool, error) {
	if s.Dialect == YaoBase {
		if rows, err := s.Rows(ctx, "SELECT user_id FROM __all_user WHERE user_name = "+Literal(g.User)); err != nil || len(rows) == 0 {
			return false, err
		}
	}
	err := s.change(ctx, "GRANT %s ON %s TO %s", database, g)
	const noSuchUser, mustNotCreateUser = 1133, 1410
	if s.Dialect == MySQL && (Code(err) == noSuchUser || Code(err) == mustNotCreateUser) {
		return false, nil
	}
	return err == nil, err
}

// Revoke takes back a grant that is held.
func (s Session) Revoke(ctx context.Context, database string, g Grant) error {
	return s.change(ctx, "REVOKE %s ON %s FROM %s", database, g)
}

func (s Session) change(ctx context.Context, form, database string, g Grant) error {
	d := s.Dialect
	level, account := d.Ident(database, g.Table), Literal(g.User)
	if g.Table == "" && d == MySQL {
		level = d.Ident(exactly.Replace(database)) + ".*"
	} else if g.Table == "" {
		level = d.Ident(database) + ".*"
	}
	if d == MySQL && g.Host != "" {
		account += "@" + Literal(g.Host)
	}
	privileges := slices.DeleteFunc(slices.Clone(g.Privileges), func(p string) bool { return !d.Has(p) })
	lists := []string{strings.Join(privileges, ", ")}
	if slices.Contains(privileges, AllPrivileges) { // It stands alone.
		if lists[0] = AllPrivileges; slices.Contains(privileges, grantOption) {
			lists = append(lists, grantOption)
		}
	}
	for _, list := range lists {
		if err := s.Exec(ctx, fmt.Sprintf(form, list, level, account)); err != nil {
			return err
		}
	}
	return nil
}
