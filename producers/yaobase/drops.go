package yaobase

import (
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

// findDrops reads on from a freeze for the places where its tables and columns go.
func (s *source) findDrops(ctx context.Context, f freeze) (map[stray]schemas.Mark, error) {
	drops, schema, clock := map[stray]schemas.Mark{}, f.Schema, f.Time
	err := s.scan(ctx, f.Seq+1, func(e *commitlog.Event) (bool, error) {
		clock = tick(clock, e)
		next, err := schemaAfter(schema, e)
		if next == nil {
			return true, err
		}
		addDrops(drops, schema, next, schemas.Mark{Position: schemas.Position{Offset: e.Seq}, Time: clock})
		schema = next
		return true, nil
	})
	if err != nil {
		err = fmt.Errorf("look for what was dropped after the freeze of version %d: %w", f.Version, err)
	}
	return drops, err
}

// notedDrops is findDrops for a freeze that the log no longer has. What the tap's newest
// state lacks had gone by then, though perhaps much earlier.
func (s *source) notedDrops(ctx context.Context, f freeze) (map[stray]schemas.Mark, error) {
	drops := map[stray]schemas.Mark{}
	names, err := s.Notes.List(ctx)
	if err != nil {
		return nil, err
	}
	for _, name := range slices.Backward(names) {
		seq, isState := noteNumber(name, stateNote)
		if !isState || seq <= f.Seq {
			continue
		}
		var noted state
		if _, err = s.Notes.Get(ctx, name, &noted); err == nil && noted.Schema != nil && noted.Since != 0 {
			addDrops(drops, f.Schema, noted.Schema, schemas.Mark{Position: schemas.Position{Offset: seq}, Time: noted.Since})
		}
		break
	}
	return drops, err
}

func addDrops(drops map[stray]schemas.Mark, schema, next *yb.Schema, at schemas.Mark) {
	for id, was := range schema.Tables {
		is := next.Tables[id]
		if is == nil {
			drops[stray{Table: id}] = at
		}
		for i := 0; is != nil && is != was && i < len(was.Columns); i++ {
			if is.Column(was.Columns[i].ID) == nil {
				drops[stray{id, was.Columns[i].ID}] = at
			}
		}
	}
}
