package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// databaseSwap puts one database in a tenant's place, and the tenant aside. Names,
// marks and rights all change in one transaction, and only its locks keep the
// application out: a kill before the commit leaves the tenant as it was, and open.
type databaseSwap struct {
	*cluster
	applier.Swapping
	job string
	// Either may be absent: live if the tenant does not exist, and incoming when the
	// promotion of such a tenant is undone.
	live, incoming database
	outgoing       string
	// becomes is what the incoming database is to be like.
	becomes *pg.Database
	// origins has the OID that each incoming sequence had in the tenant.
	origins map[string]uint32
	record  pg.Retired
	notes   []string
}

// run calls prepare in a transaction on the incoming database, and then swaps.
func (x *databaseSwap) run(ctx context.Context, prepare func(pgx.Tx) error) error {
	x.record.From, x.record.Successor = x.incoming.name, x.incoming.oid
	if err := x.checkLive(ctx); err != nil {
		return err
	}
	var arrival pgx.Tx
	if x.incoming.oid != 0 {
		inside, err := x.enter(ctx, x.incoming.name)
		if err != nil {
			return err
		}
		defer pg.Disconnect(inside.conn)
		if arrival, err = inside.conn.Begin(ctx); err != nil {
			return err
		}
		if err := prepare(arrival); err != nil {
			return err
		}
	}
	swap := func(standIn database) error {
		// A promotion must outlive a failover, like the application's own commits.
		begin := fmt.Sprint("BEGIN; SET LOCAL synchronous_commit = on; SET LOCAL lock_timeout = ", max(1, x.LockTimeout.Milliseconds()))
		return pgx.BeginTxFunc(ctx, x.home.conn, pgx.TxOptions{BeginQuery: begin}, func(tx pgx.Tx) error { return x.swap(ctx, tx, arrival, standIn) })
	}
	if x.live.oid == 0 && !x.DryRun {
		// With nothing to retire, an empty database carries the record for an undo.
		return x.withScratch(ctx, nil, swap)
	}
	return swap(database{})
}

func (x *databaseSwap) swap(ctx context.Context, tx, arrival pgx.Tx, standIn database) (err error) {
	// What can be refused comes first, while the application is still connected.
	if arrival != nil && !x.record.Undone {
		err = furnish(ctx, tx, x.incoming.name, x.becomes)
	}
	if arrival != nil && err == nil {
		err = reopen(ctx, tx, x.incoming.name, x.becomes)
	}
	if err != nil {
		return err
	} else if x.DryRun {
		return errDryRun
	}

	old := standIn
	var past []sequenceAt
	if x.live.oid != 0 {
		old = x.live
		past, err = x.seizeLive(ctx, tx)
	} else {
		err = renameDatabase(ctx, tx, standIn.name, x.outgoing)
	}
	if err == nil {
		err = x.retire(ctx, tx, old.oid)
	}
	if err == nil && arrival != nil {
		err = x.install(ctx, tx, arrival, past)
	}
	if err != nil {
		return err
	}
	// Last, as no rollback brings a slot back; but before the commit, or a kill could
	// leave it keeping log for good.
	_, err = tx.Exec(ctx, `SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE datoid = $1 AND slot_name LIKE 'tidemark\_%'`, old.oid)
	return err
}

// checkLive refuses a live database that cannot be put aside.
func (x *databaseSwap) checkLive(ctx context.Context) error {
	if x.live.oid == 0 {
		return nil
	}
	var home bool
	var stuck, untouchable []string
	err := x.home.conn.QueryRow(ctx, `SELECT current_database() = $2,
		ARRAY(SELECT 'replication slot ' || slot_name FROM pg_replication_slots WHERE datoid = $1 AND slot_name NOT LIKE 'tidemark\_%'
			UNION ALL SELECT 'subscription ' || quote_ident(subname) FROM pg_subscription WHERE subdbid = $1
			UNION ALL SELECT 'prepared transaction ' || transaction::text FROM pg_prepared_xacts WHERE database = $2),
		ARRAY(SELECT DISTINCT quote_ident(r.rolname) FROM pg_stat_activity a JOIN pg_roles r ON r.oid = a.usesysid
			WHERE a.datid = $1 AND current_setting('is_superuser') = 'off' AND (r.rolsuper OR NOT pg_has_role(r.oid, 'USAGE') AND NOT pg_has_role('pg_signal_backend', 'USAGE')))`,
		x.live.oid, x.live.name).Scan(&home, &stuck, &untouchable)
	switch {
	case err != nil:
		return err
	case home:
		return fault.New(fault.Usage, "the URL names database %q, which cannot be renamed through its own connection; give --into with the URL of another database of that server", x.live.name)
	case !x.live.open:
		return fault.New(fault.Unsafe, "database %q refuses connections, so its sequences cannot be read; run ALTER DATABASE %s ALLOW_CONNECTIONS true; or drop it", x.live.name, pg.Ident(x.live.name))
	case len(stuck) > 0:
		return fault.New(fault.Unsafe, "these would stay with the old copy of %q: %s; drop or end them, and try again. Nothing was changed", x.live.name, strings.Join(stuck, ", "))
	case len(untouchable) > 0:
		return fault.New(fault.Usage, "role %q may not end the connections of %s to database %q; grant it pg_signal_backend, or give --into with a superuser's URL",
			x.home.config.User, strings.Join(untouchable, ", "), x.live.name)
	}
	inside, err := x.enter(ctx, x.live.name)
	if err != nil {
		return err
	}
	defer pg.Disconnect(inside.conn)
	was, err := pg.DescribeDatabase(ctx, inside.conn)
	x.record.Was = &was
	if like := x.becomes; err == nil && !x.record.Undone && (like.Owner != was.Owner || !sameItems(like.Grants, was.Grants) || !sameItems(like.Settings, was.Settings)) {
		x.note("the database's owner, grants and settings are those of the baseline, and have been changed since")
	}
	return err
}

