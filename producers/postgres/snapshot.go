package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// snapshot is held by its leader, an idle transaction that has the tables locked
// against schema changes, as pg_dump's is. Readers join it by name.
type snapshot struct {
	source *source
	tenant string
	// schemas are the tenant's, by name and by OID.
	schemas []string
	oids    []uint32
	tip     producers.Tip
	catalog *schemas.Catalog
	tables  map[int64]*schemas.Table
	extents map[int64]pg.Extent
	name    string

	leading sync.Mutex
	leader  *pgx.Conn
	// readers holds a nil for each reader that is yet to connect.
	readers chan *pgx.Conn
}

var errSchemaMoved = errors.New("the tenant's schema changed, or a table was emptied or rewritten, while the snapshot was being taken")

func (s *source) Snapshot(ctx context.Context, tenant string, readers int) (_ producers.Snapshot, err error) {
	if s.By == byColumn {
		tenant = producers.Everyone
	}
	snap := &snapshot{source: s, tenant: tenant, readers: make(chan *pgx.Conn, readers)}
	if snap.leader, err = pg.Connect(ctx, s.config); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(pg.Explain(err), snap.Close())
		}
	}()
	if s.By == byDatabase {
		// From inside, a name reads otherwise if the database has another encoding.
		if err := snap.leader.QueryRow(ctx, "SELECT current_database()").Scan(&snap.tenant); err != nil {
			return nil, err
		}
	}
	if _, err := snap.leader.Exec(ctx, "SELECT pg_advisory_lock($1, hashtext($2))", pg.BaselineLock, s.Name+"/"+snap.tenant); err != nil {
		return nil, err
	}
	const attempts = 5
	for attempt := 1; ; attempt++ {
		if err = snap.take(ctx); !errors.Is(err, errSchemaMoved) || attempt == attempts {
			break
		}
		if _, err := snap.leader.Exec(ctx, "ROLLBACK"); err != nil {
			return nil, err
		}
	}
	if err != nil {
		return nil, err
	}
	for range readers {
		snap.readers <- nil
	}
	return snap, nil
}

// take gets a snapshot from a temporary slot, the one way to learn a snapshot's
// exact place in the log.
func (n *snapshot) take(ctx context.Context) error {
	before, in, err := n.source.tip(ctx, n.leader)
	if err != nil {
		return err
	}
	// Both publish what is not yet published, and put any gap before the snapshot.
	prepare := "SELECT tidemark.recover($1, $2)"
	if !in.triggers {
		prepare = "SELECT tidemark.notice($1, $2)"
	}
	err = whileLocked(ctx, func() error {
		_, err := n.leader.Exec(ctx, prepare, n.source.Name, n.tenant)
		return err
	})
	if err != nil {
		return fmt.Errorf("publish the tenant's tables: %w", err)
	}
	tx, offset, err := n.begin(ctx)
	if err != nil {
		return err
	}
	if err := n.findSchemas(ctx, tx, in); err != nil {
		return err
	}
	if err := n.lockAll(ctx, tx); err != nil {
		return err
	}
	if err := n.describe(ctx, tx); err != nil {
		return err
	}
	// A snapshot does not protect against TRUNCATE or a rewrite, and the functions
	// that describe a schema do not heed it. Both are safe if the schema is still
	// now as it was then.
	var then, now string
	if err := tx.QueryRow(ctx, "SELECT tidemark.stamp($1, true)", n.oids).Scan(&then); err != nil {
		return err
	}
	if err := n.source.pool.QueryRow(ctx, "SELECT tidemark.stamp($1, true)", n.oids).Scan(&now); err != nil {
		return err
	}
	if n.tip, err = n.source.Tip(ctx); err != nil {
		return err
	}
	if then != now || n.tip.Log != before.Log {
		return errSchemaMoved
	}
	n.tip.Mark.Position.Offset = offset
	return tx.QueryRow(ctx, "SELECT pg_export_snapshot()").Scan(&n.name)
}

