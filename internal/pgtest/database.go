package pgtest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

var databases atomic.Int64

// Database returns the URL of a new, empty database on the shared server. When
// t ends it is dropped with its replication slots, whoever still uses them.
// Roles and slot names are common to the whole server.
func Database(t testing.TB) (url string) {
	t.Helper()
	s := Server(t)
	admin, name := s.URL("postgres"), fmt.Sprintf("test_%d", databases.Add(1))
	Exec(t, admin, "CREATE DATABASE "+name)
	t.Cleanup(func() {
		connected(t, admin, "drop database "+name, func(ctx context.Context, conn *pgx.Conn) error {
			return drop(ctx, conn, name)
		})
	})
	return s.URL(name)
}

// drop relies on DROP DATABASE to take the slots, which it does once they are
// inactive.
func drop(ctx context.Context, conn *pgx.Conn, name string) error {
	const objectInUse = "55006"
	deadline := time.Now().Add(30 * time.Second)
	for {
		_, err := conn.Exec(ctx, `SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE database = $1`, name)
		if err != nil {
			return err
		}
		_, err = conn.Exec(ctx, "DROP DATABASE IF EXISTS "+name+" WITH (FORCE)")
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); !ok || pgErr.Code != objectInUse || time.Now().After(deadline) {
			return err
		}
		time.Sleep(20 * time.Millisecond)
	}
}
