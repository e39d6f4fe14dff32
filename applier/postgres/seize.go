package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// errInUse is tried again, like a lock that could not be had.
var errInUse = errors.New("an open transaction would not notice the swap")

// seize stops all use of the live schema's tables and sequences. Applications take the
// two in either order, so attempts take turns at it too.
func (x *exchange) seize(ctx context.Context, tx pgx.Tx) error {
	live, err := schemaOID(ctx, tx, x.record.Tenant)
	steps := []func() error{
		func() error { return lockTables(ctx, tx, x.record.Tenant, "ACCESS EXCLUSIVE") },
		func() (err error) {
			x.held, err = lockSequences(ctx, tx, live)
			return err
		},
	}
	if x.attempts++; x.attempts%2 == 0 {
		slices.Reverse(steps)
	}
	if err == nil {
		err = x.checkUnused(ctx, tx, live)
	}
	for _, step := range steps {
		if err == nil {
			err = step()
		}
	}
	return err
}

// checkUnused looks for what no lock keeps out: a transaction that is creating something
// in the live schema, and one whose snapshot is too old to see the incoming copy's rows.
func (x *exchange) checkUnused(ctx context.Context, tx pgx.Tx, live uint32) error {
	var used bool
	err := tx.QueryRow(ctx, `SELECT pg_stat_clear_snapshot(), EXISTS (
			SELECT FROM pg_locks l JOIN pg_database d ON d.oid = l.database
			WHERE d.datname = current_database() AND (l.classid, l.objid) = ('pg_namespace'::regclass, $1) AND l.pid IS DISTINCT FROM pg_backend_pid()
		) OR EXISTS (
			SELECT FROM pg_stat_activity a, tidemark.standbys b WHERE b.name = $2 AND b.retired IS NULL
				AND a.datname = current_database() AND a.usesysid IS NOT NULL AND a.application_name <> 'tidemark'
				AND age(a.backend_xmin) >= age(b.xmin) AND coalesce(a.xact_start < now(), true))`, live, x.incoming).Scan(nil, &used)
	if err == nil && used {
		err = errInUse
	}
	return err
}

// sequenceState is what is needed to put a used-up sequence back.
type sequenceState struct {
	Name   string `json:"name"`
	Cycle  bool   `json:"cycle"`
	End    int64  `json:"-"`
	Value  int64  `json:"value"`
	Called bool   `json:"called"`
}

// lockSequences alters each sequence, the one way to keep nextval waiting. That also
// gives it new storage, so a rollback takes back any setval.
func lockSequences(ctx context.Context, tx pgx.Tx, schema uint32) ([]sequenceState, error) {
	rows, err := tx.Query(ctx, `SELECT c.relname::text, s.seqcycle, CASE WHEN s.seqincrement > 0 THEN s.seqmax ELSE s.seqmin END, c.oid::regclass::text
		FROM pg_sequence s JOIN pg_class c ON c.oid = s.seqrelid WHERE c.relnamespace = $1
			AND NOT EXISTS (SELECT FROM pg_depend WHERE (classid, objid, deptype) = (c.tableoid, c.oid, 'e')) ORDER BY c.oid`, schema)
	if err != nil {
		return nil, err
	}
	var names []string
	states, err := pgx.CollectRows(rows, func(r pgx.CollectableRow) (s sequenceState, err error) {
		names = append(names, "")
		err = r.Scan(&s.Name, &s.Cycle, &s.End, &names[len(names)-1])
		return s, err
	})
	if err == nil {
		_, err = tx.Exec(ctx, unwatched)
	}
	for i := 0; err == nil && i < len(states); i++ {
		if _, err = tx.Exec(ctx, "ALTER SEQUENCE "+names[i]+" NO CYCLE"); err == nil {
			err = tx.QueryRow(ctx, "SELECT last_value, is_called FROM "+names[i]).Scan(&states[i].Value, &states[i].Called)
		}
	}
	if err == nil {
		_, err = tx.Exec(ctx, watched)
	}
	return states, err
}

// useUp makes the sequences refuse. A nextval that waited for the swap has found its
// sequence already, and would hand out numbers that the new tenant's hands out too.
func useUp(ctx context.Context, tx pgx.Tx, schema string, states []sequenceState) error {
	for _, s := range states {
		if _, err := tx.Exec(ctx, "SELECT setval($1::text::regclass, $2, true)", pg.Ident(schema, s.Name), s.End); err != nil {
			return err
		}
	}
	return nil
}

func reviveSequences(ctx context.Context, tx pgx.Tx, schema string, states []sequenceState) error {
	for _, s := range states {
		name, cycle := pg.Ident(schema, s.Name), "NO CYCLE"
		if s.Cycle {
			cycle = "CYCLE"
		}
		_, err := tx.Exec(ctx, fmt.Sprintf("ALTER SEQUENCE IF EXISTS %s %s; SELECT setval(to_regclass(%s), %d, %t)", name, cycle, pg.Literal(name), s.Value, s.Called))
		if err != nil {
			return err
		}
	}
	return nil
}
