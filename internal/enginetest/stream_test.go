package enginetest

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/schemas"
)

func TestInterleavedTransactionsApplyInCommitOrder(t *testing.T) {
	r := newRig(t, shop)
	early, late := r.session(r.url), r.session(r.url)
	r.must(early("BEGIN; INSERT INTO t_a.things VALUES (10, 0)"))
	r.must(late("BEGIN; INSERT INTO t_a.things VALUES (20, 0); UPDATE t_a.things SET n = 5 WHERE id = 1"))
	r.must(early("INSERT INTO t_a.child VALUES (10)"))
	r.must(late("COMMIT"))
	between := r.moment("t_a")
	// The next run resumes past the first rows of the open transaction.
	r.archive()
	r.must(early("UPDATE t_a.things SET n = n + 1; COMMIT"))
	after := r.moment("t_a")
	r.archive()
	r.restore(between)
	r.restore(after)
}

func TestAQuietDatabaseReleasesItsNeighboursLog(t *testing.T) {
	r := newRig(t, shop)
	r.daemon()
	pgtest.Exec(t, pgtest.Database(t), "CREATE TABLE busy AS SELECT generate_series(1, 10000)")
	written := r.one("SELECT pg_current_wal_lsn()")
	r.eventually("the slot to pass the neighbour's writes", func() bool {
		return r.one("SELECT confirmed_flush_lsn > $1::text::pg_lsn FROM pg_replication_slots WHERE database = current_database() AND NOT temporary", written) == "t"
	})
}

// stallingSink holds up the first row, as a bus that is down would, and ends the
// read with the transaction that has it.
type stallingSink struct {
	stall time.Duration
	rows  int
}

var errReadEnough = errors.New("read enough")

func (*stallingSink) Begin(context.Context, int64, schemas.Time) error { return nil }

func (s *stallingSink) Change(_ context.Context, _ string, c *schemas.Change) error {
	if c.Op == schemas.OpInsert {
		if s.rows++; s.rows == 1 {
			time.Sleep(s.stall)
		}
	}
	return nil
}

func (s *stallingSink) Commit(context.Context, *schemas.Mark) error {
	if s.rows > 0 {
		return errReadEnough
	}
	return nil
}

func TestAStallOutlastsTheSendersTimeout(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t, pgserver.Options{Settings: map[string]string{"wal_sender_timeout": "2s"}})
	r := rigOn(t, server.URL("postgres"), "CREATE SCHEMA t_a; CREATE TABLE t_a.wide (doc text)")
	source := r.site.Sources[0].Database
	tip, err := source.Tip(t.Context())
	r.must(err)
	// More than the sockets hold, so the server is still sending during the stall.
	const rows = 40000
	pgtest.Exec(t, r.url, "INSERT INTO t_a.wide SELECT repeat('x', 1000) FROM generate_series(1, $1)", rows)
	log, err := source.Tail(t.Context(), tip.Log, tip.Mark, 100*time.Millisecond)
	r.must(err)
	sink := &stallingSink{stall: 5 * time.Second}
	if err := log.Read(t.Context(), sink); !errors.Is(err, errReadEnough) || sink.rows != rows {
		t.Errorf("read %d rows of %d: %v", sink.rows, rows, err)
	}
	r.must(log.Close())
}

func (*stallingSink) Branch(*schemas.Branch) {}
