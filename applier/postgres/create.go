package postgres

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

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
	// Early are objects of StageFinish that the tables would be in the way of.
	Early []string `json:"early,omitempty"`
	// Respelled has, by label, the definitions that this server prints otherwise
	// than the source did: parsing and printing an expression need not give the
	// same text.
	Respelled map[string]string `json:"respelled,omitempty"`
}

var errDryRun = errors.New("dry run")

func (s *server) Create(ctx context.Context, name, job string, catalog *schemas.Catalog, dryRun bool) error {
	err := pgx.BeginFunc(ctx, s.conn, func(tx pgx.Tx) error {
		if err := s.record(ctx, tx, name, job, catalog.Home != ""); err != nil {
			return err
		}
		at, err := newPlace(ctx, tx, name, catalog)
		if err != nil {
			return err
		}
		l, err := at.define(ctx, tx)
		if err != nil {
			return err
		} else if dryRun {
			return errDryRun
		}
		data, err := json.Marshal(l)
		if err == nil {
			_, err = tx.Exec(ctx, "UPDATE tidemark.standbys SET layout = $2, schema = coalesce((SELECT oid FROM pg_namespace WHERE nspname = $1), 0) WHERE name = $1", name, string(data))
		}
		return err
	})
	if errors.Is(err, errDryRun) {
		return nil
	}
	return pg.Explain(err)
}

// define makes the bare tables, and what they need.
func (p *place) define(ctx context.Context, tx pgx.Tx) (l layout, err error) {
	for {
		err = pgx.BeginFunc(ctx, tx, func(attempt pgx.Tx) (err error) {
			l, err = p.tryDefine(ctx, attempt)
			return err
		})
		late, ok := errors.AsType[*tooLateError](err)
		if !ok || slices.Contains(p.early, late.object.ID) {
			l.Early = p.early
			return l, err
		}
		p.early = append(p.early, late.object.ID)
	}
}

func (p *place) tryDefine(ctx context.Context, tx pgx.Tx) (l layout, err error) {
	if _, err := tx.Exec(ctx, unwatched); err != nil {
		return l, err
	}
	deferred, err := p.buildAll(ctx, tx, p.staged(schemas.StageDefine))
	if err != nil {
		return l, err
	}
	for _, d := range deferred {
		if d.object.Table != 0 {
			return l, cannotBuild(d)
		}
		l.Deferred = append(l.Deferred, d.object.ID)
	}
	built, err := p.rehearse(ctx, tx, l.Deferred)
	if err != nil {
		return l, err
	}
	l.Respelled = p.respelled(built)
	l.Mapping, err = p.mapIDs(ctx, tx, built)
	return l, err
}

