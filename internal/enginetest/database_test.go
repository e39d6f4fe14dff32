package enginetest

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/setup"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestADatabaseComesBackWhole(t *testing.T) {
	e := newEstate(t, nil, "c_b")
	app, appURL := e.role("")
	e.create("c_a", "TEMPLATE template0 ENCODING LATIN1 CONNECTION LIMIT 40 OWNER "+app, `
		CREATE EXTENSION citext; CREATE SCHEMA sales; CREATE SCHEMA c_standby1; CREATE TYPE sales.mood AS ENUM ('sad', 'glad');
		CREATE TABLE users (email citext PRIMARY KEY, mood sales.mood); INSERT INTO users VALUES ('É@x', 'sad');
		CREATE TABLE sales.orders (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, email citext REFERENCES users);
		CREATE TABLE c_standby1.audit (what text); CREATE VIEW sales.totals AS SELECT email, count(*) FROM sales.orders GROUP BY 1;
		CREATE FUNCTION sales.audit() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO c_standby1.audit VALUES (tg_op); RETURN NULL; END';
		CREATE TRIGGER audit AFTER INSERT ON sales.orders FOR EACH ROW EXECUTE FUNCTION sales.audit();
		ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO `+app+`; GRANT USAGE ON SCHEMA sales TO `+app+`; ALTER TABLE sales.orders OWNER TO `+app+`;
		COMMENT ON DATABASE c_a IS 'the first'; REVOKE TEMPORARY ON DATABASE c_a FROM PUBLIC;
		ALTER DATABASE c_a SET search_path = "$user", sales, public; ALTER ROLE `+app+` IN DATABASE c_a SET work_mem = '7MB'`)
	e.setup()
	e.archive()
	a, neighbour := e.in("c_a"), e.dumpAll("c_b")
	a.exec("INSERT INTO sales.orders (email) VALUES ('É@X'), ('É@x')", "ALTER TABLE users ADD since date DEFAULT '2020-01-01'",
		"CREATE EXTENSION hstore; CREATE SCHEMA late; CREATE TABLE late.tags (t hstore); INSERT INTO late.tags VALUES ('a=>1')")
	good, goodDump := e.at("c_a"), e.dumpAll("c_a")
	a.exec("INSERT INTO sales.orders DEFAULT VALUES", "DROP SCHEMA late CASCADE; ALTER TABLE users DROP mood")
	e.archive()
	e.noGap("c_a")
	if !slices.ContainsFunc(e.export(good), func(r exported) bool { return r.Database == "c_a" && r.Table == "late.tags" }) {
		t.Errorf("the export is %+v", e.export(good))
	}
	e.drill("c_a")

	e.restoreAs(good, restore.Options{Standby: "c_dry", DryRun: true})
	name := e.bringBack(good)
	e.promote(promote.Options{Standby: name, DryRun: true})
	e.archive()
	e.hasDatabases("c_a c_b " + name)
	if connects(t.Context(), urlOf(appURL, name)) || e.status(name).Name != "" {
		t.Error("the standby is open, or is taken for a tenant")
	}
	e.in(name).exec("UPDATE users SET mood = 'glad'")
	_, err := e.tryPromote(promote.Options{Standby: name})
	e.refused(err, fault.Unsafe, "modified")
	e.in(name).exec("UPDATE users SET mood = 'sad'")
	e.refused(standby.Discard(t.Context(), e.site, "c_b", "", false), fault.Unsafe, "not a standby")

	// With no daemon up, promotion itself archives the old copy's last moments.
	a.exec("INSERT INTO sales.orders DEFAULT VALUES")
	bad, badDump := e.at("c_a"), e.dumpAll("c_a")
	result := e.promote(promote.Options{Standby: name})
	if result.Timeline != 2 || result.Set == 0 || len(result.Notes) > 0 {
		t.Errorf("the promotion is %+v", result)
	}
	e.sameRows(e.rows("c_a"), good.rows)
	e.sameLines("the dump", e.dumpAll("c_a"), goodDump)
	e.sameRows(e.rows(result.Retired), bad.rows)
	e.hasSlots("c_a c_b")
	if !connects(t.Context(), urlOf(appURL, "c_a")) || connects(t.Context(), urlOf(appURL, result.Retired)) {
		t.Error("the tenant is closed, or the retired copy is open")
	}
	a.want("INSERT INTO sales.orders DEFAULT VALUES RETURNING id", "5")
	after := e.at("c_a")

	undone := e.promote(promote.Options{Standby: "c_a", Undo: true})
	e.sameRows(e.rows("c_a"), bad.rows)
	e.sameLines("the dump", e.dumpAll("c_a"), badDump)
	a.want("INSERT INTO sales.orders DEFAULT VALUES RETURNING id", "6")
	e.must(standby.Discard(t.Context(), e.site, undone.Retired, "", false))
	e.hasDatabases("c_a c_b")
	last := e.at("c_a")
	e.archive()
	for _, m := range []moment{bad, after, last} {
		e.bringBack(m)
	}
	e.noGap("c_b")
	e.sameLines("the neighbour", e.dumpAll("c_b"), neighbour)
	checked, err := doctor.CheckStore(t.Context(), e.site)
	e.must(err)
	e.must(checked.Err())
	e.must(doctor.Run(t.Context(), e.site).Err())
}

