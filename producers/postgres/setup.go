package postgres

import (
	"context"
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

// installer runs the steps of setup or teardown, or only lists them.
type installer struct {
	conn   *pgx.Conn
	super  bool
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
	if _, err := conn.Exec(ctx, "SELECT pg_advisory_lock($1, 0)", pg.InstallLock); err != nil {
		pg.Disconnect(conn)
		return nil, pg.Explain(err)
	}
	return &installer{conn: conn, super: conn.PgConn().ParameterStatus("is_superuser") == "on", dryRun: how.DryRun}, nil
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
	return s.install(ctx, in)
}

func (s *source) install(ctx context.Context, in *installer) ([]string, error) {
	findings, err := s.checkServer(ctx, in.conn)
	if err = errors.Join(err, refuse(findings)); err != nil {
		return nil, err
	}
	if !in.super {
		if err := s.checkInstaller(ctx, in); err != nil {
			return nil, err
		}
	}
	grants, err := s.grants(ctx, in.conn)
	if err != nil {
		return nil, err
	}
	if err := in.do(ctx, append(s.installation(pg.Version(in.conn.PgConn()), in.super), grants...)...); err != nil {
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

	err = s.coverAll(ctx, in)
	return in.steps, err
}

// coverAll goes through every schema: some may have to be let go, and the trigger
// must know the names in the others, which tenants' definitions may hold.
func (s *source) coverAll(ctx context.Context, in *installer) error {
	pattern := "%"
	if !in.super {
		pattern = s.pattern
	}
	names, err := s.candidates(ctx, in.conn, pattern)
	if err != nil {
		return err
	}
	for _, name := range names {
		step := []string{"SELECT tidemark.cover(" + pg.Literal(name) + ")"}
		if in.super {
			// Registered first: a table that gets full identity is then followed as usual.
			step = append([]string{"SELECT tidemark.register(" + pg.Literal(name) + ")"}, step...)
		}
		if err := in.do(ctx, step...); err != nil {
			return fmt.Errorf("publish schema %q: %w", name, err)
		}
	}
	return nil
}

// checkInstaller refuses a role that could set up only in part. One that is no
// superuser gets no event triggers, and publishes table by table, as their owner.
func (s *source) checkInstaller(ctx context.Context, in *installer) error {
	const fix = "add --admin-url with a superuser's URL"
	var role string
	var able, theirs bool
	var foreign []string
	err := in.conn.QueryRow(ctx, `SELECT current_user, rolreplication AND has_database_privilege(current_database(), 'CREATE'),
		EXISTS (SELECT FROM pg_namespace WHERE nspname = 'tidemark' AND NOT pg_has_role(nspowner, 'USAGE')),
		ARRAY(SELECT format('%I.%I', nspname, relname) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
			WHERE nspname LIKE $1 AND nspname !~ '^pg_' AND nspname <> 'information_schema' AND relkind = 'r' AND NOT pg_has_role(relowner, 'USAGE') ORDER BY 1)
		FROM pg_roles WHERE rolname = current_user`, s.pattern).Scan(&role, &able, &theirs, &foreign)
	switch {
	case err != nil:
		return pg.Explain(err)
	case theirs:
		return fault.New(fault.Usage, "another role has set this database up, and %q is not a superuser; %s", role, fix)
	case len(foreign) > 0:
		return fault.New(fault.Usage, "role %q is neither a superuser nor the owner of %s; %s, or make the role a member of the tables' owner", role, sample(foreign), fix)
	case !able:
		return fault.New(fault.Usage, "role %q is not a superuser; %s, or give the role REPLICATION, and CREATE on the database", role, fix)
	}
	return nil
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

// grants lets the configured role use the tidemark schema. Rights on the server
// and on tenants' data are the administrator's to give; doctor lists them.
func (s *source) grants(ctx context.Context, conn *pgx.Conn) ([]string, error) {
	var super bool
	err := conn.QueryRow(ctx, "SELECT rolsuper OR rolname = current_user FROM pg_roles WHERE rolname = $1", s.config.User).Scan(&super)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, fault.New(fault.Usage, "role %q does not exist; create it, or correct the URL of source %s", s.config.User, s.Name)
	}
	if err != nil || super {
		return nil, pg.Explain(err)
	}
	role := pg.Ident(s.config.User)
	return []string{
		"GRANT USAGE ON SCHEMA tidemark TO " + role,
		"GRANT SELECT ON tidemark.secret, tidemark.schemas TO " + role,
		"GRANT UPDATE (stream, slot) ON tidemark.sources TO " + role,
		"GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA tidemark TO " + role,
		"REVOKE EXECUTE ON FUNCTION tidemark.on_ddl FROM " + role,
		"GRANT SELECT, INSERT, UPDATE, DELETE ON tidemark.standbys, tidemark.standby_steps TO " + role,
	}, nil
}
