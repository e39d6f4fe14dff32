package postgres

import (
	"context"
	"fmt"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// Teardown drops the publication before it gives tables their identities back, so
// that no table is ever published without one.
func (s *source) Teardown(ctx context.Context, how producers.Install) ([]string, error) {
	in, err := s.newInstaller(ctx, how)
	if err != nil {
		return nil, err
	}
	defer pg.Disconnect(in.conn)
	if theirs, err := in.has(ctx, "SELECT FROM pg_namespace WHERE nspname = 'tidemark' AND NOT pg_has_role(nspowner, 'USAGE')"); err != nil {
		return nil, err
	} else if theirs {
		return nil, fault.New(fault.Usage, "another role has set this database up; add --admin-url with a superuser's URL")
	}
	slot, err := s.slot(ctx, in.conn)
	if err != nil {
		return nil, err
	}
	if busy, err := in.has(ctx, "SELECT FROM pg_replication_slots WHERE slot_name = $1 AND active", slot); err != nil {
		return nil, err
	} else if busy && !how.DryRun {
		return nil, fault.New(fault.Unsafe, "a tap is reading source %s; stop `tidemark run` first", s.Name)
	}
	err = in.do(ctx, "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = "+pg.Literal(slot))
	if err != nil {
		return nil, err
	}
	dropPublication := "DROP PUBLICATION IF EXISTS " + pg.Ident(s.publication())
	installed, err := in.has(ctx, "SELECT FROM pg_tables WHERE (schemaname, tablename) = ('tidemark', 'sources')")
	if err != nil {
		return nil, err
	}
	if !installed {
		steps := []string{dropPublication}
		records, err := in.has(ctx, "SELECT FROM pg_tables WHERE (schemaname, tablename) = ('tidemark', 'standbys')")
		if records {
			steps = append(steps, dropRecords)
		}
		if err == nil {
			err = in.do(ctx, steps...)
		}
		return in.steps, err
	}
	if err := in.do(ctx, "DELETE FROM tidemark.sources WHERE name = "+pg.Literal(s.Name), "DELETE FROM tidemark.stamps WHERE source = "+pg.Literal(s.Name), dropPublication); err != nil {
		return nil, err
	}
	if shared, err := in.has(ctx, "SELECT FROM tidemark.sources WHERE name <> $1", s.Name); err != nil || shared {
		return in.steps, err
	}
	err = s.uninstall(ctx, in)
	return in.steps, err
}

// uninstall removes what the database's sources shared.
func (s *source) uninstall(ctx context.Context, in *installer) error {
	for _, t := range eventTriggers {
		if err := in.do(ctx, "DROP EVENT TRIGGER IF EXISTS "+t[0]); err != nil {
			return err
		}
	}
	// A table that someone else publishes still needs its full identity.
	reverts, err := pg.Strings(ctx, in.conn, `
		SELECT format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', c.oid::regclass, CASE i.was WHEN 'n' THEN 'NOTHING' ELSE 'DEFAULT' END)
		FROM tidemark.identities i JOIN pg_class c ON c.oid = i.relation
		WHERE c.relreplident = 'f' AND c.oid <> ALL (ARRAY(
			SELECT coalesce(tree.relid::oid, t.relid) FROM pg_publication p, pg_get_publication_tables(p.pubname::text) t
				LEFT JOIN LATERAL pg_partition_tree(t.relid) tree ON true
			WHERE p.pubname <> $1))`, s.publication())
	if err != nil {
		return err
	}
	for _, revert := range reverts {
		if err := in.do(ctx, revert); err != nil {
			return fmt.Errorf("%s: %w", revert, err)
		}
	}
	return in.do(ctx,
		"DROP FUNCTION IF EXISTS tidemark.is_covered",
		"DROP VIEW IF EXISTS tidemark.schemas",
		"DROP FUNCTION IF EXISTS "+functions(),
		"DROP MATERIALIZED VIEW IF EXISTS tidemark.secret",
		"DROP FUNCTION IF EXISTS "+keptSecret,
		"DROP TABLE IF EXISTS tidemark.sources, tidemark.homes, tidemark.identities, tidemark.stamps", dropRecords)
}

// dropRecords spares the records while there are standbys: those outlive teardown, and
// discard knows them by these tables.
var dropRecords = unless("SELECT FROM tidemark.standbys b JOIN pg_namespace n ON (n.oid, n.nspname) = (b.schema, b.name)",
	"DROP TABLE tidemark.standbys, tidemark.standby_steps", "DROP SCHEMA tidemark")