func (n *snapshot) begin(ctx context.Context) (pgx.Tx, int64, error) {
	conn, err := n.source.replicate(ctx)
	if err != nil {
		return nil, 0, err
	}
	defer pg.Disconnect(conn)
	slot, err := pglogrepl.CreateReplicationSlot(ctx, conn, "tidemark_snapshot_"+strings.ToLower(rand.Text()), "pgoutput",
		pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "EXPORT_SNAPSHOT"})
	if pg.Code(err) == pg.LimitExceeded {
		return nil, 0, fmt.Errorf("a baseline needs a replication slot for a moment: %w; raise max_replication_slots, or drop an unused slot", pg.Explain(err))
	} else if err != nil {
		return nil, 0, err
	}
	lsn, err := pglogrepl.ParseLSN(slot.ConsistentPoint)
	if err != nil {
		return nil, 0, err
	}
	tx, err := n.leader.BeginTx(ctx, pgx.TxOptions{BeginQuery: joinSnapshot(slot.SnapshotName)})
	return tx, int64(lsn), err
}

func joinSnapshot(name string) string {
	return "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET TRANSACTION SNAPSHOT " + pg.Literal(name)
}

func (n *snapshot) findSchemas(ctx context.Context, tx pgx.Tx, in installed) error {
	var covered *bool
	err := tx.QueryRow(ctx, "SELECT array_agg(name::text), array_agg(schema), bool_and(tidemark.is_covered(s)) FROM tidemark.schemas s WHERE (source, tenant) = ($1, $2)",
		n.source.Name, n.tenant).Scan(&n.schemas, &n.oids, &covered)
	var culprits []string
	if err == nil && covered != nil && !*covered {
		culprits, err = unpublishable(ctx, tx, n.schemas)
	}
	switch {
	case err != nil:
		return err
	case len(culprits) > 0:
		return fault.New(fault.Usage, unpublishableFormat+"; %s", sample(culprits), unpublishableFix)
	case covered == nil && n.source.By != byDatabase:
		return fault.New(fault.Usage, "source %s has no schema %q any more", n.source.Name, cmp.Or(n.tenant, n.source.In))
	case covered == nil || *covered:
		return nil
	case !in.triggers:
		return errSchemaMoved
	}
	return fault.New(fault.Usage, "the log does not carry all changes of %s; run `tidemark setup`", sample(n.schemas))
}

// lockAll takes all the locks or none, so that it is never one side of a deadlock
// in which the server might cancel the application's side.
func (n *snapshot) lockAll(ctx context.Context, tx pgx.Tx) error {
	names, err := pg.Strings(ctx, tx, `SELECT format('ONLY %I.%I', nspname, relname) FROM pg_namespace n JOIN pg_class c ON c.relnamespace = n.oid
		WHERE n.oid = ANY ($1) AND relkind = 'r' AND relpersistence = 'p'`, n.oids)
	if err != nil || len(names) == 0 {
		return err
	}
	err = whileLocked(ctx, func() error {
		return pgx.BeginFunc(ctx, tx, func(attempt pgx.Tx) error {
			_, err := attempt.Exec(ctx, "LOCK TABLE "+strings.Join(names, ", ")+" IN ACCESS SHARE MODE NOWAIT")
			return err
		})
	})
	if code := pg.Code(err); code == pg.UndefinedTable || code == pg.InvalidSchemaName {
		return errSchemaMoved
	}
	return err
}

