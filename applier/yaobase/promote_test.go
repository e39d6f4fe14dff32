package yaobase

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

const copyName = "acme_1"

// liveTenant makes the tenant acme with its grants, and returns its catalog without them.
func (r *rig) liveTenant() *schemas.Catalog {
	r.exec(`CREATE DATABASE acme; CREATE TABLE acme.accounts (id INT PRIMARY KEY); INSERT INTO acme.accounts VALUES (7);
		CREATE USER app IDENTIFIED BY 'secret', "it's", gone;
		GRANT SELECT, INSERT ON acme.* TO app WITH GRANT OPTION; GRANT UPDATE ON acme.accounts TO "it's"; GRANT SELECT ON acme.* TO gone`)
	table := accounts()
	table.Columns[2].Nullable, table.Columns[2].Default = false, new("5")
	index := tableOf(3007, "__3001__idx__by_owner", 0, append(slices.Clone(table.Columns), yaobase.Column{ID: 511, Name: "ob_virtual_col", Type: yaobase.Int})...)
	index.IndexOf, index.Key = accountsID, []int32{17, 16}
	return catalogOf(table, index)
}

func (r *rig) saveGrants(c *schemas.Catalog) {
	objects, err := sqlserver.Describe(r.Context(), r.url, "acme", []*yaobase.Table{accounts()})
	r.ok(err)
	c.Objects = append(c.Objects, objects...)
}

func (r *rig) grantsOn(database string) string {
	return fmt.Sprint(r.sql(`SELECT grantee, '*', privilege_type, is_grantable FROM information_schema.schema_privileges WHERE REPLACE(table_schema, '\\', '') = '` + database + `'
		UNION SELECT grantee, table_name, privilege_type, is_grantable FROM information_schema.table_privileges WHERE table_schema = '` + database + `' ORDER BY 1, 2, 3`))
}

func (r *rig) indexes() string {
	return fmt.Sprint(r.sql("SELECT index_name, column_name FROM information_schema.statistics WHERE table_schema = 'acme_1' AND index_name <> 'PRIMARY'"))
}

func (r *rig) isTenant(s applier.Server) {
	r.Helper()
	r.same("grants", r.grantsOn(copyName), "[['app'@'%' * INSERT YES] ['app'@'%' * SELECT YES] ['it's'@'%' accounts UPDATE NO]]")
	r.same("indexes", r.indexes(), "[[by_owner owner]]")
	r.same("tables", r.tablesIn(copyName), "[[accounts]]")
	r.same("occupant", r.occupant(s, copyName), applier.Occupant{Taken: true})
	job, swap, err := s.Recall(r.Context(), copyName, false)
	r.ok(err)
	r.same("recalled", []any{job, swap.Tenant, swap.From, swap.Time != 0}, []any{"job-acme_1", copyName, copyName, true})
}

func (r *rig) isStandby(s applier.Server, c *schemas.Catalog) {
	r.Helper()
	r.same("grants", r.grantsOn(copyName), "[]")
	r.same("indexes", r.indexes(), "[]")
	r.same("marked", strings.Contains(fmt.Sprint(r.tablesIn(copyName)), yaobase.StandbyMarker), r.yaoBase)
	r.same("job", r.occupant(s, copyName).Job, "job-acme_1")
	job, err := s.Undoable(r.Context(), copyName)
	r.ok(err)
	r.same("undoable", job, "")
	r.sound(r.open(s, copyName, c))
}

func TestPromote(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, s, c := r.Context(), r.connect(), r.liveTenant()
		r.saveGrants(c)
		r.exec("DROP USER gone; GRANT DELETE ON acme.* TO app")
		live := r.grantsOn("acme")
		b := r.create(s, copyName, c)
		r.ok(load(ctx, b, "a", accountsID, "1\tann\t10"))

		changed := errors.New("changed")
		p := applier.Promotion{Standby: copyName, Catalog: c, Unchanged: func(context.Context) error { return changed }}
		for _, p.As = range []string{"", "other"} {
			_, err := s.Promote(ctx, p)
			r.refused(err, fault.Unsafe, "`tidemark promote acme_1 --as acme_1 --yes`")
		}
		p.As = copyName
		_, err := s.Promote(ctx, p)
		r.same("error", err, changed)
		changed, p.DryRun = nil, true
		_, err = s.Promote(ctx, p)
		r.ok(err)
		r.isStandby(s, c)

		p.DryRun = false
		swap, err := s.Promote(ctx, p)
		r.ok(err)
		r.isTenant(s)
		if notes := strings.Join(swap.Notes, "\n"); !strings.Contains(notes, "saved with the baseline") || !strings.Contains(notes, `no account "gone"`) || strings.Contains(notes, "column") {
			r.Errorf("the notes are %s", notes)
		}
		r.same("accounts", r.sql("SELECT user FROM mysql.user WHERE user = 'gone'"), "[]")
		r.same("the live tenant", []any{r.grantsOn("acme"), r.sql("SELECT * FROM acme.accounts")}, []any{live, "[[7]]"})
		if r.yaoBase {
			all := r.proxy.Statements()
			r.same("index and rule", slices.Contains(all, `CREATE INDEX "by_owner" ON "acme_1"."accounts" ("owner") STORING ("balance")`) &&
				slices.Contains(all, `ALTER TABLE "acme_1"."accounts" ALTER COLUMN "balance" SET NOT NULL`), true)
		} else {
			r.same("the grant is on no pattern", r.sql("SELECT db FROM mysql.db WHERE db LIKE '%1'"), `[[acme\_1]]`)
		}
		r.exec("INSERT INTO acme_1.accounts (id) VALUES (2)")
		r.same("rows", r.sql("SELECT id, balance FROM acme_1.accounts ORDER BY 1"), "[[1 10] [2 5]]")
		r.refused(s.Discard(ctx, copyName, false), fault.Unsafe, "is a tenant")
		r.refused(commit(ctx, b, 0, accountsID), fault.Unsafe, "is a tenant")

		_, err = s.Undo(ctx, copyName, applier.Swapping{DryRun: true})
		r.ok(err)
		r.isTenant(s)
		_, err = s.Undo(ctx, copyName, applier.Swapping{})
		r.ok(err)
		r.isStandby(s, c)
		r.ok(s.Discard(ctx, copyName, false))
	})
}

