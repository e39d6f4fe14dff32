package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// layout is what creating a standby found out, kept in its record.
type layout struct {
	Mapping schemas.Mapping `json:"mapping"`
	// Deferred are objects of StageDefine that need a later one, as a view that
	// groups by a primary key does.
	Deferred []string `json:"deferred,omitempty"`
	// Respelled has, by label, the definitions that this server prints otherwise
	// than the source did: parsing and printing an expression need not give the
	// same text.
	Respelled map[string]string `json:"respelled,omitempty"`
}

var errDryRun = errors.New("dry run")

func (s *server) Create(ctx context.Context, name, job string, catalog *schemas.Catalog, dryRun bool) error {
	err := pgx.BeginFunc(ctx, s.conn, func(tx pgx.Tx) error {
		if err := s.record(ctx, tx, name, job); err != nil {
			return err
		}
		var l layout
		deferred, err := buildAll(ctx, tx, name, staged(catalog, schemas.StageDefine))
		if err != nil {
			return err
		}
		for _, d := range deferred {
			if d.object.Table != 0 {
				return cannotBuild(d)
			}
			l.Deferred = append(l.Deferred, d.object.ID)
		}
		built, err := rehearse(ctx, tx, name, catalog, l.Deferred)
		if err != nil {
			return err
		}
		l.Mapping, l.Respelled = mapIDs(name, catalog, built), respelled(catalog, built)
		if dryRun {
			return errDryRun
		}
		data, err := json.Marshal(l)
		if err == nil {
			_, err = tx.Exec(ctx, "UPDATE tidemark.standbys SET layout = $2, schema = (SELECT oid FROM pg_namespace WHERE nspname = $1) WHERE name = $1", name, string(data))
		}
		return err
	})
	if errors.Is(err, errDryRun) {
		return nil
	}
	return pg.Explain(err)
}

// record comes before the schema, so that the event trigger does not take a
// standby whose name matches the tenants' pattern for a new tenant.
func (s *server) record(ctx context.Context, tx pgx.Tx, name, job string) error {
	found, err := s.hasRecords(ctx)
	if err == nil && !found {
		_, err = tx.Exec(ctx, fmt.Sprintf("SELECT pg_advisory_xact_lock(%d, 0); CREATE SCHEMA IF NOT EXISTS tidemark; %s", pg.InstallLock, pg.StandbyTables))
	}
	if err == nil {
		err = forget(ctx, tx, name)
	}
	if err == nil {
		_, err = tx.Exec(ctx, "INSERT INTO tidemark.standbys (name, job) VALUES ($1, $2)", name, job)
	}
	if err == nil {
		_, err = tx.Exec(ctx, "CREATE SCHEMA "+pg.Ident(name))
	}
	switch pg.Code(err) {
	case pg.DuplicateSchema:
		return fault.New(fault.Unsafe, "the name %q has just been taken; give the standby another", name)
	case pg.InsufficientPrivilege:
		return fault.New(fault.Usage, "role %q may not create a standby in this database; run GRANT CREATE ON DATABASE %s TO %s; and, if it is a source, `tidemark setup --admin-url`",
			s.config.User, pg.Ident(s.config.Database), pg.Ident(s.config.User))
	}
	return err
}

// rehearse builds the rest of the schema on the empty tables, describes it, and
// takes it back. What would fail after hours of loading fails now.
func rehearse(ctx context.Context, tx pgx.Tx, name string, catalog *schemas.Catalog, deferred []string) (*schemas.Catalog, error) {
	trial, err := tx.Begin(ctx)
	if err != nil {
		return nil, err
	}
	rest := slices.Concat(staged(catalog, schemas.StageKey), staged(catalog, schemas.StageIndex), finishing(catalog, deferred))
	rest = slices.DeleteFunc(rest, func(o *schemas.Object) bool { return o.Kind == contentsKind })
	failed, err := buildAll(ctx, trial, name, rest)
	if err != nil {
		return nil, err
	} else if len(failed) > 0 {
		return nil, cannotBuild(failed[0])
	}
	built, err := pg.Describe(ctx, trial, name)
	if err != nil {
		return nil, err
	}
	return &built.Catalog, trial.Rollback(ctx)
}

func cannotBuild(f failure) error {
	return fault.New(fault.Usage, "the tenant's %s cannot be built on this server: %w; if it needs an extension or a shared object that is missing, create that first",
		f.object.Label(), pg.Explain(f.err))
}

func mapIDs(name string, catalog, built *schemas.Catalog) schemas.Mapping {
	m := schemas.Mapping{Standby: name, Tables: map[int64]schemas.TableMapping{}}
	byName := tablesByName(built)
	for _, from := range catalog.Tables {
		if to := byName[from.Name]; to != nil {
			columns := map[int32]int32{}
			for i, c := range from.Columns[:min(len(from.Columns), len(to.Columns))] {
				columns[c.ID] = to.Columns[i].ID
			}
			m.Tables[from.ID] = schemas.TableMapping{ID: to.ID, Columns: columns}
		}
	}
	return m
}

func tablesByName(c *schemas.Catalog) map[string]*schemas.Table {
	byName := map[string]*schemas.Table{}
	for i := range c.Tables {
		byName[c.Tables[i].Name] = &c.Tables[i]
	}
	return byName
}

func respelled(catalog, built *schemas.Catalog) map[string]string {
	want, differing := definitions(catalog), map[string]string{}
	for label, definition := range definitions(built) {
		if was, ok := want[label]; ok && was != definition {
			differing[label] = definition
		}
	}
	return differing
}