func TestDatabasesComeAndGoUnderTheDaemon(t *testing.T) {
	e := newEstate(t, nil, "c_a", "other")
	e.create("c_template", "IS_TEMPLATE true", notebook)
	e.refused(e.tryArchive(), fault.Usage, "tidemark setup")
	e.setup()
	e.daemon()
	odd := `c_Ü/"x'. \*` + strings.Repeat("é", 25)
	e.create(odd, "TEMPLATE template0 ENCODING LATIN1", notebook)
	e.protected(odd)
	e.in(odd).exec("ALTER TABLE notes ADD n int DEFAULT 4; INSERT INTO notes DEFAULT VALUES")
	m := e.at(odd)
	result := e.promote(promote.Options{Standby: e.bringBack(m)})
	e.sameRows(e.rows(odd), m.rows)
	e.must(standby.Discard(t.Context(), e.site, result.Retired, "", false))
	e.protected(odd)

	// The daemon gets out of the way of a copy and of a rename.
	e.protected("c_a")
	e.exec("CREATE DATABASE c_copy TEMPLATE c_a")
	e.protected("c_copy")
	e.exec("ALTER DATABASE c_copy RENAME TO parked")
	e.refused(doctor.Run(t.Context(), e.site).Err(), fault.Usage)
	_, err := setup.Remove(t.Context(), e.site, setup.Options{Tenant: "parked"})
	e.must(err)
	e.protected("c_a")
	e.noGap("c_a")

	e.in("c_a").exec("INSERT INTO notes (body) VALUES ('last words')")
	dropped := e.at("c_a")
	_, err = setup.Remove(t.Context(), e.site, setup.Options{Tenant: "shop/c_a"})
	e.must(err)
	e.protected(odd)
	e.hasProblem("c_a", "teardown")
	e.hasSlots(odd)
	e.exec("DROP DATABASE c_a")
	if !e.status("c_a").Dropped {
		t.Errorf("status is %+v", e.status("c_a"))
	}
	name := e.bringBack(dropped)
	e.promote(promote.Options{Standby: name})
	e.sameRows(e.rows("c_a"), dropped.rows)
	e.promote(promote.Options{Standby: name, Undo: true})
	e.hasDatabases(name + " " + odd + " other parked")

	e.create("c_a", "", "CREATE TABLE fresh (n int); INSERT INTO fresh VALUES (1)")
	e.protected("c_a")
	e.bringBack(e.at("c_a"))
	e.bringBack(dropped)
	if s := e.status("c_a"); len(s.Windows) < 2 || e.status("c_template").Name+e.status("other").Name != "" {
		t.Errorf("status is %+v", s)
	}
}

func TestDatabasesWhenSlotsRunOut(t *testing.T) {
	e := newEstate(t, map[string]string{"max_replication_slots": "3", "max_wal_senders": "3"}, "c_a", "c_b", "c_c")
	_, err := setup.Install(t.Context(), e.site, setup.Options{})
	e.refused(err, fault.Usage, "ALTER SYSTEM SET max_replication_slots = 4", "ALTER SYSTEM SET max_wal_senders = 4")
	e.hasSlots("")
	e.in("c_a").want("SELECT to_regnamespace('tidemark') IS NULL", "t")
	for _, tenant := range []string{"c_a", "c_b"} {
		_, err = setup.Install(t.Context(), e.site, setup.Options{Tenant: tenant})
		e.must(err)
	}
	e.refused(e.tryArchive(), fault.Usage, `"c_c"`, "max_replication_slots = 4")
	e.hasProblem("c_c", "max_replication_slots = 4")
	e.refused(doctor.Run(t.Context(), e.site).Err(), fault.Usage)
	e.noGap("c_a")
	e.noGap("c_b")

	e.exec("DROP DATABASE c_b")
	e.archive()
	e.noGap("c_c")
	_, err = setup.Remove(t.Context(), e.site, setup.Options{})
	e.must(err)
	e.hasSlots("")
	e.refused(e.tryArchive(), fault.Usage, "tidemark setup")
}