func TestPromoteWithoutSavedGrants(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, s, c := r.Context(), r.connect(), r.liveTenant()
		c.Tenant, c.Home, c.Column = "42", "acme", "id"
		r.exec("DROP USER gone")
		r.create(s, copyName, c)
		p := applier.Promotion{Standby: copyName, As: copyName, Catalog: c}
		swap, err := s.Promote(ctx, p)
		r.ok(err)
		r.isTenant(s)
		r.same("note", swap.Notes[0], `no grants were saved, so they are those that database "acme" has now`)

		// Undo leaves a grant that is not the promotion's.
		r.exec("GRANT SELECT ON acme_1.accounts TO \"it's\"; DROP DATABASE acme")
		_, err = s.Undo(ctx, copyName, applier.Swapping{})
		r.ok(err)
		swap, err = s.Promote(ctx, p)
		r.ok(err)
		r.same("grants", r.grantsOn(copyName), "[['it's'@'%' accounts SELECT NO]]")
		r.same("note", strings.Contains(swap.Notes[0], "grant what the application needs"), true)

		r.exec("DROP DATABASE acme_1; CREATE DATABASE acme_1; CREATE TABLE acme_1.accounts (id INT)")
		_, err = s.Undo(ctx, copyName, applier.Swapping{})
		r.refused(err, fault.Unsafe, "left alone")
	})
}

func TestPromoteAndUndoKilledAnywhere(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, s, c := r.Context(), r.connect(), r.liveTenant()
		r.exec("DROP USER gone")
		r.saveGrants(c)
		r.ok(r.create(s, copyName, c).Finish(ctx, nil))
		r.ok(s.Close())
		s = r.connect()
		checks := 0
		promote := func(s applier.Server) error {
			if r.occupant(s, copyName).Job == "" {
				return nil
			}
			r.ok(r.open(s, copyName, c).Close())
			_, err := s.Promote(ctx, applier.Promotion{Standby: copyName, As: copyName, Catalog: c, Unchanged: func(context.Context) error { checks++; return nil }})
			return err
		}
		undo := func(s applier.Server) error {
			job, err := s.Undoable(ctx, copyName)
			if job != "" {
				_, err = s.Undo(ctx, copyName, applier.Swapping{})
			}
			return err
		}
		for n, killed := 1, true; killed; n++ {
			killed = r.killAfter(n, promote)
			r.killAfter(0, promote)
			r.isTenant(s)
			r.same("checks", checks, n)
			killed = r.killAfter(n, undo) || killed
			r.killAfter(0, undo)
			r.isStandby(s, c)
		}
	})
}

func TestLeastRightsOnMySQL(t *testing.T) {
	r := &rig{T: t, maria: mariaserver.ForTest(t, mariaserver.Options{})}
	ctx, c := t.Context(), r.liveTenant()
	r.exec("DROP USER gone; CREATE USER restorer IDENTIFIED BY 'pw'; GRANT CREATE, SELECT, INSERT, UPDATE, DELETE ON tidemark.* TO restorer")
	r.url = "mysql://restorer:pw@" + r.maria.Address() + "/"
	s := r.connect()
	r.refused(s.Create(ctx, copyName, "job-acme_1", c, false), fault.Usage, "give the URL's user that right")
	r.nothingLeft(copyName)
	r.ok(s.Close())

	r.exec(`GRANT CREATE, DROP, SELECT, INSERT, UPDATE, DELETE ON "acme\_%".* TO restorer`)
	s = r.connect()
	b := r.create(s, copyName, c)
	r.ok(load(ctx, b, "a", accountsID, "1\tann\t10"))
	countUp(r, b, 1)
	r.sound(b)
	r.ok(s.Discard(ctx, copyName, false))
	r.create(s, copyName, c)
	r.ok(s.Close())

	r.exec(`GRANT ALTER, INDEX, SELECT, INSERT, UPDATE ON *.* TO restorer WITH GRANT OPTION`)
	s = r.connect()
	_, err := s.Promote(ctx, applier.Promotion{Standby: copyName, As: copyName, Catalog: c})
	r.ok(err)
	r.isTenant(s)
}
