package postgres

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

//go:embed install.sql
var installSQL string

// installer runs the steps of setup or teardown as a superuser, or only lists them.
type installer struct {
	conn   *pgx.Conn
	dryRun bool
	steps  []string
}

func (s *source) newInstaller(ctx context.Context, how producers.Install) (*installer, error) {
	config := s.config
	if how.AdminURL != "" {
		var err error
		if config, err = pg.ParseURL(how.AdminURL); err != nil {
			return nil, err
		}
		config.Database = s.config.Database
	}
	conn, err := pg.Connect(ctx, config)
	if err != nil {
		return nil, err
	}
	if conn.PgConn().ParameterStatus("is_superuser") != "on" && !how.DryRun {
		err = fault.New(fault.Usage, "role %q is not a superuser, and only a superuser can manage event triggers and publish whole schemas; "+
			"add --admin-url with a superuser's URL, or have one run the SQL that --dry-run prints", config.User)
	} else {
		_, err = conn.Exec(ctx, "SELECT pg_advisory_lock($1, 0)", pg.InstallLock)
	}
	if err != nil {
		pg.Disconnect(conn)
		return nil, pg.Explain(err)
	}
	return &installer{conn: conn, dryRun: how.DryRun}, nil
}

// The application's statements queue behind a lock that we wait for, so each wait
// is short, and shorter than the server takes to look for a deadlock.
const (
	briefLock    = "SET LOCAL lock_timeout = '200ms'"
	lockPatience = time.Minute
)

// whileLocked repeats attempt as long as it fails for want of a lock.
func whileLocked(ctx context.Context, attempt func() error) error {
	for deadline := time.Now().Add(lockPatience); ; {
		err := attempt()
		if pg.Code(err) != pg.LockNotAvailable {
			return pg.Explain(err)
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("a table stayed locked by another transaction for %s; try again once it has ended (see pg_stat_activity)", lockPatience)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(500 * time.Millisecond):
		}
	}
}

// do runs statements as one transaction.
func (in *installer) do(ctx context.Context, statements ...string) error {
	step := strings.Join(statements, ";\n")
	in.steps = append(in.steps, step)
	if in.dryRun {
		return nil
	}
	return whileLocked(ctx, func() error {
		_, err := in.conn.Exec(ctx, briefLock+";\n"+step)
		return err
	})
}

func (in *installer) has(ctx context.Context, query string, args ...any) (found bool, err error) {
	err = in.conn.QueryRow(ctx, "SELECT EXISTS ("+query+")", args...).Scan(&found)
	return found, pg.Explain(err)
}

// Setup orders its steps so that stopping after any is harmless. The slot comes
// after the publication, which decoding looks up as of each change; and its
// creation waits out every transaction that began before the triggers.
func (s *source) Setup(ctx context.Context, how producers.Install) ([]string, error) {
	in, err := s.newInstaller(ctx, how)
	if err != nil {
		return nil, err
	}
	defer pg.Disconnect(in.conn)
	findings, err := s.checkServer(ctx, in.conn)
	if err = errors.Join(err, refuse(findings)); err != nil {
		return nil, err
	}
	grants, err := s.grants(ctx, in.conn)
	if err != nil {
		return nil, err
	}
	if err := in.do(ctx, append(s.installation(pg.Version(in.conn.PgConn())), grants...)...); err != nil {
		return nil, fmt.Errorf("install the tidemark schema: %w", err)
	}

	slot, err := s.slot(ctx, in.conn)
	if err != nil {
		return nil, err
	}
	if found, err := in.has(ctx, "SELECT FROM pg_replication_slots WHERE slot_name = $1", slot); err != nil {
		return nil, err
	} else if !found {
		in.steps = append(in.steps, createSlot(slot))
		if !in.dryRun {
			if _, err := in.conn.Exec(ctx, createSlot(slot)); err != nil {
				return nil, fmt.Errorf("create slot %s: %w", slot, pg.Explain(err))
			}
		}
	}

	tenants, err := s.candidates(ctx, in.conn, s.pattern)
	if err != nil {
		return nil, err
	}
	// Schemas that an earlier pattern took in are let go.
	others, err := pg.Strings(ctx, in.conn, `SELECT n.nspname::text FROM pg_publication_namespace m JOIN pg_publication p ON p.oid = m.pnpubid
		JOIN pg_namespace n ON n.oid = m.pnnspid WHERE p.pubname = $1 AND n.nspname <> ALL ($2)`, s.publication(), tenants)
	if err != nil {
		return nil, err
	}
	for _, name := range append(tenants, others...) {
		cover := fmt.Sprintf("SELECT tidemark.cover(%[1]s), tidemark.identify(ARRAY(SELECT tidemark.tables_of(oid) FROM pg_namespace WHERE nspname = %[1]s))", pg.Literal(name))
		if err := in.do(ctx, cover); err != nil {
			return nil, fmt.Errorf("publish tenant %q: %w", name, err)
		}
	}
	return in.steps, nil
}