func sameItems[T comparable](x, y []T) bool {
	return len(x) == len(y) && !slices.ContainsFunc(x, func(item T) bool { return !slices.Contains(y, item) })
}

// seizeLive renames the live database aside, and returns where its sequences stood
// after its last write.
func (x *databaseSwap) seizeLive(ctx context.Context, tx pgx.Tx) (past []sequenceAt, err error) {
	for deadline := time.Now().Add(x.LockTimeout); ; {
		inside, err := x.enter(ctx, x.live.name)
		if err != nil {
			return nil, err
		}
		err = seize(ctx, tx, inside.conn, x.live, x.outgoing, deadline, func() (err error) {
			if *x.record.Was, err = pg.DescribeDatabase(ctx, inside.conn); err == nil {
				past, err = readSequences(ctx, inside.conn)
			}
			return err
		})
		if code := pg.Code(err); code != pg.ObjectInUse && code != pg.LockNotAvailable && !errors.Is(err, errStillConnected) {
			return past, err
		}
		if time.Now().After(deadline) {
			return nil, fault.New(fault.Unsafe, "database %q stayed locked or in use for %s, and nothing was changed; see pg_stat_activity, or raise --lock-timeout", x.live.name, x.LockTimeout)
		}
	}
}

func (x *databaseSwap) retire(ctx context.Context, tx pgx.Tx, oid uint32) error {
	if err := shut(ctx, tx, x.outgoing); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, "GRANT CONNECT ON DATABASE "+pg.Ident(x.outgoing)+" TO CURRENT_USER"); err != nil {
		return err
	}
	var now time.Time
	if err := tx.QueryRow(ctx, "SELECT clock_timestamp()").Scan(&now); err != nil {
		return err
	}
	x.record.Time = schemas.TimeOf(now)
	return setMark(ctx, tx, pg.Mark{Name: x.outgoing, OID: oid, Job: x.job, Retired: &x.record})
}

// install commits the incoming database's own transaction, and gives it the tenant's name.
func (x *databaseSwap) install(ctx context.Context, tx, arrival pgx.Tx, past []sequenceAt) error {
	own, err := readSequences(ctx, arrival.Conn())
	if err != nil {
		return err
	}
	byName, byOID := map[string]pg.Sequence{}, map[uint32]pg.Sequence{}
	for _, s := range past {
		byName[s.name], byOID[s.oid] = s.Sequence, s.Sequence
	}
	for _, s := range own {
		var others []pg.Sequence
		if namesake, ok := byName[s.name]; ok && namesake != s.Sequence {
			others = append(others, namesake)
		}
		if origin, ok := byOID[x.origins[s.name]]; ok && origin != s.Sequence {
			others = append(others, origin)
		}
		if len(others) > 0 {
			if err := setFurthest(ctx, arrival, s.name, s.Sequence, others...); err != nil {
				return fmt.Errorf("move sequence %s: %w", s.name, pg.Explain(err))
			}
		}
	}
	if x.incoming.name == x.record.Tenant {
		return arrival.Commit(ctx)
	}
	return seize(ctx, tx, arrival.Conn(), x.incoming, x.record.Tenant, time.Now().Add(x.LockTimeout), func() error { return arrival.Commit(ctx) })
}

type sequenceAt struct {
	pg.Sequence
	name string
	oid  uint32
}

func readSequences(ctx context.Context, conn *pgx.Conn) ([]sequenceAt, error) {
	rows, err := conn.Query(ctx, "SELECT oid::regclass::text, oid FROM pg_class WHERE relkind = 'S' AND relpersistence <> 't'")
	if err != nil {
		return nil, err
	}
	all, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (s sequenceAt, err error) {
		err = row.Scan(&s.name, &s.oid)
		return s, err
	})
	if err != nil || len(all) == 0 {
		return nil, err
	}
	var batch pgx.Batch
	for i := range all {
		batch.Queue("SELECT last_value, is_called FROM " + all[i].name).QueryRow(func(row pgx.Row) error { return row.Scan(&all[i].Value, &all[i].Called) })
	}
	return all, conn.SendBatch(ctx, &batch).Close()
}
