// Package postgres is what both sides of the PostgreSQL engine must agree on: the
// settings that fix a value's text, quoting, errors, and a schema's description.
package postgres

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Engine is the engine's name in configuration and in the store.
const Engine = "postgres"

// MinVersion is the oldest major version that can publish a whole schema.
const MinVersion = 15

// text makes a value's text the same in baselines, in the log and in a standby,
// whatever the server, the database or the role has set.
var text = map[string]string{
	"DateStyle":                   "ISO, MDY",
	"IntervalStyle":               "postgres",
	"TimeZone":                    "UTC",
	"bytea_output":                "hex",
	"extra_float_digits":          "3",
	"lc_monetary":                 "C",
	"xmloption":                   "content",
	"array_nulls":                 "on",
	"standard_conforming_strings": "on",
	"quote_all_identifiers":       "off",
	// A policy must fail a read, not thin it out.
	"row_security": "off",
	"jit":          "off",
}

// TextSettings returns those settings as the SET clauses of a function.
func TextSettings() string {
	var clauses []string
	for _, name := range slices.Sorted(maps.Keys(text)) {
		clauses = append(clauses, "SET "+name+" = "+Literal(text[name]))
	}
	return strings.Join(clauses, " ")
}

// session is what else a connection of ours must not inherit.
var session = map[string]string{
	"client_encoding":                     "UTF8",
	"search_path":                         "pg_catalog",
	"default_transaction_isolation":       "read committed",
	"default_transaction_read_only":       "off",
	"statement_timeout":                   "0",
	"lock_timeout":                        "0",
	"idle_in_transaction_session_timeout": "0",
	"idle_session_timeout":                "0",
	"application_name":                    "tidemark",
}

// ParseURL returns the configuration of a connection with the pinned settings.
func ParseURL(url string) (*pgx.ConnConfig, error) {
	// The driver reads anything else as key=value, and would connect to the default server.
	if !strings.HasPrefix(url, "postgres://") && !strings.HasPrefix(url, "postgresql://") {
		return nil, fault.New(fault.Usage, "wrong PostgreSQL URL: its scheme is not postgres; write it as postgres://USER:PASSWORD@HOST:PORT/DATABASE")
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The library's message quotes the URL, and may show its password.
		cause := "it cannot be parsed"
		if inner := errors.Unwrap(err); inner != nil && !strings.Contains(inner.Error(), "://") && !strings.Contains(inner.Error(), "invalid") {
			cause = inner.Error()
		}
		return nil, fault.New(fault.Usage, "wrong PostgreSQL URL: %s; write it as postgres://USER:PASSWORD@HOST:PORT/DATABASE?sslmode=MODE, with special characters percent-encoded", cause)
	}
	pinned := maps.Clone(session)
	maps.Copy(pinned, text)
	maps.DeleteFunc(config.RuntimeParams, func(given, _ string) bool {
		for name := range pinned {
			if strings.EqualFold(name, given) {
				return true
			}
		}
		return false
	})
	maps.Copy(config.RuntimeParams, pinned)
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 10 * time.Second
	}
	config.AfterConnect = afterConnect
	// A plan made for one array's length or one table's columns suits no other.
	config.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	return config, nil
}

func afterConnect(ctx context.Context, conn *pgconn.PgConn) error {
	version := Version(conn)
	if version < MinVersion {
		return fault.New(fault.Usage, "the server is PostgreSQL %d; upgrade it to %d or later", version, MinVersion)
	}
	// The first ends the work of a killed client, which would hold up its successor.
	settings := "SELECT set_config('client_connection_check_interval', '1s', false) WHERE version() !~* 'windows|visual c|mingw';"
	if version >= 17 {
		settings += "SET transaction_timeout = 0;"
	}
	if conn.ParameterStatus("server_encoding") == "SQL_ASCII" {
		// Such a database holds any bytes, and they must pass unchecked.
		settings += "SET client_encoding = 'SQL_ASCII';"
	}
	return conn.Exec(ctx, settings).Close()
}

// Version returns the server's major version.
func Version(conn *pgconn.PgConn) int {
	digits := conn.ParameterStatus("server_version")
	if end := strings.IndexFunc(digits, func(r rune) bool { return r < '0' || r > '9' }); end >= 0 {
		digits = digits[:end]
	}
	major, _ := strconv.Atoi(digits) // An unreadable version counts as too old.
	return major
}

// Connect opens one connection.
func Connect(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, config)
	return conn, Explain(err)
}

// Disconnect closes a connection, even if ctx has ended. The server rolls back
// and cleans up however a connection ends, so there is no failure to report.
func Disconnect(conn interface{ Close(context.Context) error }) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = conn.Close(ctx)
}

// NewPool returns a pool that connects on first use.
func NewPool(config *pgx.ConnConfig, size int) (*pgxpool.Pool, error) {
	poolConfig, err := pgxpool.ParseConfig("")
	if err != nil {
		return nil, fault.New(fault.Usage, "the PG* environment variables are not valid: %w", err)
	}
	poolConfig.ConnConfig, poolConfig.MaxConns = config.Copy(), int32(size)
	return pgxpool.NewWithConfig(context.Background(), poolConfig)
}

// Querier is a connection, a pool or a transaction.
type Querier interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	QueryRow(ctx context.Context, sql string, args ...any) pgx.Row
}

// Strings returns a query's only column.
func Strings(ctx context.Context, q Querier, sql string, args ...any) ([]string, error) {
	rows, err := q.Query(ctx, sql, args...)
	if err != nil {
		return nil, Explain(err)
	}
	values, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return values, Explain(err)
}
