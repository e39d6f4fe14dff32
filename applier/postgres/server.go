// Package postgres is the writing side of the PostgreSQL engine. A standby is a
// schema. Its record and its progress are rows in the tidemark schema of the same
// database, so that they commit together with the work.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

type server struct {
	config *pgx.ConnConfig
	// conn holds the lock on the standby being worked on.
	conn *pgx.Conn
}

// Connect opens the database at url.
func Connect(ctx context.Context, url string) (applier.Server, error) {
	config, err := pg.ParseURL(url)
	if err != nil {
		return nil, err
	}
	// Notices may quote rows, and nobody reads them.
	config.RuntimeParams["client_min_messages"] = "error"
	config.RuntimeParams["check_function_bodies"] = "off"
	// A step is durable before the store hears of it, and waits for no replica.
	config.RuntimeParams["synchronous_commit"] = "local"
	conn, err := pg.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	return &server{config: config, conn: conn}, nil
}

func (s *server) Close() error {
	pg.Disconnect(s.conn)
	return nil
}

// maxName is where PostgreSQL cuts a name short, without an error.
const maxName = 63

func (s *server) CheckName(name string) error {
	switch {
	case name == "" || strings.ContainsRune(name, 0) || !utf8.ValidString(name):
		return fault.New(fault.Usage, "%q is not a schema name; give the standby another", name)
	case len(name) > maxName:
		return fault.New(fault.Usage, "the standby's name has %d bytes, and PostgreSQL allows %d; give it a shorter one", len(name), maxName)
	case strings.HasPrefix(name, "pg_") || name == "tidemark" || name == "$user":
		return fault.New(fault.Usage, "the name %q is reserved; give the standby another", name)
	}
	return nil
}

func (s *server) hasRecords(ctx context.Context) (found bool, err error) {
	err = s.conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_tables WHERE (schemaname, tablename) = ('tidemark', 'standbys'))").Scan(&found)
	return found, pg.Explain(err)
}

func (s *server) Occupant(ctx context.Context, name string) (o applier.Occupant, err error) {
	oid, err := schemaOID(ctx, s.conn, name)
	if o.Taken = oid != 0; !o.Taken {
		return o, err
	}
	if found, err := s.hasRecords(ctx); err != nil || !found {
		return o, err
	}
	// A record counts only while both name and OID match: a schema that someone has
	// since created, or renamed into place, is not ours to touch.
	err = s.conn.QueryRow(ctx, "SELECT job, retired IS NOT NULL, goal, settled FROM tidemark.standbys WHERE (name, schema) = ($1, $2)",
		name, oid).Scan(&o.Job, &o.Retired, &o.Goal, &o.Settled)
	if errors.Is(err, pgx.ErrNoRows) {
		err = nil
	}
	return o, pg.Explain(err)
}

// schemaOID returns 0 if there is no such schema.
func schemaOID(ctx context.Context, q pg.Querier, name string) (oid uint32, err error) {
	err = q.QueryRow(ctx, "SELECT coalesce((SELECT oid FROM pg_namespace WHERE nspname = $1), 0)", name).Scan(&oid)
	return oid, pg.Explain(err)
}

// Lock waits a little, as the server needs a moment to notice a killed client.
func (s *server) Lock(ctx context.Context, name string) error {
	_, err := s.conn.Exec(ctx, fmt.Sprintf("SET LOCAL lock_timeout = '5s'; SELECT pg_advisory_lock(%d, hashtext(%s))", pg.StandbyLock, pg.Literal(name)))
	if pg.Code(err) == pg.LockNotAvailable {
		return fault.New(fault.Unsafe, "another tidemark command is at work on %q; wait for it, or stop it", name)
	}
	return pg.Explain(err)
}

// schemaOf is the quoted name of the schema that holds the object (class, id, sub).
const schemaOf = "coalesce((pg_identify_object(class, id, sub)).schema, quote_ident((pg_identify_object_as_address(class, id, sub)).object_names[1]), '')"

// doomed lists what DROP SCHEMA CASCADE would take from other schemas.
const doomed = `
	WITH RECURSIVE doomed (class, id, sub, internal) AS (
		SELECT 'pg_namespace'::regclass::oid, oid, 0, true FROM pg_namespace WHERE nspname = $1
		UNION
		SELECT d.classid, d.objid, d.objsubid, d.deptype IN ('i', 'e') FROM doomed
			JOIN pg_depend d ON (d.refclassid, d.refobjid) = (class, id) AND sub IN (0, d.refobjsubid))
	SELECT DISTINCT pg_describe_object(class, id, sub) FROM doomed
	WHERE NOT internal AND class <> ALL (ARRAY['pg_default_acl', 'pg_publication_namespace', 'pg_publication_rel']::regclass[])
		AND ` + schemaOf + ` NOT IN (quote_ident($1), 'pg_toast')
	ORDER BY 1`

func (s *server) Discard(ctx context.Context, name string, dryRun bool) error {
	return pg.Explain(pgx.BeginFunc(ctx, s.conn, func(tx pgx.Tx) error { return discard(ctx, tx, name, dryRun) }))
}

func discard(ctx context.Context, tx pgx.Tx, name string, dryRun bool) error {
	others, err := pg.Strings(ctx, tx, doomed, name)
	if err != nil {
		return err
	}
	if len(others) > 0 {
		return fault.New(fault.Unsafe, "dropping %q would also drop %s; drop or change that first", name, strings.Join(others, ", "))
	}
	if dryRun {
		return nil
	}
	_, err = tx.Exec(ctx, "SET LOCAL lock_timeout = '10s'; DROP SCHEMA "+pg.Ident(name)+" CASCADE")
	if pg.Code(err) == pg.LockNotAvailable {
		return fmt.Errorf("%q is in use by an open transaction; end it, and try again", name)
	} else if err != nil {
		return err
	}
	return forget(ctx, tx, name)
}

func forget(ctx context.Context, tx pgx.Tx, name string) error {
	_, err := tx.Exec(ctx, `WITH gone AS (DELETE FROM tidemark.standbys WHERE name = $1 RETURNING job)
		DELETE FROM tidemark.standby_steps WHERE job IN (SELECT job FROM gone)`, name)
	return err
}
