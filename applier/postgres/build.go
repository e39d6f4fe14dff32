package postgres

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// contentsKind is the Kind of the refresh that fills a materialized view.
const contentsKind = "contents"

func staged(c *schemas.Catalog, stage schemas.Stage) (objects []*schemas.Object) {
	for i := range c.Objects {
		if c.Objects[i].Stage == stage {
			objects = append(objects, &c.Objects[i])
		}
	}
	return objects
}

// finishing returns what is built last.
func finishing(c *schemas.Catalog, deferred []string) []*schemas.Object {
	late := slices.DeleteFunc(staged(c, schemas.StageDefine), func(o *schemas.Object) bool { return !slices.Contains(deferred, o.ID) })
	return append(late, staged(c, schemas.StageFinish)...)
}

// inSchema makes the standby the only schema in which a definition finds names,
// so that none can mean the live tenant's object.
func inSchema(name string) string { return "SET LOCAL search_path = " + pg.Ident(name) }

type failure struct {
	object *schemas.Object
	err    error
}

// buildAll builds objects in order. One that needs a later one is tried again
// after the rest, for as long as that gets anywhere; those left are returned.
func buildAll(ctx context.Context, tx pgx.Tx, name string, objects []*schemas.Object) ([]failure, error) {
	if _, err := tx.Exec(ctx, inSchema(name)); err != nil {
		return nil, err
	}
	for {
		var failed []failure
		for _, o := range objects {
			_, err := tx.Exec(ctx, "SAVEPOINT object; "+pg.Qualify(o.Definition, name)+"\n; RELEASE object")
			if code := pg.Code(err); strings.HasPrefix(code, "42") || code == pg.InvalidSchemaName || code == pg.NotInPrerequisite {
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
	return s.step(ctx, o.ID, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, buildMemory+"; "+pg.Qualify(o.Definition, s.name)); err != nil {
			return fmt.Errorf("build %s: %w", o.Label(), pg.Explain(err))
		}
		return nil
	})
}

func (s *standby) Finish(ctx context.Context, used schemas.Counters) error {
	return s.step(ctx, "finish", func(tx pgx.Tx) error {
		failed, err := buildAll(ctx, tx, s.name, finishing(s.catalog, s.layout.Deferred))
		if err != nil {
			return err
		} else if len(failed) > 0 {
			return cannotBuild(failed[0])
		}
		for i := range s.catalog.Objects {
			if o := &s.catalog.Objects[i]; o.Kind == pg.SequenceKind {
				if err := s.setSequence(ctx, tx, o, used); err != nil {
					return fmt.Errorf("set %s: %w", o.Label(), pg.Explain(err))
				}
			}
		}
		return nil
	})
}

// setSequence puts a sequence where the baseline found it, or past the furthest
// number that the log shows in a column it feeds.
func (s *standby) setSequence(ctx context.Context, tx pgx.Tx, o *schemas.Object, used schemas.Counters) error {
	at, err := pg.ParseSequence(o.State)
	if err != nil {
		return err
	}
	name := pg.Ident(s.name) + "." + o.Name
	if seen, ok := used[o.ID]; ok {
		var step, least, most int64
		if err := tx.QueryRow(ctx, "SELECT seqincrement, seqmin, seqmax FROM pg_sequence WHERE seqrelid = $1::text::regclass", name).Scan(&step, &least, &most); err != nil {
			return err
		}
		if step > 0 && seen.Max >= at.Value {
			at = pg.Sequence{Value: min(seen.Max, most), Called: true}
		} else if step < 0 && seen.Min <= at.Value {
			at = pg.Sequence{Value: max(seen.Min, least), Called: true}
		}
	}
	_, err = tx.Exec(ctx, "SELECT setval($1::text::regclass, $2, $3)", name, at.Value, at.Called)
	return err
}
