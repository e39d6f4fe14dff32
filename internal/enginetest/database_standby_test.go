package enginetest

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/verify"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestADatabaseIsPromotedUnderWrites(t *testing.T) {
	e := newEstate(t, nil, "c_a", "c_b")
	e.setup()
	e.daemon()
	e.protected("c_a")
	e.protected("c_b")
	name := e.bringBack(e.at("c_a"))

	var writers sync.WaitGroup
	var stop atomic.Bool
	var done atomic.Int64
	acknowledged := make([][]string, 3)
	defer writers.Wait()
	defer stop.Store(true)
	for i := range acknowledged {
		writers.Go(func() {
			for !stop.Load() {
				conn, err := pgx.Connect(t.Context(), urlOf(e.url, "c_a"))
				for n := 0; err == nil && n < 1+50*i; n++ {
					var id int
					if err = conn.QueryRow(t.Context(), "INSERT INTO notes (body) SELECT 'racing' FROM pg_sleep(0.01) RETURNING id").Scan(&id); err == nil {
						acknowledged[i] = append(acknowledged[i], strconv.Itoa(id))
						done.Add(1)
					}
				}
				if conn != nil {
					_ = conn.Close(t.Context()) // The promotion may have ended it.
				}
			}
		})
	}
	e.eventually("writes", func() bool { return done.Load() > 20 })
	result := e.promote(promote.Options{Standby: name})
	atSwap := done.Load()
	e.eventually("more writes", func() bool { return done.Load() > atSwap+20 })
	stop.Store(true)
	writers.Wait()

	// No number was given twice, and each write is in the copy that was the tenant then.
	const ids = "SELECT id FROM notes WHERE body = 'racing' ORDER BY id"
	old, promoted := pgtest.Strings(t, urlOf(e.url, result.Retired), ids), pgtest.Strings(t, urlOf(e.url, "c_a"), ids)
	for _, id := range slices.Concat(acknowledged...) {
		if slices.Contains(old, id) == slices.Contains(promoted, id) {
			t.Fatalf("write %s is in both copies, or in neither", id)
		}
	}
	e.in("c_a").want("SELECT min(id) > "+old[len(old)-1]+" FROM notes WHERE body = 'racing'", "t")
	e.protected("c_a")
	e.bringBack(e.at("c_a"))
	e.hasSlots("c_a c_b")
	e.noGap("c_b")
}

func TestAnInterruptedDatabaseCommandIsFinishedByTheSame(t *testing.T) {
	e := newEstate(t, nil, "c_a")
	a := e.in("c_a")
	a.exec("CREATE TRIGGER same BEFORE UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()")
	e.setup()
	e.archive()
	m, want := e.at("c_a"), e.dumpAll("c_a")
	e.archive()
	// interrupt cuts a command off once it waits for what lock holds.
	interrupt := func(lock, waiting string, command func(context.Context) error) {
		t.Helper()
		hold := e.session(e.url)
		e.must(hold("BEGIN; " + lock))
		ctx, cancel := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() { ended <- command(ctx) }()
		e.eventually(waiting, func() bool {
			return e.one("SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query ~ $1", waiting) != "0"
		})
		cancel()
		t.Log("interrupted:", <-ended)
		e.must(hold("ROLLBACK"))
	}
	interrupt("LOCK pg_shdescription IN SHARE MODE", "COMMENT ON DATABASE", func(ctx context.Context) error {
		_, err := restore.Run(ctx, e.site, restore.Options{Tenant: "c_a", Standby: "c_s", Request: plan.Request{At: m.time}})
		return err
	})
	e.want("SELECT string_agg(left(datname, 16), ' ' ORDER BY datname) FROM pg_database WHERE datname ~ '^(c|tidemark)_'", "c_a tidemark_scratch")
	e.restoreAs(m, restore.Options{Standby: "c_s"})
	e.hasDatabases("c_a c_s")

	promoting := func(ctx context.Context) error {
		_, err := promote.Run(ctx, e.site, promote.Options{Standby: "c_s", LockTimeout: time.Minute})
		return err
	}
	// At the worst instant: the tenant is renamed aside, and the standby commits its part.
	a.exec("DELETE FROM notes")
	e.in("c_s").exec(`CREATE FUNCTION tidemark.cut() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_stat_clear_snapshot();
			PERFORM pg_terminate_backend(pid) FROM pg_stat_activity WHERE query ~ '^ALTER DATABASE "c_s" RENAME'; RETURN NULL; END $$;
		CREATE CONSTRAINT TRIGGER cut AFTER INSERT ON tidemark.standby_steps INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION tidemark.cut()`)
	e.refused(promoting(t.Context()), fault.Transient)
	e.in("c_s").exec("DROP FUNCTION tidemark.cut CASCADE")
	e.hasDatabases("c_a c_s")
	e.hasSlots("c_a")
	a.want("SELECT count(*) FROM notes", "0")
	e.in("c_s").want("SELECT count(*) FROM pg_trigger WHERE tgname = 'same'", "1")
	// After the swap, while the new tenant's slot waits for an open transaction.
	interrupt("SELECT pg_current_xact_id()", "pg_create_logical_replication_slot", promoting)
	e.sameRows(e.rows("c_a"), m.rows)

	if result := e.promote(promote.Options{Standby: "c_s"}); result.Timeline != 2 || result.Set == 0 {
		t.Errorf("the promotion is %+v", result)
	}
	e.sameLines("the dump", e.dumpAll("c_a"), want)
	e.hasSlots("c_a")
	if again := e.promote(promote.Options{Standby: "c_s"}); again.Set != 0 || len(again.Notes) != 1 {
		t.Errorf("once more, the promotion is %+v", again)
	}
}

