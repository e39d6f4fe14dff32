package yaobase

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

// freeze is the place in the log that a version holds everything up to. With Seq 0 it is
// the start of a new cluster's log, before which there is nothing.
type freeze struct {
	// Version is not called so in JSON, where a document has one of its own.
	Version int64        `json:"major"`
	Seq     int64        `json:"seq"`
	Time    schemas.Time `json:"time"`
	// Bulk means that rows were loaded at this freeze, into this version or the next.
	Bulk   bool       `json:"bulk,omitempty"`
	Schema *yb.Schema `json:"schema"`
	// recycled means that only a note has it.
	recycled bool
}

func freezeOf(f commitlog.Freeze, schema *yb.Schema, clock schemas.Time) freeze {
	return freeze{Version: f.Frozen.Major, Seq: f.Seq, Time: max(clock, schemas.Time(f.Time)), Bulk: f.Flags != 0, Schema: schema}
}

func (s *source) tipAt(f freeze) producers.Tip {
	return producers.Tip{Log: s.name(), Mark: schemas.Mark{Position: schemas.Position{Offset: f.Seq}, Time: f.Time}}
}

func (s *source) majorFreezes() ([]commitlog.Freeze, error) {
	freezes, err := s.log.Freezes()
	return slices.DeleteFunc(freezes, func(f commitlog.Freeze) bool { return !f.Major() }), unreadable(err)
}

// findFreeze looks in the log and in the tap's notes, which outlast it, and know whether
// the log's clock was ahead of the freeze's own.
func (s *source) findFreeze(ctx context.Context, inLog []commitlog.Freeze, version int64) (f freeze, found bool, err error) {
	if found, err = s.Notes.Get(ctx, noteName(freezeNote, version), &f); err != nil {
		return f, false, err
	}
	at := slices.IndexFunc(inLog, func(f commitlog.Freeze) bool { return f.Frozen.Major == version })
	if f.recycled = at < 0; at < 0 || found && f.Seq == inLog[at].Seq {
		return f, found, nil
	}
	schema, err := s.schemaAt(inLog[at])
	if errors.Is(err, commitlog.ErrIncomplete) || errors.Is(err, commitlog.ErrRecycled) {
		return f, false, nil
	}
	return freezeOf(inLog[at], schema, 0), err == nil, err
}

func (s *source) schemaAt(f commitlog.Freeze) (*yb.Schema, error) {
	schema, err := s.log.SchemaAt(f)
	if err != nil {
		return nil, err
	}
	return schema, s.checkApp(schema)
}

func (s *source) checkApp(schema *yb.Schema) error {
	if schema.App != s.App {
		return fault.New(fault.Usage, "the log in %s is of application %q, not %q; correct app, or log_dirs", s.log.Dir, schema.App, s.App)
	}
	return nil
}

// genesis returns the start of the log, if that is still there and tells a time.
func (s *source) genesis(ctx context.Context) (f freeze, found bool, err error) {
	files, err := s.log.Files()
	if err != nil || len(files) == 0 || files[0].First != 1 {
		return f, false, unreadable(err)
	}
	f.Schema = &yb.Schema{App: s.App}
	err = s.scan(ctx, 1, func(e *commitlog.Event) (bool, error) {
		f.Time = schemas.Time(e.Time)
		return f.Time <= 0, nil
	})
	return f, err == nil && f.Time > 0, err
}

// scan visits the events from a freeze, or the log's start, up to the commit point as it
// is now, while visit wants more.
func (s *source) scan(ctx context.Context, from int64, visit func(*commitlog.Event) (more bool, err error)) error {
	tip, err := s.Tip(ctx)
	if err != nil {
		return err
	}
	follower, err := s.log.Follow(from)
	if err != nil {
		return err
	}
	defer follower.Close()
	var assembler commitlog.Assembler
	for follower.Seq() <= tip.Mark.Position.Offset && ctx.Err() == nil {
		record, err := follower.Next()
		if err != nil {
			return err
		} else if record == nil {
			time.Sleep(poll)
			continue
		}
		e, err := assembler.Add(record)
		if err != nil {
			return err
		}
		if more, err := visit(e); !more || err != nil {
			return err
		}
	}
	return ctx.Err()
}

// findDrops reads on from a freeze for the places where its tables and columns go.
func (s *source) findDrops(ctx context.Context, f freeze) (map[stray]schemas.Mark, error) {
	drops, schema, clock := map[stray]schemas.Mark{}, f.Schema, f.Time
	err := s.scan(ctx, max(1, f.Seq), func(e *commitlog.Event) (bool, error) {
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

// tick moves the log's clock, which never goes back.
func tick(clock schemas.Time, e *commitlog.Event) schemas.Time {
	if e.Kind == commitlog.Prepare {
		return clock
	}
	return max(clock, schemas.Time(e.Time))
}

// schemaAfter returns nil unless the event brings a schema.
func schemaAfter(schema *yb.Schema, e *commitlog.Event) (*yb.Schema, error) {
	if e.Kind == commitlog.SchemaChange {
		return e.Delta.Apply(schema)
	}
	return e.Schema, nil
}
