package enginetest

import (
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestAStandbysRoutinesReadTheStandby(t *testing.T) {
	r := newRig(t, `CREATE SCHEMA t_a; CREATE TABLE t_a.o (id int PRIMARY KEY, amount int);
		CREATE FUNCTION t_a.rate() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 2';
		CREATE FUNCTION t_a.gross(a int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN a * T_A . "rate"(); END';
		ALTER TABLE t_a.o ADD g int GENERATED ALWAYS AS (t_a.gross(amount)) STORED;
		CREATE FUNCTION t_a.total() RETURNS bigint STABLE LANGUAGE sql SET search_path = t_a AS 'SELECT sum(amount) FROM o';
		CREATE FUNCTION t_a.built() RETURNS bigint STABLE LANGUAGE plpgsql AS $$ DECLARE n bigint; BEGIN EXECUTE format('SELECT count(*) FROM %I.o', 't_a') INTO n; RETURN n; END $$;
		INSERT INTO t_a.o VALUES (1, 10), (2, 20); CREATE MATERIALIZED VIEW t_a.sum AS SELECT t_a.total()`)
	m := r.fullMoment("t_a")
	r.exec("CREATE OR REPLACE FUNCTION t_a.rate() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 100'; DELETE FROM t_a.o WHERE id = 2")
	r.archive()
	if r.session(r.url)("SELECT "+r.restore(m)+".built()") == nil {
		t.Error("a standby's routine read the live tenant")
	}
	r.exec("DROP SCHEMA t_a CASCADE")
	r.relive(m)
}

func TestTenantsThatSignUpAtOnceAreAllCovered(t *testing.T) {
	r := newRig(t, shop)
	first := r.session(r.url)
	r.must(first("BEGIN; CREATE SCHEMA t_x"))
	r.exec("CREATE SCHEMA t_y CREATE TABLE loose (n int)", "INSERT INTO t_y.loose VALUES (1), (2); DELETE FROM t_y.loose WHERE n = 1")
	r.must(first("COMMIT"))
	r.archive()
	r.exec("UPDATE t_y.loose SET n = 3; ALTER TABLE t_y.loose ADD m int DEFAULT 4")
	m := r.moment("t_y")
	r.archive()
	r.restore(m)
}

func TestTheOwnerCanStillDumpTheDatabase(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a")
	role, url := r.role("")
	r.exec("ALTER SCHEMA t_a OWNER TO " + role)
	if out, err := exec.CommandContext(t.Context(), pgtest.Server(t).Bin("pg_dump"), url).CombinedOutput(); err != nil {
		t.Errorf("%v: %.500s", err, out)
	}
}

func TestAnotherPublicationsColumnListKeepsWorking(t *testing.T) {
	r := columnRig(t, `CREATE TABLE keyed (org int, id int, n int, doc text, PRIMARY KEY (org, id)); CREATE TABLE other (id int PRIMARY KEY, org int, n int);
		INSERT INTO keyed VALUES (1, 1); INSERT INTO other VALUES (1, 1); CREATE PUBLICATION theirs FOR TABLE keyed (org, id)`)
	r.exec("UPDATE keyed SET n = 1")
	m := r.share("1")
	r.archive()
	r.restore(m)

	// This table's deletes could no longer name their tenant.
	r.exec("ALTER PUBLICATION theirs ADD TABLE other (id)", "UPDATE other SET n = 1; DELETE FROM keyed")
	r.refused(doctor.Run(t.Context(), r.site).Err(), fault.Usage)
	r.exec("DROP PUBLICATION theirs")
	r.archive()
	r.exec("DELETE FROM other")
	m = r.share("1")
	r.archive()
	r.restore(m)
}

func TestPromotionWaitsForTransactionsThatWouldNotNotice(t *testing.T) {
	r := newRig(t, store)
	old, creating := r.session(r.url), r.session(r.url)
	r.must(old("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1"))
	m := r.moment("t_a")
	r.archive()
	name := r.restore(m)
	wantRefusal := func() {
		t.Helper()
		_, err := r.tryPromote(promote.Options{Standby: name, LockTimeout: time.Second})
		r.refused(err, fault.Unsafe, "open transactions")
	}
	wantRefusal()
	r.must(old("COMMIT"))
	r.must(creating("BEGIN; CREATE TABLE t_a.imports (id int)"))
	wantRefusal()
	r.must(creating("COMMIT"))
	r.promote(promote.Options{Standby: name})
}

func TestNoNumberIsHandedOutTwiceAcrossASwap(t *testing.T) {
	r := newRig(t, store+"; CREATE TABLE public.issued (n bigint)")
	name, _ := r.restored()
	var drawing sync.WaitGroup
	var stop atomic.Bool
	for range 2 {
		run := r.session(r.url)
		drawing.Go(func() {
			for !stop.Load() {
				// A draw that races with the swap may be refused.
				_ = run("INSERT INTO public.issued SELECT nextval('t_a.tickets') FROM generate_series(1, 3); SELECT pg_sleep(0.002)")
			}
		})
	}
	for _, undo := range []bool{false, true} {
		_, err := r.tryPromote(promote.Options{Standby: name, Undo: undo})
		if err != nil {
			t.Error(err)
		}
	}
	stop.Store(true)
	drawing.Wait()
	r.want("SELECT (count(*) > 0 AND count(*) = count(DISTINCT n))::text FROM public.issued", "true")
}

func TestANewTenantOfSharedTablesGetsItsOwnRows(t *testing.T) {
	r := columnRig(t, `CREATE TABLE docs (org int, id int, PRIMARY KEY (org, id)) PARTITION BY RANGE (id);
		CREATE TABLE docs_1 PARTITION OF docs FOR VALUES FROM (0) TO (10); INSERT INTO docs VALUES (1, 1), (2, 2)`)
	m := r.share("1")
	r.archive()
	first, second := r.restore(m), r.restore(m)
	for _, as := range []string{"02", "2", "two"} {
		_, err := r.tryPromote(promote.Options{Standby: first, As: as})
		r.refused(err, fault.Unsafe, as)
	}
	r.promote(promote.Options{Standby: first, As: "3"})

	const all = "SELECT string_agg(org || ':' || id, ' ' ORDER BY org, id) FROM docs"
	r.exec("CREATE TABLE docs_2 PARTITION OF docs FOR VALUES FROM (10) TO (20); INSERT INTO docs VALUES (1, 11), (2, 12)")
	r.promote(promote.Options{Standby: second})
	r.want(all, "1:1 2:2 2:12 3:1")
	r.promote(promote.Options{Standby: second, Undo: true})
	r.want(all, "1:1 1:11 2:2 2:12 3:1")
}

func TestRefreshingEveryMaterializedViewClosesNoWindow(t *testing.T) {
	r := newRig(t, shop)
	r.exec("DO $$ DECLARE v regclass; BEGIN FOR v IN SELECT oid FROM pg_class WHERE relkind = 'm' LOOP EXECUTE 'REFRESH MATERIALIZED VIEW ' || v; END LOOP; END $$",
		"CREATE TABLE t_a.later AS SELECT 1 AS n")
	m := r.moment("t_a")
	r.archive()
	r.noGap("t_a")
	r.restore(m)
}