func TestADatabaseStandbyMovesOnAndAway(t *testing.T) {
	e := newEstate(t, nil, "c_a")
	e.setup()
	e.daemon()
	e.protected("c_a")
	a := e.in("c_a")
	name := e.bringBack(e.at("c_a"))
	a.exec("INSERT INTO notes (body) VALUES ('second')")
	m := e.at("c_a")
	if result := e.restoreAs(m, restore.Options{Standby: name}); result.Status != "rolled_forward" {
		t.Errorf("the restore is %+v", result)
	}
	e.sameRows(e.rows(name), m.rows)

	ctx, stop := context.WithCancel(t.Context())
	followed := make(chan error, 1)
	go func() {
		_, err := restore.Run(ctx, e.site, restore.Options{Tenant: "c_a", Standby: name, Follow: true})
		followed <- err
	}()
	job := "SELECT coalesce(max(shobj_description(oid, 'pg_database')), '') FROM pg_database WHERE datname = '" + name + "'"
	before := e.one(job)
	a.exec("ALTER TABLE notes ADD n int DEFAULT 1; UPDATE notes SET n = id")
	e.eventually("a new standby", func() bool { now := e.one(job); return len(followed) > 0 || now != before && now != "" })
	m = e.at("c_a")
	stop()
	e.must(<-followed)
	e.sameRows(e.rows(name), m.rows)
	report, err := verify.Named(t.Context(), e.site, name, "")
	e.must(err)
	e.must(report.Err())

	_, err = e.tryPromote(promote.Options{Standby: name, As: "c_a"})
	e.refused(err, fault.Unsafe, "taken")
	e.promote(promote.Options{Standby: name, As: "c_copy"})
	own := e.bringBack(m)
	e.promote(promote.Options{Standby: own, As: own})
	for _, tenant := range []string{"c_copy", own} {
		e.protected(tenant)
		e.sameRows(e.rows(tenant), m.rows)
	}

	spare := pgtest.Private(t, pgserver.Options{}).URL("postgres")
	e.restoreAs(m, restore.Options{Standby: "c_a", Into: spare})
	e.promote(promote.Options{Standby: "c_a", Into: spare})
	e.sameRows(e.rowsIn(urlOf(spare, "c_a")), m.rows)
	if got := pgtest.Strings(t, urlOf(spare, "c_a"), "SELECT to_regnamespace('tidemark') IS NULL"); got[0] != "t" {
		t.Error("the standby's record stayed in the tenant")
	}
}
