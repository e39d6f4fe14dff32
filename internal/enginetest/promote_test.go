package enginetest

import (
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/ops/verify"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const store = `CREATE TABLE public.countries (code text PRIMARY KEY); INSERT INTO public.countries VALUES ('nz'), ('fr');
	CREATE SCHEMA t_a; CREATE SEQUENCE t_a.tickets;
	CREATE TABLE t_a.orders (id serial PRIMARY KEY, country text REFERENCES public.countries); INSERT INTO t_a.orders (country) VALUES ('nz'), ('nz');
	CREATE VIEW t_a.recent AS SELECT * FROM t_a.orders`

// restored returns a verified standby of t_a as it is now.
func (r *rig) restored() (string, moment) {
	r.Helper()
	m := r.moment("t_a")
	r.archive()
	return r.restore(m), m
}

func TestPromotionAndUndo(t *testing.T) {
	r := newRig(t, store)
	name, good := r.restored()
	r.exec("DELETE FROM t_a.orders; INSERT INTO t_a.orders (country) VALUES ('fr'); SELECT setval('t_a.tickets', 40); ALTER SEQUENCE t_a.tickets RENAME TO renamed")
	bad := r.fullMoment("t_a")

	r.promote(promote.Options{Standby: name, DryRun: true})
	r.sameRows(rowsOf(t, r.url, "t_a"), bad.rows)
	result := r.promote(promote.Options{Standby: name})
	r.sameRows(rowsOf(t, r.url, "t_a"), good.rows)
	r.sameRows(rowsOf(t, r.url, result.Retired), bad.rows)
	if again := r.promote(promote.Options{Standby: name}); again.Retired != result.Retired || len(again.Notes) != 1 {
		t.Errorf("the same command again gave %+v", again)
	}
	r.want("INSERT INTO t_a.orders DEFAULT VALUES RETURNING id", "4")
	r.want("SELECT nextval('t_a.tickets')", "41")
	// The retired copy holds nothing up, and takes no writes.
	r.exec("DELETE FROM public.countries WHERE code = 'fr'; INSERT INTO public.countries VALUES ('fr')")
	if r.session(r.url)("DELETE FROM "+result.Retired+".recent") == nil {
		t.Error("the retired copy took a write")
	}

	after := r.moment("t_a")
	r.archive()
	if s := r.status("t_a"); len(s.Timelines) != 1 || result.Timeline != 2 || len(s.Problems) > 0 || r.status(result.Retired).Name != "" {
		t.Errorf("status is %+v", s)
	}
	for _, m := range []moment{good, bad, after} {
		r.restore(m)
	}

	undone := r.promote(promote.Options{Standby: "t_a", Undo: true})
	r.sameRows(rowsOf(t, r.url, "t_a"), bad.rows)
	r.sameLines("the dump", dump(t, r.url, "t_a"), bad.schema)
	r.sameRows(rowsOf(t, r.url, undone.Retired), after.rows)
	r.want("INSERT INTO t_a.orders DEFAULT VALUES RETURNING id", "5")
	_, err := r.tryPromote(promote.Options{Standby: "t_a", Undo: true})
	r.refused(err, fault.Usage, "no promotion")
	last := r.moment("t_a")
	r.archive()
	r.restore(last)
}

func TestPromotionRefusesADoubtfulStandby(t *testing.T) {
	r := newRig(t, store)
	m := r.moment("t_a")
	r.archive()
	_, err := restore.Run(t.Context(), r.site, restore.Options{Tenant: "t_a", Standby: "s", NoVerify: true, Request: plan.Request{At: m.time}})
	r.must(err)
	_, err = r.tryPromote(promote.Options{Standby: "s"})
	r.refused(err, fault.Unsafe, "verif")
	_, err = verify.Named(t.Context(), r.site, "s", "")
	r.must(err)
	for _, c := range [][2]string{
		{"UPDATE s.orders SET country = 'fr'", "UPDATE s.orders SET country = 'nz'"},
		{"CREATE INDEX extra ON s.orders (country)", "DROP INDEX s.extra"},
	} {
		r.exec(c[0])
		_, err = r.tryPromote(promote.Options{Standby: "s"})
		r.refused(err, fault.Unsafe, "modified")
		r.exec(c[1])
	}
	_, err = r.tryPromote(promote.Options{Standby: "t_a"})
	r.refused(err, fault.Unsafe, "not a standby")

	reader := r.session(r.url)
	r.must(reader("BEGIN; TABLE t_a.orders"))
	_, err = r.tryPromote(promote.Options{Standby: "s", LockTimeout: time.Second})
	r.refused(err, fault.Unsafe, "locked")
	r.must(reader("COMMIT"))
	r.promote(promote.Options{Standby: "s"})
}

func TestOutsideObjectsAreReboundOrNamed(t *testing.T) {
	r := newRig(t, store+`; CREATE VIEW public.report WITH (security_barrier) AS SELECT id FROM t_a.orders; GRANT SELECT ON public.report TO PUBLIC;
		CREATE TABLE public.invoices (id int REFERENCES t_a.orders); INSERT INTO public.invoices VALUES (1)`)
	name, _ := r.restored()
	outside := dump(t, r.url, "public")
	r.exec("INSERT INTO t_a.orders DEFAULT VALUES")
	for _, c := range [][3]string{
		{"INSERT INTO public.invoices VALUES (3)", "invoices_id_fkey", "DELETE FROM public.invoices WHERE id = 3"},
		{"CREATE MATERIALIZED VIEW public.frozen AS TABLE t_a.orders", "public.frozen", "DROP MATERIALIZED VIEW public.frozen"},
		{"CREATE TABLE public.uses (n int DEFAULT nextval('t_a.tickets'))", "public.uses", "DROP TABLE public.uses"},
		{"CREATE PUBLICATION theirs FOR TABLE t_a.orders", "theirs", "DROP PUBLICATION theirs"},
	} {
		r.exec(c[0])
		_, err := r.tryPromote(promote.Options{Standby: name})
		r.refused(err, fault.Unsafe, c[1])
		r.want("SELECT count(*) FROM t_a.orders", "3")
		r.exec(c[2])
	}
	result := r.promote(promote.Options{Standby: name})
	if len(result.Rebound) != 2 {
		t.Errorf("rebound %v", result.Rebound)
	}
	r.want("SELECT count(*) FROM public.report", "2")
	r.sameLines("the outside", dump(t, r.url, "public"), outside)
	r.must(standby.Discard(t.Context(), r.site, result.Retired, "", false))
}

func TestARacingWriteIsRefusedOrLandsInThePromotedTenant(t *testing.T) {
	r := newRig(t, store)
	name, _ := r.restored()
	var writers sync.WaitGroup
	var stop atomic.Bool
	var next, done atomic.Int64
	next.Store(100)
	acknowledged := make([][]int64, 4)
	for i := range acknowledged {
		run, table := r.session(r.url), []string{"orders", "recent"}[i%2]
		writers.Go(func() {
			for !stop.Load() {
				if id := next.Add(1); run(fmt.Sprintf("INSERT INTO t_a.%s (id) VALUES (%d); SELECT pg_sleep(0.005)", table, id)) == nil {
					acknowledged[i] = append(acknowledged[i], id)
					done.Add(1)
				}
			}
		})
	}
	r.eventually("writes", func() bool { return done.Load() > 20 })
	result := r.promote(promote.Options{Standby: name})
	atSwap := done.Load()
	r.eventually("more writes", func() bool { return done.Load() > atSwap+20 })
	stop.Store(true)
	writers.Wait()

	// Every row of the retired copy was written before the swap's own transaction
	// touched it: a later one would have got past its guard.
	retired := result.Retired + ".orders"
	r.want("SELECT (SELECT count(*) FROM t_a.orders WHERE id > 100) + (SELECT count(*) FROM "+retired+" WHERE id > 100)", strconv.FormatInt(done.Load(), 10))
	r.want("SELECT count(*) FROM "+retired+" o WHERE age(o.xmin) < (SELECT age(xmin) FROM pg_trigger WHERE tgrelid = '"+retired+"'::regclass AND NOT tgisinternal)", "0")
}

func TestADroppedTenantCanBePromotedBack(t *testing.T) {
	r := newRig(t, store)
	m := r.fullMoment("t_a")
	r.exec("DROP SCHEMA t_a CASCADE")
	r.archive()
	r.relive(m)
	r.want("SELECT count(*) FROM pg_namespace WHERE nspname LIKE 't\\_%'", "0")
}

func TestPromotingAsANewTenant(t *testing.T) {
	r := newRig(t, store)
	name, m := r.restored()
	_, err := r.tryPromote(promote.Options{Standby: name, As: "public"})
	r.refused(err, fault.Unsafe, "taken")
	r.promote(promote.Options{Standby: name, As: "t_copy"})
	own := r.restore(m)
	r.promote(promote.Options{Standby: own, As: own})
	r.exec("INSERT INTO t_copy.recent (country) VALUES ('fr'); DELETE FROM " + own + ".orders")
	moments := []moment{r.moment("t_copy"), r.moment(own)}
	r.sameRows(rowsOf(t, r.url, "t_a"), m.rows)
	r.archive()
	for _, m := range moments {
		r.restore(m)
	}
}

func TestAStandbyIsClosedUntilPromotion(t *testing.T) {
	r := newRig(t, store+"; CREATE FUNCTION t_a.wipe() RETURNS void LANGUAGE sql AS 'DELETE FROM t_a.orders'")
	role, url := r.role("")
	r.exec("GRANT USAGE ON SCHEMA t_a TO " + role + "; GRANT SELECT ON t_a.orders TO " + role +
		"; ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO " + role + "; ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO " + role)
	name, m := r.restored()
	app := r.session(url)
	if app("DELETE FROM "+name+".orders") == nil || r.session(r.url)("SELECT "+name+".wipe()") == nil {
		t.Error("the standby was written to, or wrote")
	}
	r.sameRows(rowsOf(t, r.url, "t_a"), m.rows)
	r.promote(promote.Options{Standby: name})
	r.must(app("TABLE t_a.orders"))
	if app("DELETE FROM t_a.orders") == nil {
		t.Error("promotion gave a right that the tenant never had")
	}
	r.want("SELECT t_a.wipe() IS NULL", "t")
	r.want("SELECT count(*) FROM t_a.orders", "0")
}
