// Package postgres is the reading side of the PostgreSQL engine: setup, the tap
// on pgoutput, and snapshots. A tenant is a schema.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

type source struct {
	name string
	// pattern is the tenants' glob, for LIKE.
	pattern string
	config  *pgx.ConnConfig
	pool    *pgxpool.Pool
}

// Open returns a source without connecting to it.
func Open(spec producers.Spec) (producers.Source, error) {
	if spec.By != "schema" {
		return nil, fault.New(fault.Usage, "source %s: this version finds PostgreSQL tenants by schema, not by %q; set tenants.by to schema", spec.Name, spec.By)
	}
	config, err := pg.ParseURL(spec.URL)
	if err != nil {
		return nil, err
	}
	pool, err := pg.NewPool(config, 2)
	return &source{name: spec.Name, pattern: likePattern(spec.Match), config: config, pool: pool}, err
}

func (s *source) Close() { s.pool.Close() }

func likePattern(glob string) string {
	var like strings.Builder
	escaped := false
	for _, r := range glob {
		switch {
		case r == '\\' && !escaped:
			escaped = true
			continue
		case r == '*' && !escaped:
			r = '%'
		case r == '?' && !escaped:
			r = '_'
		case r == '%' || r == '_' || r == '\\':
			like.WriteByte('\\')
		}
		like.WriteRune(r)
		escaped = false
	}
	return like.String()
}

func (s *source) publication() string { return "tidemark_" + s.name }

// slot names the source's replication slot. Slots are shared by all databases of
// a server, and their names allow fewer characters than a source's.
func (s *source) slot(ctx context.Context, q pg.Querier) (string, error) {
	var database uint32
	err := q.QueryRow(ctx, "SELECT oid FROM pg_database WHERE datname = current_database()").Scan(&database)
	sum := crc32.ChecksumIEEE(fmt.Appendf(nil, "%s/%d", s.name, database))
	return fmt.Sprintf("tidemark_%s_%08x", strings.ToLower(strings.ReplaceAll(s.name, "-", "_")), sum), pg.Explain(err)
}

// logName selects the name of the log of source s. It changes with the server, on
// a failover, and if anything that setup installed is replaced, or is switched off
// even for a moment. It is null while any of that is missing.
const logName = `(
	SELECT md5(concat_ws('/', (pg_control_system()).system_identifier, substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8),
		s.secret, s.pattern, p.oid, p.xmin, t.state))
	FROM pg_publication p, (
		SELECT string_agg(concat(oid, ':', xmin), ',' ORDER BY oid) FROM pg_event_trigger
		WHERE evtname IN ('tidemark_ddl', 'tidemark_drop') AND evtenabled = 'A' HAVING count(*) = 2) t (state)
	WHERE p.pubname = s.publication)`

func (s *source) errNotSetUp() error {
	return fault.New(fault.Usage, "source %s is not set up, or its setup is out of date; run `tidemark setup`", s.name)
}

// explainInstalled explains an error from a query on what setup installs.
func (s *source) explainInstalled(err error) error {
	if code := pg.Code(err); code == pg.UndefinedTable || code == pg.InvalidSchemaName || errors.Is(err, pgx.ErrNoRows) {
		return s.errNotSetUp()
	}
	return pg.Explain(err)
}

func (s *source) Tip(ctx context.Context) (producers.Tip, error) {
	tip, _, err := s.tip(ctx, s.pool)
	return tip, err
}

func (s *source) tip(ctx context.Context, q pg.Querier) (tip producers.Tip, secret string, err error) {
	var log *string
	var now time.Time
	err = q.QueryRow(ctx, `SELECT `+logName+`, s.secret, (pg_current_wal_insert_lsn() - '0/0')::int8, clock_timestamp()
		FROM tidemark.sources s WHERE s.name = $1 AND s.pattern = $2`, s.name, s.pattern).Scan(&log, &secret, &tip.Mark.Position.Offset, &now)
	if err != nil {
		return tip, "", s.explainInstalled(err)
	}
	if log == nil {
		return tip, "", s.errNotSetUp()
	}
	tip.Log, tip.Mark.Time = *log, schemas.TimeOf(now)
	return tip, secret, nil
}

func (s *source) Tenants(ctx context.Context) ([]string, error) {
	names, err := pg.Strings(ctx, s.pool, "SELECT name::text FROM tidemark.tenants WHERE source = $1 ORDER BY name", s.name)
	return names, s.explainInstalled(err)
}

func (s *source) Survey(ctx context.Context) (string, []string, error) {
	names, err := s.candidates(ctx, s.pool, "%")
	return "schema", names, err
}

// candidates lists the schemas that a pattern would make tenants, before setup or after.
func (s *source) candidates(ctx context.Context, q pg.Querier, pattern string) ([]string, error) {
	query := `SELECT nspname::text FROM pg_namespace n
		WHERE nspname LIKE $1 AND nspname !~ '^pg_' AND nspname NOT IN ('information_schema', 'tidemark')`
	var readable bool
	err := q.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE (n.nspname, c.relname) = ('tidemark', 'standbys') AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT'))`).Scan(&readable)
	if err != nil {
		return nil, pg.Explain(err)
	}
	if readable {
		query += " AND NOT EXISTS (SELECT FROM tidemark.standbys b WHERE (b.name, b.schema) = (n.nspname, n.oid))"
	}
	return pg.Strings(ctx, q, query+" ORDER BY nspname", pattern)
}

// replicate opens a connection that speaks the replication protocol.
func (s *source) replicate(ctx context.Context) (*pgconn.PgConn, error) {
	config := s.config.Config.Copy()
	config.RuntimeParams["replication"] = "database"
	conn, err := pgconn.ConnectConfig(ctx, config)
	return conn, pg.Explain(err)
}
