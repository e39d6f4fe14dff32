package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

var errStillConnected = errors.New("connections to the database did not end in time")

// seize renames a database that is in use, and closes inside, a connection to it.
//
// The rename first takes a lock that holds new connections back until tx ends, when
// they are refused. Then it gives the others five seconds to go. In that time inside
// ends them all, runs alone with nobody else there, and leaves last.
func seize(ctx context.Context, tx pgx.Tx, inside *pgx.Conn, d database, to string, deadline time.Time, alone func() error) error {
	renamer := tx.Conn().PgConn().PID()
	var renameErr error
	renamed := make(chan struct{})
	go func() {
		defer close(renamed)
		renameErr = pgx.BeginFunc(ctx, tx, func(attempt pgx.Tx) error { return renameDatabase(ctx, attempt, d.name, to) })
	}()

	empty, err := evict(ctx, inside, d.oid, renamer, deadline, renamed)
	if empty {
		err = alone()
	}
	if errors.Is(err, errStillConnected) {
		_, cancelErr := inside.Exec(ctx, "SELECT pg_cancel_backend($1)", renamer)
		err = errors.Join(err, cancelErr)
	}
	pg.Disconnect(inside)
	<-renamed
	if err == nil && renameErr == nil && !empty {
		err = errStillConnected
	}
	if err != nil {
		return err
	}
	return renameErr
}

// evict waits for the renamer to hold its lock, and then ends the database's other
// connections. It gives up without an error if the rename does. Autovacuum, which has
// no role, is stopped by the rename itself.
func evict(ctx context.Context, inside *pgx.Conn, oid, renamer uint32, deadline time.Time, renamed <-chan struct{}) (empty bool, err error) {
	// Even the shortest timeout leaves time for connections that end at once.
	if least := time.Now().Add(time.Second); deadline.Before(least) {
		deadline = least
	}
	for locked := false; ; {
		if !locked {
			err = inside.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_locks WHERE (locktype, classid, objid) = ('object', 'pg_database'::regclass, $1)
				AND pid = $2 AND mode = 'AccessExclusiveLock' AND granted)`, oid, renamer).Scan(&locked)
		}
		if err == nil && locked {
			// Within a transaction the list of connections would otherwise stand still.
			if _, err = inside.Exec(ctx, "SELECT pg_stat_clear_snapshot()"); err == nil {
				err = inside.QueryRow(ctx, `SELECT count(pg_terminate_backend(pid)) = 0 FROM pg_stat_activity
					WHERE datid = $1 AND pid <> pg_backend_pid() AND usesysid IS NOT NULL`, oid).Scan(&empty)
			}
		}
		if err != nil || empty {
			return empty, err
		}
		if time.Now().After(deadline) {
			return false, errStillConnected
		}
		select {
		case <-renamed:
			return false, nil
		case <-time.After(5 * time.Millisecond):
		}
	}
}
