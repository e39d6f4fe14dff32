package postgres

import (
	"context"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// place is where a catalog is built: a schema of another name, or, for a tenant
// that is a whole database, the same schemas in another database.
type place struct {
	name      string
	catalog   *schemas.Catalog
	requalify *pg.Requalifier
	// early has the ids of objects of StageFinish that are built with StageDefine.
	early []string
}

func newPlace(ctx context.Context, q pg.Querier, name string, catalog *schemas.Catalog) (*place, error) {
	p := &place{name: name, catalog: catalog}
	if catalog.Home == "" {
		return p, nil
	}
	var from, to string
	err := q.QueryRow(ctx, "SELECT quote_ident($1), quote_ident($2)", catalog.Home, name).Scan(&from, &to)
	p.requalify = pg.NewRequalifier(catalog, from, to)
	return p, pg.Explain(err)
}

func (p *place) schemaOf(t *schemas.Table) string {
	if p.catalog.Home == "" {
		return t.Schema
	}
	return p.name
}

// table returns a table's quoted name here.
func (p *place) table(t *schemas.Table) string { return pg.Ident(p.schemaOf(t), t.Name) }

// Where a standby lies in a source, the event trigger would look at each statement
// that builds it, only to find nothing. These turn that off and on for a transaction.
const (
	unwatched = `DO $$ BEGIN PERFORM pg_catalog.set_config('tidemark.busy', tidemark.own_mark(), true);
		EXCEPTION WHEN undefined_function OR invalid_schema_name OR insufficient_privilege THEN END $$`
	watched = "SET LOCAL tidemark.busy = ''"
)

// searchPath lets the tenant's functions, run by a generated column or an index,
// find the standby's objects and never the live tenant's.
func (p *place) searchPath() string {
	if p.catalog.Home == "" {
		return "SET LOCAL search_path = public"
	}
	return "SET LOCAL search_path = " + pg.Ident(p.name)
}

// describe reads back what has been built, as a projection would stage it.
func (p *place) describe(ctx context.Context, q pg.Querier) (*schemas.Catalog, error) {
	names := []string{p.name}
	if p.catalog.Home == "" {
		var err error
		names, err = pg.Strings(ctx, q, "SELECT nspname::text FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname NOT IN ('information_schema', 'tidemark')")
		if err != nil {
			return nil, err
		}
	}
	built, err := pg.Describe(ctx, q, names...)
	if err != nil {
		return nil, err
	}
	projection, err := schemas.NewEvolution(built).Project(true)
	if err != nil {
		return nil, err
	}
	return projection.Catalog, nil
}