func TestDatabasesWithoutASuperuser(t *testing.T) {
	e := newEstate(t, nil, "c_a")
	role, roleURL := e.role("REPLICATION BYPASSRLS IN ROLE pg_read_all_data")
	e.open(roleURL, byDatabase)
	_, err := setup.Install(t.Context(), e.site, setup.Options{AdminURL: e.url})
	e.must(err)
	e.create("c_new", "", notebook)
	e.refused(e.tryArchive(), fault.Usage, `"c_new"`, "tidemark setup", "--admin-url")
	e.hasProblem("c_new", "tidemark setup")
	_, err = setup.Install(t.Context(), e.site, setup.Options{AdminURL: e.url})
	e.must(err)
	m := e.at("c_a")
	e.archive()
	_, err = e.tryRestore(m, "")
	e.refused(err, fault.Usage, "CREATEDB")
	e.exec("ALTER ROLE " + role + " CREATEDB")
	name := e.bringBack(m)
	_, err = e.tryPromote(promote.Options{Standby: name})
	e.refused(err, fault.Usage, "--into")
	if result := e.promote(promote.Options{Standby: name, Into: e.url}); result.Set == 0 {
		t.Errorf("the promotion is %+v", result)
	}
	e.sameRows(e.rows("c_a"), m.rows)
}

func TestADatabaseIsPromotedByAMemberOfItsOwner(t *testing.T) {
	e := newEstate(t, nil)
	app, appURL := e.role("")
	_, roleURL := e.role("REPLICATION CREATEDB IN ROLE " + app)
	e.create("c_a", "OWNER "+app, "SET ROLE "+app+"; "+notebook)
	e.open(roleURL, byDatabase)
	e.setup()
	e.archive()
	m, want := e.at("c_a"), e.dumpAll("c_a")
	e.archive()
	name := e.bringBack(m)
	connected := e.session(urlOf(appURL, "c_a"))
	e.must(connected("DELETE FROM notes"))
	if result := e.promote(promote.Options{Standby: name}); result.Set == 0 || connected("SELECT") == nil {
		t.Errorf("the promotion is %+v, or it left a connection to the old copy", result)
	}
	e.sameRows(e.rowsIn(urlOf(appURL, "c_a")), m.rows)
	e.sameLines("the dump", e.dumpAll("c_a"), want)
	e.promote(promote.Options{Standby: name, Undo: true})
	e.in("c_a").want("SELECT count(*) FROM notes", "0")
}

func TestInitFindsDatabasesAndColumns(t *testing.T) {
	e := newEstate(t, nil, "c_a", "c_b")
	for _, c := range []struct {
		opts  setup.InitOptions
		want  config.Tenants
		found []string
	}{
		{setup.InitOptions{URL: e.url, By: "database"}, config.Tenants{By: "database", Match: "c_*"}, []string{"c_a", "c_b"}},
		{setup.InitOptions{URL: urlOf(e.url, "c_a"), Column: "body", In: "public"}, config.Tenants{By: "column", Match: "*", Column: "body", In: "public"}, []string{"first"}},
	} {
		c.opts.Path = filepath.Join(t.TempDir(), "tidemark.yaml")
		made, err := setup.Init(t.Context(), c.opts)
		e.must(err)
		written, err := config.Load(c.opts.Path)
		e.must(err)
		if got := written.Sources[0].Tenants; got != c.want || !slices.Equal(made.Candidates, c.found) {
			t.Errorf("wrote %+v, having found %q", got, made.Candidates)
		}
	}
	for word, opts := range map[string]setup.InitOptions{"--column": {By: "column"}, "--by column": {By: "database", In: "x"}, "table": {By: "table"}} {
		opts.URL, opts.DryRun = e.url, true
		_, err := setup.Init(t.Context(), opts)
		e.refused(err, fault.Usage, word)
	}
}
