package enginetest

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestEveryKindOfObjectComesBack(t *testing.T) {
	r := newRig(t, fixture(t, "objects.sql"))
	r.exec(`SET search_path = t_a;
		INSERT INTO customers (name) VALUES ('new'), ('short-lived'); DELETE FROM customers WHERE name = 'short-lived';
		INSERT INTO orders (customer, total) VALUES (2, 7), (3, 8);
		UPDATE orders SET rank = 51 - rank;
		DELETE FROM customers WHERE id = 40;
		UPDATE events SET day = day + 400 WHERE id BETWEEN 5 AND 20;
		INSERT INTO events (day) VALUES ('2001-01-01');
		UPDATE feelings SET f = 'it''s ok' WHERE doc = 'a'; UPDATE feelings SET doc = 'c' WHERE doc = 'b';
		REFRESH MATERIALIZED VIEW best; REFRESH MATERIALIZED VIEW very_best`)
	m := r.moment("t_a")
	r.archive()
	name := r.restore(m)

	got := dump(t, r.url, name)
	for i := range got {
		if strings.Contains(got[i], "t_a.") {
			t.Errorf("the standby refers to the live tenant: %s", got[i])
		}
		got[i] = strings.ReplaceAll(got[i], name, "t_a")
	}
	r.sameLines("the dump", got, dump(t, r.url, "t_a"))
	for _, sequence := range []string{"tickets", "countdown", "customers_id_seq", "orders_id_seq", "events_id_seq"} {
		r.want("SELECT nextval('"+name+"."+sequence+"')", r.one("SELECT nextval('t_a."+sequence+"')"))
	}
	r.must(standby.Discard(t.Context(), r.site, name, "", false))
	r.sameRows(rowsOf(t, r.url, "t_a"), m.rows)
}

func TestAStandbyDoesNotHoldUpLiveTables(t *testing.T) {
	r := newRig(t, `CREATE TABLE public.countries (code text PRIMARY KEY); INSERT INTO countries VALUES ('nz');
		CREATE TABLE public.audit (n int);
		CREATE SCHEMA t_a; CREATE TABLE t_a.people (id int PRIMARY KEY, country text REFERENCES public.countries);
		CREATE FUNCTION t_a.note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO public.audit VALUES (1); RETURN NEW; END';
		CREATE TRIGGER note BEFORE INSERT ON t_a.people FOR EACH ROW EXECUTE FUNCTION t_a.note()`)
	r.exec("INSERT INTO t_a.people VALUES (1, 'nz')")
	m := r.moment("t_a")
	r.archive()
	r.restore(m)
	r.exec("DELETE FROM t_a.people; DELETE FROM public.countries")
	r.want("SELECT count(*) FROM public.audit", "1")
}

func TestDiscardTakesNothingElseWithIt(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a; CREATE TYPE t_a.e AS ENUM ('x'); CREATE TABLE t_a.things (id int PRIMARY KEY, doc text)")
	m := r.moment("t_a")
	r.archive()
	name := r.restore(m)
	for _, c := range [][3]string{
		{"CREATE VIEW public.peek AS SELECT * FROM %s.things", "view public.peek", "DROP VIEW public.peek"},
		{"CREATE TABLE public.refs (id int REFERENCES %s.things)", "refs_id_fkey", "DROP TABLE public.refs"},
		{"CREATE TABLE public.uses (kind %s.e)", "column kind", "DROP TABLE public.uses"},
	} {
		r.exec(strings.ReplaceAll(c[0], "%s", name))
		r.refused(standby.Discard(t.Context(), r.site, name, "", false), fault.Unsafe, c[1])
		r.exec(c[2])
	}
	r.must(standby.Discard(t.Context(), r.site, name, "", false))
}

