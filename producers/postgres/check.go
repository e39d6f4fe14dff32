package postgres

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func (s *source) Check(ctx context.Context) ([]schemas.Finding, error) {
	conn, err := pg.Connect(ctx, s.config)
	if err != nil {
		return nil, err
	}
	defer pg.Disconnect(conn)
	f, err := s.checkServer(ctx, conn)
	if err != nil {
		return nil, err
	}
	tenants, err := s.candidates(ctx, conn, s.pattern)
	if err != nil {
		return nil, err
	}
	if len(tenants) == 0 && s.By != byDatabase {
		f.Add(schemas.Warning, "correct the source's `tenants`, unless they are yet to be created", "no schema holds tenants")
	} else if s.By == bySchema {
		f.Add(schemas.Passed, "", "%d tenants: %s", len(tenants), sample(tenants))
	}
	for _, check := range []func(context.Context, *pgx.Conn, []string, *schemas.Findings) error{s.checkRights, s.checkSetup, s.checkCoverage} {
		if err := check(ctx, conn, tenants, &f); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// sample lists the first few names.
func sample(names []string) string {
	const most = 5
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// checkServer looks at the settings that nothing works without.
func (s *source) checkServer(ctx context.Context, conn *pgx.Conn) (f schemas.Findings, err error) {
	slot, err := s.slot(ctx, conn)
	if err != nil {
		return nil, err
	}
	var replica bool
	var walLevel, synchronous string
	var slots, slotsTaken, senders, sendersTaken int
	err = conn.QueryRow(ctx, `SELECT pg_is_in_recovery(), current_setting('wal_level'), current_setting('synchronous_standby_names'),
		current_setting('max_replication_slots')::int, (SELECT count(*) FROM pg_replication_slots WHERE slot_name <> $1 AND NOT temporary),
		current_setting('max_wal_senders')::int, (SELECT count(*) FROM pg_stat_replication WHERE application_name <> 'tidemark')`,
		slot).Scan(&replica, &walLevel, &synchronous, &slots, &slotsTaken, &senders, &sendersTaken)
	if err != nil {
		return nil, pg.Explain(err)
	}
	const restart = "run ALTER SYSTEM SET %s = %v; and restart PostgreSQL"
	if replica {
		f.Add(schemas.Problem, "point the URL at the primary", "the server is a replica")
	}
	if walLevel != "logical" {
		f.Add(schemas.Problem, fmt.Sprintf(restart, "wal_level", "logical"), "wal_level is %s, and the tap needs logical", walLevel)
	}
	// The tap has one of each, and a baseline a second while it starts.
	if slots-slotsTaken < 2 {
		f.Add(schemas.Problem, fmt.Sprintf(restart, "max_replication_slots", slotsTaken+4), "%d of %d replication slots are taken by others, and a source needs 2", slotsTaken, slots)
	}
	if senders-sendersTaken < 2 {
		f.Add(schemas.Problem, fmt.Sprintf(restart, "max_wal_senders", sendersTaken+4), "%d of %d WAL senders are taken by others, and a source needs 2", sendersTaken, senders)
	}
	if strings.Contains(synchronous, "*") {
		f.Add(schemas.Problem, "list the standbys by name in synchronous_standby_names",
			"synchronous_standby_names has a *, which would make the application's commits wait for the archive")
	}
	if len(f) == 0 {
		f.Add(schemas.Passed, "", "PostgreSQL %s with wal_level logical", conn.PgConn().ParameterStatus("server_version"))
	}
	return f, nil
}

func (s *source) checkRights(ctx context.Context, conn *pgx.Conn, tenants []string, f *schemas.Findings) error {
	var replicates, creates bool
	var database string
	var unreadable, filtered []string
	err := conn.QueryRow(ctx, `
		WITH t AS (
			SELECT c.oid, c.relnamespace, format('%I.%I', n.nspname, c.relname) AS name, c.relkind
			FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE n.nspname = ANY ($1) AND c.relkind IN ('r', 'S'))
		SELECT rolsuper OR rolreplication, has_database_privilege(current_database(), 'CREATE'), current_database(),
			ARRAY(SELECT name FROM t WHERE NOT has_schema_privilege(relnamespace, 'USAGE') OR NOT has_table_privilege(oid, 'SELECT') ORDER BY 1),
			ARRAY(SELECT name FROM t WHERE relkind = 'r' AND row_security_active(oid) ORDER BY 1)
		FROM pg_roles WHERE rolname = current_user`, tenants).Scan(&replicates, &creates, &database, &unreadable, &filtered)
	if err != nil {
		return pg.Explain(err)
	}
	role, before := pg.Ident(s.config.User), len(*f)
	if !replicates {
		f.Add(schemas.Problem, "run ALTER ROLE "+role+" REPLICATION;", "role %s may not read the log", role)
	}
	if len(unreadable) > 0 {
		f.Add(schemas.Problem, "run GRANT pg_read_all_data TO "+role+";", "role %s may not read %s", role, sample(unreadable))
	}
	if len(filtered) > 0 {
		f.Add(schemas.Problem, "run ALTER ROLE "+role+" BYPASSRLS;", "row security hides rows of %s from role %s", sample(filtered), role)
	}
	if !creates && s.By != byDatabase {
		f.Add(schemas.Warning, fmt.Sprintf("run GRANT CREATE ON DATABASE %s TO %s;", pg.Ident(database), role), "role %s may not create a standby here", role)
	}
	if len(*f) == before {
		f.Add(schemas.Passed, "", "role %s has the rights it needs", role)
	}
	return nil
}

func (s *source) checkSetup(ctx context.Context, conn *pgx.Conn, tenants []string, f *schemas.Findings) error {
	fix := "run `tidemark setup`"
	if conn.PgConn().ParameterStatus("is_superuser") != "on" {
		fix += " with --admin-url and a superuser's URL"
	}
	_, in, err := s.tip(ctx, conn)
	if pg.Code(err) == pg.InsufficientPrivilege {
		f.Add(schemas.Problem, fix, "role %s may not use the tidemark schema", pg.Ident(s.config.User))
		return nil
	} else if fault.KindOf(err) == fault.Usage {
		f.Add(schemas.Problem, fix, "the source is not set up, or its setup is out of date")
		return nil
	} else if err != nil {
		return err
	}
	uncovered, err := pg.Strings(ctx, conn, "SELECT name::text FROM tidemark.schemas s WHERE source = $1 AND triggers AND NOT tidemark.is_covered(s) ORDER BY 1", s.Name)
	if err != nil {
		return err
	}
	culprits, err := unpublishable(ctx, conn, tenants)
	if err != nil {
		return err
	}
	if len(culprits) > 0 {
		f.Add(schemas.Problem, unpublishableFix, unpublishableFormat, sample(culprits))
	}
	if len(uncovered) > 0 {
		f.Add(schemas.Problem, fix, "the log does not carry all changes of %s", sample(uncovered))
	}

	if !in.triggers {
		f.Add(schemas.Warning, fix, "without event triggers, each schema change closes its tenant's window until a new baseline, "+
			"all tables have full replica identity, and none can be made UNLOGGED; "+
			"from PostgreSQL 18 on, a table that gains a virtual generated column refuses updates until that baseline starts")
	}
	if s.By == byDatabase {
		f.Add(schemas.Warning, "run `tidemark teardown --tenant NAME` first", "while the tap reads a database, PostgreSQL refuses to drop it")
	}

	slot, err := s.slot(ctx, conn)
	if err != nil {
		return err
	}
	var status, held, limit string
	var nearlyLost bool
	err = conn.QueryRow(ctx, `SELECT coalesce(wal_status, 'lost'), coalesce(pg_size_pretty(pg_current_wal_lsn() - restart_lsn), ''),
		current_setting('max_slot_wal_keep_size'), coalesce(safe_wal_size < (pg_current_wal_lsn() - restart_lsn) / 2, false)
		FROM pg_replication_slots WHERE slot_name = $1`, slot).Scan(&status, &held, &limit, &nearlyLost)
	switch {
	case errors.Is(err, pgx.ErrNoRows) || status == "lost":
		f.Add(schemas.Problem, "run `tidemark run`, which records the gap, makes a new slot and takes new baselines", "slot %s is missing or has lost its log", slot)
	case err != nil:
		return pg.Explain(err)
	default:
		f.Add(schemas.Passed, "", "set up; slot %s holds %s of log", slot, held)
		if nearlyLost {
			f.Add(schemas.Warning, "start `tidemark run`, or raise the setting", "slot %s is close to max_slot_wal_keep_size (%s), past which the history has a gap", slot, limit)
		}
		if limit == "-1" {
			f.Add(schemas.Warning, "run ALTER SYSTEM SET max_slot_wal_keep_size = '50GB'; SELECT pg_reload_conf(); with a size that the disk can spare",
				"while Tidemark is stopped, the slot keeps log without limit, and could fill the disk")
		}
	}
	return nil
}