func (n *snapshot) describe(ctx context.Context, tx pgx.Tx) error {
	strays, err := strayPartitions(ctx, tx, n.schemas)
	if err != nil {
		return err
	} else if len(strays) > 0 {
		return fault.New(fault.Usage, "partitions lie outside the tenant's schema (%s); %s", sample(strays), straysFix)
	}
	d, err := pg.Describe(ctx, tx, n.schemas...)
	if err != nil {
		return err
	}
	if d.Tenant, d.Column = n.tenant, n.source.Column; n.source.By != byDatabase {
		d.Home = n.schemas[0]
	} else {
		database, err := pg.DescribeDatabase(ctx, tx)
		if d.Tenant = n.source.config.Database; err == nil {
			d.Database, err = json.Marshal(database)
		}
		if err != nil {
			return err
		}
	}
	n.catalog, n.tables = d, map[int64]*schemas.Table{}
	var ids []int64
	for i := range d.Tables {
		n.tables[d.Tables[i].ID] = &d.Tables[i]
		ids = append(ids, d.Tables[i].ID)
	}
	if n.extents, err = pg.MeasureTables(ctx, tx, ids); err != nil {
		return err
	}
	return pg.ReadSequences(ctx, tx, n.catalog)
}

func (n *snapshot) Tip() producers.Tip        { return n.tip }
func (n *snapshot) Catalog() *schemas.Catalog { return n.catalog }

func (n *snapshot) Split(table, size int64) ([]schemas.Range, int64) {
	return n.extents[table].Split(size), n.extents[table].Bytes
}

func (n *snapshot) Read(ctx context.Context, table int64, r schemas.Range, w io.Writer) error {
	t := n.tables[table]
	return n.read(ctx, func(conn *pgx.Conn) error { return pg.Scan(ctx, conn.PgConn(), t.Schema, t, r, w) })
}

func (n *snapshot) ReadShared(ctx context.Context, table int64, tenants []string, w io.Writer) error {
	t := n.tables[table]
	name := pg.TenantText("t", n.source.Column)
	query := "SELECT " + name + ", " + pg.ColumnList(t.Stored()) + " FROM ONLY " + pg.Ident(t.Schema, t.Name) + " t"
	if len(tenants) == 1 {
		query += " WHERE " + pg.OfTenant("t", t, n.source.Column, tenants[0])
	} else {
		query += ` ORDER BY ` + name + ` COLLATE "C"`
	}
	return n.read(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "SET LOCAL enable_seqscan = on; SET LOCAL work_mem = '64MB'")
		if err == nil {
			_, err = conn.PgConn().CopyTo(ctx, w, "COPY ("+query+") TO STDOUT")
		}
		if err != nil {
			return fmt.Errorf("read table %q: %w", t.Name, pg.Explain(err))
		}
		return nil
	})
}

// read runs scan on a connection that has joined the snapshot.
func (n *snapshot) read(ctx context.Context, scan func(*pgx.Conn) error) (err error) {
	var conn *pgx.Conn
	select {
	case conn = <-n.readers:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() {
		if err != nil && conn != nil {
			pg.Disconnect(conn)
			conn = nil
		}
		n.readers <- conn
	}()
	if conn == nil {
		if conn, err = pg.Connect(ctx, n.source.config); err != nil {
			return err
		}
		// A migration may be queued behind the leader's lock, and this reader would
		// queue behind it: a deadlock that the server cannot see.
		if _, err := conn.Exec(ctx, joinSnapshot(n.name)+"; SET LOCAL lock_timeout = '1s'; "+pg.ScanSettings); err != nil {
			return pg.Explain(err)
		}
	}
	err = scan(conn)
	if pg.Code(err) == pg.LockNotAvailable {
		// The application comes first: give the snapshot up, and let the migration run.
		n.leading.Lock()
		defer n.leading.Unlock()
		pg.Disconnect(n.leader)
		return fmt.Errorf("gave way to a schema change: %w", err)
	}
	return err
}

func (n *snapshot) Alive(ctx context.Context) error {
	n.leading.Lock()
	defer n.leading.Unlock()
	if _, err := n.leader.Exec(ctx, "SELECT"); err != nil {
		return fmt.Errorf("the snapshot is lost: %w", pg.Explain(err))
	}
	return nil
}

func (n *snapshot) Close() error {
	for range len(n.readers) {
		if conn := <-n.readers; conn != nil {
			pg.Disconnect(conn)
		}
	}
	pg.Disconnect(n.leader)
	return nil
}
