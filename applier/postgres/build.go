package postgres

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// staged returns the objects of a stage that are built here. Extensions are shared
// by a database's schemas, and refreshing is left to the end.
func (p *place) staged(stage schemas.Stage) []*schemas.Object {
	objects := p.catalog.Staged(stage)
	if stage == schemas.StageDefine && len(p.early) > 0 {
		objects = append(objects, slices.DeleteFunc(p.catalog.Staged(schemas.StageFinish), func(o *schemas.Object) bool { return !slices.Contains(p.early, o.ID) })...)
		slices.SortStableFunc(objects, func(x, y *schemas.Object) int { return cmp.Compare(x.Rank, y.Rank) })
	}
	return slices.DeleteFunc(objects, func(o *schemas.Object) bool {
		return stage == schemas.StageFinish && slices.Contains(p.early, o.ID) || o.Kind == pg.ExtensionKind && p.catalog.Home != "" || o.Kind == pg.ContentsKind
	})
}

// finishing returns what is built last.
func (p *place) finishing(deferred []string) []*schemas.Object {
	late := slices.DeleteFunc(p.staged(schemas.StageDefine), func(o *schemas.Object) bool { return !slices.Contains(deferred, o.ID) })
	return append(late, p.staged(schemas.StageFinish)...)
}

type failure struct {
	object *schemas.Object
	err    error
}

// tooLateError means that a domain's rule must come before the tables: PostgreSQL
// takes none once a column holds the domain inside an array or a composite.
type tooLateError struct{ object *schemas.Object }

func (e *tooLateError) Error() string {
	return "build " + e.object.Label() + ": a column already holds the domain inside another type"
}

// buildAll builds objects in order. One that needs a later one is tried again
// after the rest, for as long as that gets anywhere; those left are returned.
func (p *place) buildAll(ctx context.Context, tx pgx.Tx, objects []*schemas.Object) ([]failure, error) {
	if _, err := tx.Exec(ctx, p.searchPath()); err != nil {
		return nil, err
	}
	for {
		var failed []failure
		for _, o := range objects {
			_, err := tx.Exec(ctx, "SAVEPOINT object; "+p.requalify.Define(o)+"\n; RELEASE object")
			if pg.Code(err) == pg.NotSupported && o.Stage == schemas.StageFinish && strings.HasPrefix(o.Definition, "ALTER DOMAIN") {
				return nil, &tooLateError{o}
			}
			if code := pg.Code(err); strings.HasPrefix(code, "42") || code == pg.InvalidSchemaName || code == pg.NotInPrerequisite || o.Optional && strings.HasPrefix(code, "23") {
				failed = append(failed, failure{o, err})
				_, err = tx.Exec(ctx, "ROLLBACK TO object; RELEASE object")
			}
			if err != nil {
				return nil, fmt.Errorf("build %s: %w", o.Label(), pg.Explain(err))
			}
		}
		if len(failed) == 0 || len(failed) == len(objects) {
			_, err := tx.Exec(ctx, "SET LOCAL search_path = pg_catalog")
			return failed, err
		}
		objects = nil
		for _, f := range failed {
			objects = append(objects, f.object)
		}
	}
}

// buildMemory lets an index of a few million rows be sorted without spilling.
const buildMemory = `SELECT pg_catalog.set_config('maintenance_work_mem', '256MB', true)
	WHERE pg_catalog.pg_size_bytes(pg_catalog.current_setting('maintenance_work_mem')) < 268435456`

func (s *standby) Build(ctx context.Context, o *schemas.Object) error {
	return s.step(ctx, o.ID, func(tx pgx.Tx) error { return s.build(ctx, tx, o) })
}

func (s *standby) build(ctx context.Context, tx pgx.Tx, o *schemas.Object) error {
	if _, err := tx.Exec(ctx, buildMemory+"; "+s.requalify.Apply(o.Definition)); err != nil {
		return fmt.Errorf("build %s: %w", o.Label(), pg.Explain(err))
	}
	return nil
}

func (s *standby) Finish(ctx context.Context, used schemas.Counters) error {
	if err := s.step(ctx, finishStep, func(tx pgx.Tx) error { return s.complete(ctx, tx) }); err != nil {
		return err
	}
	return pg.Explain(pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		contents := slices.DeleteFunc(s.catalog.Staged(schemas.StageFinish), func(o *schemas.Object) bool { return o.Kind != pg.ContentsKind })
		if err := s.refresh(ctx, tx, contents); err != nil {
			return err
		}
		if err := s.setSequences(ctx, tx, used); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, "UPDATE tidemark.standbys SET settled = true WHERE name = $1", s.name)
		return err
	}))
}

const finishStep = "finish"

func (s *standby) complete(ctx context.Context, tx pgx.Tx) error {
	for i := range s.catalog.Tables {
		for _, c := range s.catalog.Tables[i].Scaffold {
			if _, err := tx.Exec(ctx, "ALTER TABLE "+s.table(&s.catalog.Tables[i])+" DROP "+pg.Ident(c.Name)); err != nil {
				return err
			}
		}
	}
	failed, err := s.buildAll(ctx, tx, s.finishing(s.layout.Deferred))
	return cmp.Or(err, required(failed))
}

// refresh empties the views first, so that one which reads another has to wait for it.
func (s *standby) refresh(ctx context.Context, tx pgx.Tx, contents []*schemas.Object) error {
	var emptying []*schemas.Object
	for _, o := range contents {
		empty := *o
		empty.Definition += " WITH NO DATA"
		emptying = append(emptying, &empty)
	}
	for _, objects := range [][]*schemas.Object{emptying, contents} {
		failed, err := s.buildAll(ctx, tx, objects)
		// One that reads a view which was left empty since cannot be refreshed.
		failed = slices.DeleteFunc(failed, func(f failure) bool { return pg.Code(f.err) == pg.NotInPrerequisite })
		if err = cmp.Or(err, required(failed)); err != nil {
			return err
		}
	}
	return nil
}
