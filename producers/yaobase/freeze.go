package yaobase

import (
	"context"
	"errors"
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
	Version int64 `json:"major"`
	// First and Seq are those of its schema's first and last part.
	First int64        `json:"first"`
	Seq   int64        `json:"seq"`
	Time  schemas.Time `json:"time"`
	// Bulk means that rows were loaded at this freeze, into this version or the next.
	Bulk   bool       `json:"bulk,omitempty"`
	Schema *yb.Schema `json:"schema"`
	// recycled means that only a note has it, and unread that the tap has not come by it.
	recycled, unread bool
}

func freezeOf(e *commitlog.Event, clock schemas.Time) freeze {
	return freeze{Version: e.Freeze.Frozen.Major, First: e.First, Seq: e.Seq, Time: tick(clock, e), Bulk: e.Freeze.Flags != 0, Schema: e.Schema}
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
	// A freeze that a failover cut short is made again.
	f.recycled = true
	bulk := false
	for _, candidate := range inLog {
		if candidate.Frozen.Major != version {
			continue
		}
		if bulk = bulk || candidate.Flags != 0; !found || f.First != candidate.Seq {
			read, complete, err := s.readFreeze(candidate)
			if err != nil {
				return f, false, err
			} else if !complete {
				continue
			}
			f, found = read, true
		}
		f.recycled, f.Bulk = false, f.Bulk || bulk
	}
	return f, found, nil
}

func (s *source) readFreeze(f commitlog.Freeze) (_ freeze, complete bool, err error) {
	e, err := s.log.Complete(f)
	if errors.Is(err, commitlog.ErrIncomplete) || errors.Is(err, commitlog.ErrRecycled) {
		return freeze{}, false, nil
	} else if err != nil {
		return freeze{}, false, err
	}
	spellNames(e)
	read := freezeOf(e, 0)
	read.unread = true
	return read, true, s.checkApp(e.Schema)
}

// lookBack is how many files before a freeze are searched for a later time than its own.
const lookBack = 16

// placed returns a freeze's place with the log's clock there, which is ahead of the freeze's
// own time if the leader's has stepped back.
func (s *source) placed(ctx context.Context, f freeze) (producers.Tip, error) {
	if !f.unread {
		return s.tipAt(f), nil
	}
	s.timing.Lock()
	defer s.timing.Unlock()
	if s.timed.Position.Offset != f.Seq {
		files, err := s.log.Files()
		if err != nil {
			return producers.Tip{}, unreadable(err)
		}
		files = slices.DeleteFunc(files, func(file commitlog.File) bool { return file.First == 0 || file.First > f.First })
		if len(files) > 0 {
			// These records are all in the version, so one that cannot be read costs only its time.
			_ = s.scan(ctx, files[max(0, len(files)-1-lookBack)].First, func(e *commitlog.Event) (bool, error) {
				f.Time = tick(f.Time, e)
				return e.Seq < f.Seq, nil
			})
		}
		if ctx.Err() != nil {
			return producers.Tip{}, ctx.Err()
		}
		s.timed = s.tipAt(f).Mark
	}
	return producers.Tip{Log: s.name(), Mark: s.timed}, nil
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

// scan visits the events from a seq up to the commit point as it is now, while visit wants more.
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
	assembler := commitlog.Assembler{MidLog: true}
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

// tick moves the log's clock, which never goes back.
func tick(clock schemas.Time, e *commitlog.Event) schemas.Time {
	if e.Kind == commitlog.Prepare {
		return clock
	}
	return max(clock, schemas.Time(e.Time))
}

// schemaAfter returns nil unless the event brings a schema.
func schemaAfter(schema *yb.Schema, e *commitlog.Event) (*yb.Schema, error) {
	if spellNames(e); e.Kind == commitlog.SchemaChange {
		return e.Delta.Apply(schema)
	}
	return e.Schema, nil
}
