package enginetest

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/ops/setup"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const shop = `CREATE TYPE public.size AS ENUM ('s', 'm'); CREATE TABLE public.base (b int);
	CREATE SCHEMA t_a; CREATE TABLE t_a.things (id int PRIMARY KEY, n int, sizes public.size[]); CREATE TABLE t_a.child () INHERITS (public.base);
	INSERT INTO t_a.things VALUES (1, 1, '{s}'), (2, 2, '{m}'); INSERT INTO t_a.child VALUES (1);
	CREATE SCHEMA t_b; CREATE TABLE t_b.things (id int PRIMARY KEY); CREATE TABLE public.outside AS SELECT 1 AS id`

// wantGap checks that the first moment is restorable, the second refused, and
// that a new window opens by itself.
func (r *rig) wantGap(before, during moment) {
	r.Helper()
	r.archive()
	r.exec("INSERT INTO t_a.child VALUES (2)")
	after := r.moment("t_a")
	r.archive()
	_, err := r.tryRestore(during, "")
	r.refused(err, fault.NotRestorable, "nearest restorable times")
	r.restore(before)
	r.restore(after)
	if s := r.status("t_a"); len(s.Windows) != 2 || len(s.Gaps) == 0 || len(s.Problems) > 0 {
		r.Errorf("status is %+v", s)
	}
}

func TestAChangeThatIsNotFollowedClosesTheWindow(t *testing.T) {
	for _, ddl := range []string{
		"INSERT INTO t_a.things SELECT n, n FROM generate_series(3, 50000) n; ALTER TABLE t_a.things ALTER n TYPE int USING n * 2",
		"SET TRANSACTION ISOLATION LEVEL REPEATABLE READ; ALTER TABLE public.outside SET SCHEMA t_a",
		"ALTER SCHEMA t_a RENAME TO away; UPDATE away.things SET n = 9; ALTER SCHEMA away RENAME TO t_a",
	} {
		t.Run(ddl, func(t *testing.T) {
			r := newRig(t, shop)
			r.exec("UPDATE t_a.things SET n = 5")
			before := r.moment("t_a")
			r.exec(ddl)
			r.wantGap(before, r.moment("t_a"))
			if s := r.status("t_b"); len(s.Windows) != 1 || s.Baselines != 1 {
				t.Errorf("the neighbour's status is %+v", s)
			}
		})
	}
}

func TestMaintenanceLeavesTheWindowOpen(t *testing.T) {
	r := newRig(t, shop)
	r.exec("VACUUM FULL t_a.things", "CLUSTER t_a.things USING things_pkey", "REINDEX SCHEMA t_a", "TRUNCATE t_a.child",
		"CREATE TEMP TABLE scratch AS TABLE t_a.things; DROP TABLE scratch", "BEGIN; DROP TABLE t_a.things; ROLLBACK",
		"CREATE TABLE IF NOT EXISTS t_a.things (id int)", "ALTER TABLE public.outside ADD n int",
		`SELECT pg_logical_emit_message(true, 'tidemark', '{"secret": "guess", "tenant": "t_a", "gap": "forged", "broken": "forged"}')`,
		"UPDATE t_a.things SET n = 5")
	r.setup()
	m := r.moment("t_a")
	r.archive()
	name := r.restore(m)
	r.exec("DELETE FROM " + name + ".things")
	r.archive()
	if s := r.status("t_a"); len(s.Windows) != 1 || s.Baselines != 1 {
		t.Errorf("status is %+v", s)
	}
	if s := r.status(name); s.Name != "" {
		t.Errorf("the standby became a tenant: %+v", s)
	}
}

func TestALogThatCannotBeTrustedIsAGap(t *testing.T) {
	const slot = " FROM pg_replication_slots WHERE database = current_database() AND NOT temporary"
	for name, c := range map[string]struct {
		sql   []string
		setup bool
	}{
		"slot dropped":   {sql: []string{"SELECT pg_drop_replication_slot(slot_name)" + slot}},
		"slot recreated": {sql: []string{"SELECT pg_drop_replication_slot(slot_name)" + slot}, setup: true},
		"slot advanced":  {sql: []string{"SELECT pg_replication_slot_advance(slot_name, pg_current_wal_lsn())" + slot}},
		"trigger off for a moment": {sql: []string{"ALTER EVENT TRIGGER tidemark_ddl DISABLE",
			"ALTER TABLE t_a.things ALTER n TYPE int USING n * 2", "ALTER EVENT TRIGGER tidemark_ddl ENABLE ALWAYS"}},
		"tenant unpublished":  {sql: []string{"ALTER PUBLICATION tidemark_shop DROP TABLES IN SCHEMA t_a", "DELETE FROM t_a.things"}, setup: true},
		"publication changed": {sql: []string{"ALTER PUBLICATION tidemark_shop SET (publish = 'insert')", "DELETE FROM t_a.things"}, setup: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, shop)
			before := r.moment("t_a")
			r.archive()
			r.eventually("the slot to be free", func() bool { return r.one("SELECT active::text"+slot) == "false" })
			r.exec("UPDATE t_a.things SET n = 5")
			r.exec(c.sql...)
			during := r.moment("t_a")
			if c.setup {
				r.setup()
			}
			r.wantGap(before, during)
		})
	}
}

func TestASlotThatLostItsLogIsAGap(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t, pgserver.Options{Settings: map[string]string{"max_slot_wal_keep_size": "32MB"}})
	r := rigOn(t, server.URL("postgres"), shop)
	before := r.moment("t_a")
	r.archive()
	r.eventually("the slot to be lost", func() bool {
		r.exec("UPDATE t_a.things SET n = n + 1", "SELECT pg_switch_wal()", "CHECKPOINT")
		return r.one("SELECT wal_status FROM pg_replication_slots") == "lost"
	})
	r.wantGap(before, r.moment("t_a"))
}

// A crash puts the slot back to where it was last saved, and the log is sent again.
func TestACrashIsNoGap(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t, pgserver.Options{})
	r := rigOn(t, server.URL("postgres"), shop)
	var moments []moment
	for range 3 {
		r.exec("INSERT INTO t_a.child VALUES (7)")
		r.archive()
		r.exec("INSERT INTO t_a.child VALUES (8)")
		moments = append(moments, r.moment("t_a"))
		r.must(server.Restart(t.Context(), "immediate"))
		r.eventually("a connection", func() bool { _, err := r.site.Sources[0].Database.Tip(t.Context()); return err == nil })
	}
	r.archive()
	for _, m := range moments {
		r.restore(m)
	}
	if s := r.status("t_a"); len(s.Windows) != 1 || s.Baselines != 1 {
		t.Errorf("status is %+v", s)
	}
}

func TestTheSlotIsReleasedToTheArchiveAndNoFurther(t *testing.T) {
	r := newRig(t, shop)
	r.exec("UPDATE t_a.things SET n = 5")
	written := r.one("SELECT pg_current_wal_lsn()")
	r.daemon()
	source := r.site.Sources[0]
	id, err := source.Archive.Identity(t.Context())
	r.must(err)
	const slot = " FROM pg_replication_slots WHERE database = current_database() AND NOT temporary"
	r.eventually("the slot to move on", func() bool {
		released := r.one("SELECT confirmed_flush_lsn - '0/0'" + slot)
		archived, err := source.Archive.Checkpoint(t.Context(), id)
		r.must(err)
		if r.one("SELECT ($1::text::int8 > $2::int8)::text", released, archived.Position.Offset) == "true" {
			t.Fatalf("released up to %s, and archived only up to %d", released, archived.Position.Offset)
		}
		return r.one("SELECT (confirmed_flush_lsn > $1::text::pg_lsn)::text"+slot, written) == "true"
	})
}

func TestADroppedTenantStaysRestorable(t *testing.T) {
	r := newRig(t, shop)
	r.exec("UPDATE t_a.things SET n = 5")
	m := r.moment("t_a")
	r.exec("DROP SCHEMA t_a CASCADE")
	r.archive()
	r.restore(m)
	if s := r.status("t_a"); !s.Dropped || len(s.Problems) > 0 {
		t.Errorf("status is %+v", s)
	}
}

func TestAnotherStoreCannotTakeTheLog(t *testing.T) {
	r := newRig(t, shop)
	r.exec("UPDATE t_a.things SET n = 5")
	m := r.moment("t_a")
	mistyped := &rig{T: t, url: r.url}
	mistyped.open(r.url, `{by: schema, match: "t_*"}`)
	r.refused(mistyped.tryArchive(), fault.Unsafe, "another store")
	r.refused(doctor.Run(t.Context(), mistyped.site).Err(), fault.Unsafe)
	if names, err := mistyped.site.Store.List(t.Context(), ""); err != nil || len(names) > 0 {
		t.Errorf("the refusal left %v, %v", names, err)
	}
	r.archive()
	r.noGap("t_a")
	name := r.restore(m)

	// The records of a standby outlive teardown, and go with the next one after it.
	const left = "SELECT count(*) FROM pg_namespace WHERE nspname = 'tidemark'"
	teardown := func() {
		_, err := setup.Remove(t.Context(), r.site, setup.Options{})
		r.must(err)
	}
	teardown()
	r.want(left, "1")
	r.must(standby.Discard(t.Context(), r.site, name, "", false))
	teardown()
	r.want(left, "0")
	mistyped.setup()
	mistyped.archive()
}
