package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

const undoable = `SELECT name::text, schema <> 0, job, retired FROM tidemark.standbys
	WHERE $1 IN (name::text, retired ->> 'standby', retired ->> 'tenant') AND retired ->> 'time' IS NOT NULL AND NOT retired ? 'undone'
		AND (schema = 0 OR schema = (SELECT oid FROM pg_namespace WHERE nspname = name))
	ORDER BY retired ->> 'time' DESC LIMIT 1`

func (s *server) Undoable(ctx context.Context, name string) (job string, err error) {
	if found, err := s.hasRecords(ctx); err != nil || !found {
		return "", err
	}
	if err = s.conn.QueryRow(ctx, undoable, name).Scan(nil, nil, &job, nil); errors.Is(err, pgx.ErrNoRows) {
		err = nil
	}
	return job, pg.Explain(err)
}

func (s *server) Recall(ctx context.Context, name string, undone bool) (job string, swap *applier.Swap, err error) {
	if found, err := s.hasRecords(ctx); err != nil || !found {
		return "", nil, err
	}
	var r retirement
	var retired string
	err = s.conn.QueryRow(ctx, `SELECT job, CASE WHEN schema <> 0 THEN name::text ELSE '' END, retired FROM tidemark.standbys b
		WHERE (retired ? 'undone') = $2 AND ($1 = retired ->> 'from' OR $2 AND $1 IN (retired ->> 'standby', retired ->> 'tenant'))
			AND (retired ? 'column' OR (retired ->> 'promoted')::oid = (SELECT oid FROM pg_namespace WHERE nspname = retired ->> 'tenant'))
			AND NOT EXISTS (SELECT FROM tidemark.standbys l WHERE l.retired ->> 'tenant' = b.retired ->> 'tenant' AND l.retired ->> 'time' > b.retired ->> 'time')
		ORDER BY retired ->> 'time' DESC LIMIT 1`, name, undone).Scan(&job, &retired, &r)
	if errors.Is(err, pgx.ErrNoRows) {
		return "", nil, nil
	}
	return job, &applier.Swap{Tenant: r.Tenant, From: r.From, Retired: retired, Time: r.Time, Rebound: []string{}}, pg.Explain(err)
}

func (s *server) Undo(ctx context.Context, name string, how applier.Swapping) (*applier.Swap, error) {
	x := &exchange{Swapping: how}
	return x.run(ctx, s.conn, func(tx pgx.Tx) error {
		var exists, superseded bool
		var retired string
		if err := tx.QueryRow(ctx, undoable+" FOR UPDATE", name).Scan(&retired, &exists, &x.job, &x.record); err != nil {
			return err
		}
		err := tx.QueryRow(ctx, `SELECT $3 <> 0 AND $3 IS DISTINCT FROM (SELECT oid::int8 FROM pg_namespace WHERE nspname = $1)
			OR EXISTS (SELECT FROM tidemark.standbys WHERE retired ->> 'tenant' = $1 AND retired ->> 'time' > $2 AND NOT retired ? 'undone')`,
			x.record.Tenant, x.record.Time.String(), int64(x.record.Promoted)).Scan(&superseded)
		if err != nil {
			return err
		} else if superseded {
			return fault.New(fault.Unsafe, "tenant %q has been replaced again since that promotion; undo the later one first, or restore the moment you want", x.record.Tenant)
		}
		if exists {
			x.incoming = retired
		} else if err := forget(ctx, tx, retired); err != nil {
			return err
		}
		for _, statement := range x.record.Revive {
			x.late = append(x.late, labelled{"what was taken off the retired copy", statement})
		}
		x.revived, x.record.Sequences = x.record.Sequences, nil
		x.outgoing, x.record.Undone, x.record.Revive = x.record.Standby, true, nil
		if taken, err := schemaOID(ctx, tx, x.outgoing); err != nil || taken == 0 {
			return err
		}
		x.outgoing, err = retiredName(ctx, tx, x.record.Tenant)
		return err
	})
}
