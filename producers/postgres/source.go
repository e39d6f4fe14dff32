// Package postgres is the reading side of the PostgreSQL engine: setup, the tap
// on pgoutput, and snapshots.
package postgres

import (
	"cmp"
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

// The ways to find tenants.
const (
	bySchema   = "schema"
	byColumn   = "column"
	byDatabase = pg.ByDatabase
)

type source struct {
	producers.Spec
	// pattern picks the schemas that the log carries, for LIKE.
	pattern string
	config  *pgx.ConnConfig
	pool    *pgxpool.Pool
	found   discovery
}

// Open returns a source without connecting to it. Where tenants are databases,
// OpenGroup is the way in.
func Open(spec producers.Spec) (producers.Source, error) {
	s := &source{Spec: spec}
	switch spec.By {
	case bySchema:
		s.pattern = likePattern(spec.Match)
	case byColumn:
		s.In = cmp.Or(spec.In, "public")
		s.pattern = strings.NewReplacer(`\`, `\\`, "%", `\%`, "_", `\_`).Replace(s.In)
	default:
		return nil, fault.New(fault.Usage, "PostgreSQL tenants cannot be found by %q; set tenants.by to schema, column or database", spec.By)
	}
	var err error
	if s.config, err = pg.ParseURL(spec.URL); err != nil {
		return nil, err
	}
	s.pool, err = pg.NewPool(s.config, 2)
	return s, err
}

// spec spells out all that decides what the log carries.
func (s *source) spec() string { return fmt.Sprintf("%q %q %q %q", s.By, s.Match, s.Column, s.In) }

func (s *source) Close() { s.pool.Close() }

func (s *source) publication() string { return "tidemark_" + s.Name }

// slot names the source's replication slot. Slots are shared by all databases of
// a server, and their names allow fewer characters than a source's.
func (s *source) slot(ctx context.Context, q pg.Querier) (string, error) {
	var database uint32
	err := q.QueryRow(ctx, "SELECT oid FROM pg_database WHERE datname = current_database()").Scan(&database)
	return slotName(s.Name, database), pg.Explain(err)
}

func slotName(source string, database uint32) string {
	sum := crc32.ChecksumIEEE(fmt.Appendf(nil, "%s/%d", source, database))
	return fmt.Sprintf("tidemark_%s_%08x", strings.ToLower(strings.ReplaceAll(source, "-", "_")), sum)
}

// logName selects the name of the log of source s. It changes with the server, on
// a failover, and if anything that setup installed is replaced, or is switched off
// even for a moment. It is null while any of that is missing.
const logName = `(
	SELECT md5(concat_ws('/', (pg_control_system()).system_identifier, substr(pg_walfile_name(pg_current_wal_lsn()), 1, 8),
		tidemark.sign(s.salt), p.oid, p.xmin, CASE WHEN s.triggers THEN t.state END))
	FROM pg_publication p, (
		SELECT string_agg(concat(oid, ':', xmin), ',' ORDER BY oid), count(*) FROM pg_event_trigger
		WHERE evtname IN ('tidemark_ddl', 'tidemark_drop', 'tidemark_rewrite') AND evtenabled = 'A') t (state, enabled)
	WHERE p.pubname = s.publication AND (t.enabled = 3 OR NOT s.triggers))`

var errNotSetUp = fault.New(fault.Usage, "it is not set up, or its setup is out of date; run `tidemark setup`")

// explainInstalled explains an error from a query on what setup installs.
func (s *source) explainInstalled(err error) error {
	if code := pg.Code(err); code == pg.UndefinedTable || code == pg.InvalidSchemaName || errors.Is(err, pgx.ErrNoRows) {
		return errNotSetUp
	}
	return pg.Explain(err)
}

// installed is what setup left in the source.
type installed struct {
	// Messages are emitted with the salt, and arrive with the secret.
	salt, secret string
	triggers     bool
}

func (s *source) Tip(ctx context.Context) (producers.Tip, error) {
	tip, _, err := s.tip(ctx, s.pool)
	if err != nil {
		return tip, err
	}
	// Asked here, before anything is recorded in the store on the strength of the tip.
	var replicates bool
	if err = s.pool.QueryRow(ctx, "SELECT rolsuper OR rolreplication FROM pg_roles WHERE rolname = current_user").Scan(&replicates); err == nil && !replicates {
		role := pg.Ident(s.config.User)
		err = fault.New(fault.Usage, "role %s may not read the log; run ALTER ROLE %[1]s REPLICATION;", role)
	}
	return tip, pg.Explain(err)
}

func (s *source) tip(ctx context.Context, q pg.Querier) (tip producers.Tip, in installed, err error) {
	var log *string
	var now time.Time
	err = q.QueryRow(ctx, `SELECT `+logName+`, s.salt, tidemark.sign(s.salt), s.triggers, (pg_current_wal_insert_lsn() - '0/0')::int8, clock_timestamp()
		FROM tidemark.sources s WHERE s.Name = $1 AND s.spec = $2`, s.Name, s.spec()).Scan(&log, &in.salt, &in.secret, &in.triggers, &tip.Mark.Position.Offset, &now)
	if err != nil {
		return tip, in, s.explainInstalled(err)
	}
	if log == nil {
		return tip, in, errNotSetUp
	}
	tip.Log, tip.Mark.Time = *log, schemas.TimeOf(now)
	return tip, in, nil
}

func (s *source) Survey(ctx context.Context) (string, []string, error) {
	names, err := s.candidates(ctx, s.pool, "%")
	return bySchema, names, err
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