func createSlot(slot string) string {
	return fmt.Sprintf("SELECT pg_create_logical_replication_slot(%s, 'pgoutput')", pg.Literal(slot))
}

// refuse turns the problems among findings into one error.
func refuse(findings []schemas.Finding) (err error) {
	for _, f := range findings {
		if f.Severity == schemas.Problem {
			err = errors.Join(err, fault.New(fault.Usage, "%s; %s", f.Message, f.Fix))
		}
	}
	return err
}

// installation leaves alone whatever is already right, since touching a trigger or
// the publication changes the log's name and so closes every window.
func (s *source) installation(version int) []string {
	options := "publish = 'insert, update, delete, truncate'"
	if version >= 18 {
		// Without this, a full identity that takes in a generated column fails updates.
		options += ", publish_generated_columns = stored"
	}
	name, publication := pg.Literal(s.name), pg.Literal(s.publication())
	statements := []string{
		"CREATE SCHEMA IF NOT EXISTS tidemark",
		// A restore may have made these as a lesser role, and the trigger must not run
		// on what such a role can replace.
		"ALTER SCHEMA tidemark OWNER TO CURRENT_USER",
		pg.StandbyTables,
		"ALTER TABLE tidemark.standbys OWNER TO CURRENT_USER",
		installSQL,
		fmt.Sprintf("INSERT INTO tidemark.sources (name, pattern, publication) VALUES (%s, %s, %s)\n"+
			"  ON CONFLICT (name) DO UPDATE SET pattern = excluded.pattern, secret = DEFAULT WHERE sources.pattern <> excluded.pattern",
			name, pg.Literal(s.pattern), publication),
		unless("SELECT FROM pg_publication WHERE pubname = "+publication+" AND pubinsert AND pubupdate AND pubdelete AND pubtruncate AND NOT pubviaroot",
			"DROP PUBLICATION IF EXISTS "+pg.Ident(s.publication()),
			fmt.Sprintf("CREATE PUBLICATION %s WITH (%s)", pg.Ident(s.publication()), options)),
	}
	for _, t := range [][2]string{{"tidemark_ddl", "ddl_command_end"}, {"tidemark_drop", "sql_drop"}} {
		statements = append(statements, unless("SELECT FROM pg_event_trigger WHERE evtname = '"+t[0]+"' AND evtenabled = 'A'",
			"DROP EVENT TRIGGER IF EXISTS "+t[0],
			"CREATE EVENT TRIGGER "+t[0]+" ON "+t[1]+" EXECUTE FUNCTION tidemark.on_ddl()",
			"ALTER EVENT TRIGGER "+t[0]+" ENABLE ALWAYS"))
	}
	return statements
}

// unless wraps statements that hold no user's text beyond a source's name.
func unless(query string, statements ...string) string {
	return fmt.Sprintf("DO $$ BEGIN IF NOT EXISTS (%s) THEN\n  %s;\nEND IF; END $$", query, strings.Join(statements, ";\n  "))
}

// grants lets the configured role use the tidemark schema. Rights on the server
// and on tenants' data are the administrator's to give; doctor lists them.
func (s *source) grants(ctx context.Context, conn *pgx.Conn) ([]string, error) {
	var super bool
	err := conn.QueryRow(ctx, "SELECT rolsuper FROM pg_roles WHERE rolname = $1", s.config.User).Scan(&super)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, fault.New(fault.Usage, "role %q does not exist; create it, or correct the URL of source %s", s.config.User, s.name)
	}
	if err != nil || super {
		return nil, pg.Explain(err)
	}
	role := pg.Ident(s.config.User)
	return []string{
		"GRANT USAGE ON SCHEMA tidemark TO " + role,
		"GRANT SELECT ON tidemark.sources, tidemark.tenants TO " + role,
		"GRANT SELECT, INSERT, UPDATE, DELETE ON tidemark.standbys, tidemark.standby_steps TO " + role,
	}, nil
}
