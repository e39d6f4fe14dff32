package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// fingerprint describes the tenant by plain SQL that shares nothing with the
// product: a line for each index, and for each table its rows' count and hash.
type fingerprint []string

func (d database) fingerprint(ctx context.Context) (lines fingerprint, err error) {
	err = d.connected(ctx, func(conn *pgx.Conn) error {
		tables, err := column(ctx, conn, "SELECT quote_ident(tablename) FROM pg_tables WHERE schemaname = $1 ORDER BY tablename", tenant)
		if err != nil {
			return err
		}
		if len(tables) == 0 {
			return errors.New("the tenant has no tables")
		}
		if lines, err = column(ctx, conn, "SELECT indexdef FROM pg_indexes WHERE schemaname = $1 ORDER BY indexname", tenant); err != nil {
			return err
		}
		for _, table := range tables {
			var rows int64
			var hash string
			query := "SELECT count(*), coalesce(sum(hashtextextended(r::text, 0)), 0)::text FROM " + table + " r"
			if err := conn.QueryRow(ctx, query).Scan(&rows, &hash); err != nil {
				return err
			}
			lines = append(lines, fmt.Sprintf("%s: %d rows, hash %s", table, rows, hash))
		}
		return nil
	})
	return lines, err
}

func column(ctx context.Context, conn *pgx.Conn, query string, args ...any) ([]string, error) {
	rows, err := conn.Query(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowTo[string])
}
