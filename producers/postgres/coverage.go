package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// checkCoverage lists what a restore will not bring back as it was.
func (s *source) checkCoverage(ctx context.Context, conn *pgx.Conn, names []string, f *schemas.Findings) error {
	groups := [][]string{names}
	if s.By == bySchema {
		groups = nil
		for _, name := range names {
			groups = append(groups, []string{name})
		}
	}
	for _, group := range groups {
		c, err := pg.Describe(ctx, conn, group...)
		if err != nil {
			return err
		}
		strays, err := strayPartitions(ctx, conn, group)
		if err != nil {
			return err
		}
		if len(strays) > 0 {
			f.Add(schemas.Problem, straysFix, "these partitions lie outside their tenant's schema: %s", sample(strays))
		}
		for _, what := range c.Omitted() {
			f.Add(schemas.NotCovered, "", "%s", what)
		}
		var views []string
		for _, o := range c.Objects {
			if o.Kind == pg.ContentsKind {
				views = append(views, o.Name)
			}
		}
		if len(views) > 0 {
			f.Add(schemas.NotCovered, "", "the stored rows of materialized views, which a restore refreshes: %s", sample(views))
		}
		if s.By == byColumn {
			if err := s.checkShared(ctx, conn, c, f); err != nil {
				return err
			}
		}
	}
	var largeObjects bool
	if err := conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_largeobject_metadata)").Scan(&largeObjects); err != nil {
		return pg.Explain(err)
	}
	if largeObjects {
		f.Add(schemas.NotCovered, "", "the database's large objects")
	}
	f.Add(schemas.NotCovered, "", "roles and tablespaces, which belong to the server; REASSIGN OWNED, and the index that CLUSTER ... USING marks, show only in the next baseline")
	return nil
}

func (s *source) checkShared(ctx context.Context, conn *pgx.Conn, c *schemas.Catalog, f *schemas.Findings) error {
	c.Column = s.Column
	holding := 0
	for i := range c.Tables {
		if t := &c.Tables[i]; c.Holds(t) {
			holding++
		} else {
			f.Add(schemas.NotCovered, "", "table %s is shared: it has no stored column %s", pg.Ident(t.Schema, t.Name), pg.Ident(s.Column))
		}
	}
	if holding == 0 {
		f.Add(schemas.Problem, "correct tenants.column or tenants.in", "no table of schema %s has a column %s", pg.Ident(s.In), pg.Ident(s.Column))
		return nil
	}
	tenants, unowned, err := s.discover(ctx, conn)
	if pg.Code(err) == pg.InsufficientPrivilege {
		return nil // checkRights has said so.
	} else if err != nil {
		return err
	}
	f.Add(schemas.Passed, "", "%d tenants in %d tables: %s", len(tenants), holding, sample(tenants))
	if len(unowned) > 0 {
		f.Add(schemas.NotCovered, "", "rows whose %s is null, empty or over %d bytes, in %s", pg.Ident(s.Column), producers.MaxTenant, sample(unowned))
	}
	return nil
}

const (
	unpublishableFormat = "the tenants of %s are not archived, since PostgreSQL refuses updates to a published table with no usable key and either a virtual generated column or a column list in another publication"
	unpublishableFix    = "make a virtual column STORED and drop another publication's column list, or give the table a primary key or an identity index (with the tenant's column, if it has one) in place of full replica identity"
)

// unpublishable lists the tables that keep their schemas out of the publication.
func unpublishable(ctx context.Context, q pg.Querier, names []string) ([]string, error) {
	return pg.Strings(ctx, q, `SELECT t::regclass::text FROM pg_namespace n, tidemark.tables_of(n.oid) t
		WHERE n.nspname = ANY ($1) AND tidemark.is_unpublishable(t) ORDER BY 1`, names)
}

const straysFix = "move them into it with ALTER TABLE ... SET SCHEMA"

// strayPartitions lists the partitions of the schemas' tables that lie outside them.
func strayPartitions(ctx context.Context, q pg.Querier, names []string) ([]string, error) {
	return pg.Strings(ctx, q, `
		WITH own AS (SELECT oid FROM pg_namespace WHERE nspname = ANY ($1))
		SELECT c.oid::regclass::text FROM pg_partitioned_table t JOIN pg_class p ON p.oid = t.partrelid
			JOIN pg_inherits h ON h.inhparent = p.oid JOIN pg_class c ON c.oid = h.inhrelid
		WHERE p.relnamespace IN (TABLE own) AND c.relnamespace NOT IN (TABLE own) ORDER BY 1`, names)
}
