package pgtest

import (
	"context"
	"errors"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Exec runs sql on a new connection, and fails t if it fails. Without args, sql
// may hold several statements, which are one transaction unless they say
// otherwise.
func Exec(t testing.TB, url, sql string, args ...any) {
	t.Helper()
	connected(t, url, sql, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sql, args...)
		return err
	})
}

// Strings runs a query on a new connection, and returns its first column in the
// server's text form. A null is returned as "NULL".
func Strings(t testing.TB, url, sql string, args ...any) []string {
	t.Helper()
	var values []string
	connected(t, url, sql, func(ctx context.Context, conn *pgx.Conn) error {
		rows, err := conn.Query(ctx, sql, append([]any{pgx.QueryResultFormats{pgx.TextFormatCode}}, args...)...)
		if err != nil {
			return err
		}
		values, err = pgx.AppendRows(values, rows, func(row pgx.CollectableRow) (string, error) {
			switch raw := row.RawValues(); {
			case len(raw) == 0:
				return "", errors.New("the query has no columns")
			case raw[0] == nil:
				return "NULL", nil
			default:
				return string(raw[0]), nil
			}
		})
		return err
	})
	return values
}

// connected does not use t's context, which has ended when cleanups run.
func connected(t testing.TB, url, what string, do func(context.Context, *pgx.Conn) error) {
	t.Helper()
	ctx := context.Background()
	config, err := pgx.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(do(ctx, conn), conn.Close(ctx)); err != nil {
		t.Fatalf("%v\nin: %s", err, what)
	}
}