func TestAMissingSharedObjectIsRefusedBeforeAnythingIsMade(t *testing.T) {
	r := newRig(t, `CREATE EXTENSION citext; CREATE EXTENSION ltree; CREATE SCHEMA t_a;
		CREATE TABLE t_a.users (email citext, place ltree, n int, PRIMARY KEY (email, place)); INSERT INTO t_a.users VALUES ('A@x', 'a.b', 1), ('b@x', 'c', 2)`)
	r.exec("UPDATE t_a.users SET email = 'a@X' WHERE n = 1; DELETE FROM t_a.users WHERE n = 2")
	m := r.moment("t_a")
	r.archive()

	other := pgtest.Database(t)
	_, err := r.tryRestore(m, other)
	r.refused(err, fault.Usage, "citext")
	if left := pgtest.Strings(t, other, "SELECT nspname FROM pg_namespace WHERE nspname ~ '^t'"); len(left) > 0 {
		t.Errorf("the refusal left %v", left)
	}
	pgtest.Exec(t, other, "CREATE EXTENSION citext; CREATE EXTENSION ltree")
	name, err := r.tryRestore(m, other)
	r.must(err)
	r.sameRows(rowsOf(t, other, name), m.rows)
}

func TestAnyLegalNameWorks(t *testing.T) {
	const tenant = `t_"; DROP/..\ $$ 'é%.*` + "\n"
	r := newRig(t, `CREATE SCHEMA "t_""; DROP/..\ $$ 'é%.*`+"\n"+`"; SET search_path = "t_""; DROP/..\ $$ 'é%.*`+"\n"+`", pg_catalog;
		CREATE TABLE "a""b. c" ("select" serial PRIMARY KEY, "x;--" text, "%s" text DEFAULT ':schema', u int, c0 int);
		CREATE TABLE pg_class ("T" int, t int, line text);
		CREATE TABLE "A""B. C" (id int PRIMARY KEY);
		CREATE TABLE no_columns ();
		CREATE SCHEMA "t_A"; CREATE SCHEMA t_a; CREATE TABLE t_a.other (id int);
		INSERT INTO "a""b. c" ("x;--") SELECT string_agg(md5(n::text), '') FROM generate_series(1, 500) n;
		INSERT INTO pg_class VALUES (1, 2, 'x'), (3, 4, 'y'); INSERT INTO no_columns SELECT FROM generate_series(1, 3)`)
	r.exec(`SET search_path = "t_""; DROP/..\ $$ 'é%.*` + "\n" + `", pg_catalog;
		UPDATE "a""b. c" SET u = 1; INSERT INTO "a""b. c" DEFAULT VALUES; UPDATE pg_class SET t = 9 WHERE "T" = 1;
		DELETE FROM no_columns WHERE ctid < '(0,3)'; INSERT INTO no_columns DEFAULT VALUES; INSERT INTO t_a.other VALUES (1)`)
	m, empty := r.moment(tenant), r.moment("t_A")
	r.archive()
	r.restore(m)
	r.restore(empty)
	if rows := r.export(m); len(rows) != 6 || rows[0].Database != tenant {
		t.Errorf("exported %v", rows)
	}
}

func TestTheLongestNamesDoNotCollide(t *testing.T) {
	stem := "t_" + strings.Repeat("é", 30)
	tenants := []string{stem + "a", stem + "b"}
	r := newRig(t, strings.NewReplacer("@", stem).Replace("CREATE SCHEMA @a; CREATE TABLE @a.@a AS SELECT 1; CREATE SCHEMA @b; CREATE TABLE @b.@b AS SELECT 2"))
	moments := []moment{r.moment(tenants[0]), r.moment(tenants[1])}
	r.archive()
	_, err := restore.Run(t.Context(), r.site, restore.Options{Tenant: tenants[0], Standby: tenants[0] + "_restored", Request: plan.Request{At: moments[0].time}})
	r.refused(err, fault.Usage, "shorter")
	var retired []string
	for _, m := range moments {
		retired = append(retired, r.promote(promote.Options{Standby: r.restore(m)}).Retired)
	}
	for i, m := range moments {
		r.sameRows(rowsOf(t, r.url, m.tenant), m.rows)
		r.sameRows(rowsOf(t, r.url, retired[i]), m.rows)
	}
}
