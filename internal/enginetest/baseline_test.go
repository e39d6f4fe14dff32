package enginetest

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/verify"
	"github.com/tidemark-backup/tidemark/schemas"
)

// To a snapshot taken before it, either command leaves the table looking empty.
func TestABaselineOvertakenByATruncateOrARewriteStartsOver(t *testing.T) {
	t.Parallel()
	r := rigOn(t, pgtest.Private(t, pgserver.Options{}).URL("postgres"), shop)
	tenant, err := r.site.StoredTenant(t.Context(), "t_a")
	r.must(err)
	first, second, migration := r.session(r.url), r.session(r.url), r.session(r.url)
	awaited := func(name string) {
		r.eventually("the snapshot to wait for "+name, func() bool {
			return r.one(`SELECT count(*) FROM pg_locks l JOIN pg_stat_activity a ON a.backend_xid = l.transactionid WHERE NOT l.granted AND a.application_name = $1`, name) == "1"
		})
	}
	const begin = "BEGIN; SET LOCAL application_name = %s; SELECT pg_current_xact_id()"
	for _, command := range []string{"TRUNCATE t_a.things; INSERT INTO t_a.things VALUES (7, 7)", "ALTER TABLE t_a.things ALTER n TYPE bigint"} {
		// A new slot waits for two rounds of open transactions, and not for a third.
		r.must(first(fmt.Sprintf(begin, "first")))
		var taken backup.Baseline
		done := make(chan error, 1)
		go func() {
			var err error
			taken, err = backup.Take(t.Context(), r.site, tenant, r.site.Config.Baseline)
			done <- err
		}()
		awaited("first")
		r.must(second(fmt.Sprintf(begin, "second")))
		r.must(first("COMMIT"))
		awaited("second")
		r.must(migration("BEGIN; " + command))
		r.must(second("COMMIT"))
		r.eventually("the snapshot", func() bool { return r.one("SELECT count(*) FROM pg_replication_slots WHERE temporary") == "0" })
		r.must(migration("COMMIT"))
		r.must(<-done)

		r.archive()
		drilled, err := verify.Drill(t.Context(), r.site, tenant, taken.Set)
		r.must(err)
		if r.must(drilled.Err()); drilled.Rows != 2 {
			t.Errorf("after %s the baseline has %d rows", command, drilled.Rows)
		}
	}
}

func TestARangeIsReadAgainFromTheSameSnapshot(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a; CREATE TABLE t_a.things AS SELECT generate_series(1, 3) AS id")
	snapshot, err := r.site.Sources[0].Database.Snapshot(t.Context(), "t_a", 1)
	r.must(err)
	defer func() { r.must(snapshot.Close()) }()
	read := func() error {
		var rows bytes.Buffer
		err := snapshot.Read(t.Context(), snapshot.Catalog().Tables[0].ID, schemas.Range{}, &rows)
		if err == nil && rows.String() != "1\n2\n3\n" {
			t.Errorf("read %q", &rows)
		}
		return err
	}
	const kill = "SELECT bool_and(pg_terminate_backend(pid, 60000)) FROM pg_stat_activity WHERE datname = current_database() AND state = 'idle in transaction'"
	r.must(read())
	r.exec("UPDATE t_a.things SET id = -id")
	r.want(kill+" AND query LIKE 'COPY%'", "t")
	if read() == nil {
		t.Fatal("a connection that was killed read a range")
	}
	r.must(snapshot.Alive(t.Context()))
	r.must(read())

	r.want(kill, "t")
	if snapshot.Alive(t.Context()) == nil || read() == nil || read() == nil {
		t.Error("the snapshot outlived its connections")
	}
}