// record comes before the schema, so that the event trigger does not take a
// standby whose name matches the tenants' pattern for a new tenant.
func (s *server) record(ctx context.Context, tx pgx.Tx, name, job string, withSchema bool) error {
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
	if err == nil && withSchema {
		err = createPrivate(ctx, tx, name)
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

// createPrivate makes a schema that no default privilege opens to the application.
func createPrivate(ctx context.Context, tx pgx.Tx, name string) error {
	if _, err := tx.Exec(ctx, "CREATE SCHEMA "+pg.Ident(name)); err != nil {
		return err
	}
	return execEach(ctx, tx, `SELECT DISTINCT format('REVOKE ALL ON SCHEMA %I FROM %s', nspname, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END)
		FROM pg_namespace, aclexplode(nspacl) a WHERE nspname = $1 AND a.grantee <> nspowner`, name)
}

// rehearse builds the rest of the schema on the empty tables, describes it, and
// takes it back. What would fail after hours of loading fails now.
func (p *place) rehearse(ctx context.Context, tx pgx.Tx, deferred []string) (*schemas.Catalog, error) {
	trial, err := tx.Begin(ctx)
	if err != nil {
		return nil, err
	}
	failed, err := p.buildAll(ctx, trial, slices.Concat(p.staged(schemas.StageKey), p.staged(schemas.StageIndex), p.finishing(deferred)))
	if err = cmp.Or(err, required(failed), p.stayedInside(ctx, trial)); err != nil {
		return nil, err
	}
	built, err := p.describe(ctx, trial)
	if err != nil {
		return nil, err
	}
	return built, trial.Rollback(ctx)
}

// stayedInside proves that no definition reached a live table: changing one takes
// a stronger lock than reading it.
func (p *place) stayedInside(ctx context.Context, tx pgx.Tx) error {
	if p.catalog.Home == "" {
		return nil
	}
	touched, err := pg.Strings(ctx, tx, `SELECT DISTINCT c.oid::regclass::text FROM pg_locks l JOIN pg_class c ON c.oid = l.relation JOIN pg_namespace n ON n.oid = c.relnamespace
		WHERE l.pid = pg_backend_pid() AND l.mode NOT IN ('AccessShareLock', 'RowShareLock') AND n.nspname NOT IN ($1, 'tidemark', 'pg_catalog', 'pg_toast')`, p.name)
	if err == nil && len(touched) > 0 {
		err = fault.New(fault.Unsafe, "building the standby would change %s, which is not part of it; restore from a later baseline, or --into another server", strings.Join(touched, ", "))
	}
	return err
}

// execEach runs the statements that a query returns.
func execEach(ctx context.Context, tx pgx.Tx, query string, args ...any) error {
	statements, err := pg.Strings(ctx, tx, query, args...)
	if err == nil && len(statements) > 0 {
		_, err = tx.Exec(ctx, strings.Join(statements, ";\n"))
	}
	return pg.Explain(err)
}

// required returns the first failure of an object that the standby must have.
func required(failed []failure) error {
	for _, f := range failed {
		if !f.object.Optional {
			return cannotBuild(f)
		}
	}
	return nil
}

func cannotBuild(f failure) error {
	return fault.New(fault.Usage, "the tenant's %s cannot be built on this server: %w; if it needs an extension or a shared object that is missing, create that first",
		f.object.Label(), pg.Explain(f.err))
}

// mapIDs adds each table's scaffold, after its own columns.
func (p *place) mapIDs(ctx context.Context, tx pgx.Tx, built *schemas.Catalog) (schemas.Mapping, error) {
	m := schemas.Mapping{Standby: p.name, Tables: map[int64]schemas.TableMapping{}}
	byName := tablesByName(built)
	for i := range p.catalog.Tables {
		from := &p.catalog.Tables[i]
		to := byName[p.table(from)]
		if to == nil || len(to.Columns) != len(from.Columns) {
			return m, fault.New(fault.Damage, "the catalog's definition of table %q does not have its columns; restore from a later baseline", from.Name)
		}
		columns := map[int32]int32{}
		for n, c := range from.Columns {
			columns[c.ID] = to.Columns[n].ID
		}
		for _, c := range from.Scaffold {
			columns[c.ID] = int32(len(columns) + 1)
			if _, err := tx.Exec(ctx, "ALTER TABLE "+p.table(from)+" ADD "+pg.Ident(c.Name)+" text"); err != nil {
				return m, err
			}
		}
		m.Tables[from.ID] = schemas.TableMapping{ID: to.ID, Columns: columns}
	}
	return m, nil
}

// tablesByName keys a catalog's tables by their quoted, qualified names.
func tablesByName(c *schemas.Catalog) map[string]*schemas.Table {
	byName := map[string]*schemas.Table{}
	for i, t := range c.Tables {
		byName[pg.Ident(t.Schema, t.Name)] = &c.Tables[i]
	}
	return byName
}

func (p *place) respelled(built *schemas.Catalog) map[string]string {
	want, differing := p.wanted(), map[string]string{}
	for _, o := range built.Objects {
		if was, ok := want[o.Label()]; ok && was.Definition != o.Definition {
			differing[o.Label()] = o.Definition
		}
	}
	return differing
}
