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

// resume is what a mark holds beside its seq. An era's start has none: it is a freeze.
type resume struct {
	// From is the seq of the oldest open prepare or series, or else the next.
	From int64
	// Sum is the checksum of the mark's own record, which tells this log from another.
	Sum uint64
	// Note has the state.
	Note string
}

func (r resume) String() string { return fmt.Sprintf("%d %x %s", r.From, r.Sum, r.Note) }

func parseResume(text string) (r resume, ok bool) {
	_, err := fmt.Sscanf(text, "%d %x %s", &r.From, &r.Sum, &r.Note)
	return r, err == nil
}

func (s *source) Tail(ctx context.Context, _ string, after schemas.Mark, beat time.Duration) (producers.Log, error) {
	seq := after.Position.Offset
	t := &tail{
		router:   router{source: s, seen: map[string]string{}},
		prepared: map[commitlog.TxnID]*commitlog.Event{},
		after:    seq, seq: seq, clock: after.Time, spacing: beat * 3 / 5,
	}
	at, resumed := parseResume(after.Resume)
	var err error
	if resumed {
		err = t.recall(ctx, at)
	} else {
		at.From, err = seq, t.startAt(ctx, after)
	}
	if err != nil {
		return nil, err
	}
	// The mark's own record is read too, to be sure of the log, unless it is gone.
	t.follower, err = s.log.Follow(max(1, min(at.From, seq)))
	if errors.Is(err, commitlog.ErrRecycled) {
		if t.follower, err = s.followRest(seq + 1); at.From <= seq {
			t.lost = at.From
		}
	}
	if err != nil {
		return nil, s.explain(err)
	}
	return t, nil
}

// followRest reads all that the log still has, provided that this reaches back to next.
func (s *source) followRest(next int64) (*commitlog.Follower, error) {
	files, err := s.log.Files()
	if err != nil {
		return nil, err
	}
	if len(files) > 0 && files[0].First > 0 {
		next = min(next, files[0].First)
	}
	return s.log.Follow(next)
}

func (t *tail) recall(ctx context.Context, at resume) error {
	found, err := t.Notes.Get(ctx, at.Note, &t.state)
	if fault.KindOf(err) == fault.Damage || err == nil && (!found || t.Schema == nil) {
		return &producers.BreakError{Reason: "the store has lost the tap's note of the schema"}
	} else if err != nil {
		return err
	}
	t.note, t.sum, t.afterSum = at.Note, at.Sum, at.Sum
	t.setSchema(t.Schema)
	return nil
}

// startAt takes the schema from the freeze at which an era starts.
func (t *tail) startAt(ctx context.Context, start schemas.Mark) error {
	if t.changedAt = start.Position.Offset; t.changedAt == 0 {
		t.setSchema(&yb.Schema{App: t.App})
		t.Frozen.Mark.Time = start.Time
		return nil
	}
	freezes, err := t.majorFreezes()
	if err != nil {
		return t.explain(err)
	}
	var f freeze
	freezes = slices.DeleteFunc(freezes, func(f commitlog.Freeze) bool { return f.Seq > start.Position.Offset })
	if len(freezes) > 0 {
		if f, _, err = t.readFreeze(freezes[len(freezes)-1]); err != nil {
			return t.explain(err)
		}
	}
	if f.Seq != start.Position.Offset {
		// A log that has not got that far is only behind.
		follower, err := t.log.Follow(start.Position.Offset)
		if err != nil {
			return t.explain(err)
		}
		defer follower.Close()
		if record, err := follower.Next(); err != nil {
			return t.explain(err)
		} else if record == nil {
			return fmt.Errorf("record %d of the log in %s, the freeze to start from, cannot be read yet", start.Position.Offset, t.log.Dir)
		}
		return &producers.BreakError{Reason: "the log has no freeze where it had one, as when a cluster is replaced"}
	}
	f.Time = start.Time
	t.setSchema(f.Schema)
	t.Frozen = frozen{Version: f.Version, Mark: t.tipAt(f).Mark}
	t.strayTables(f)
	return t.noteFreeze(ctx, f)
}

func (s *source) Holds(_ context.Context, archived schemas.Mark) (bool, error) {
	at, resumed := parseResume(archived.Resume)
	if !resumed || at.Sum == 0 || s.sure.Load() {
		return true, nil
	}
	follower, err := s.log.Follow(archived.Position.Offset)
	var record *commitlog.Record
	if err == nil {
		defer follower.Close()
		record, err = follower.Next()
	}
	switch {
	case errors.Is(err, commitlog.ErrRecycled), record != nil && record.Seq > archived.Position.Offset:
		// Every freeze that is left lies beyond the archive, which so cannot be joined to it.
		return true, nil
	case err != nil:
		return false, s.explain(err)
	case record == nil:
		return false, fmt.Errorf("the log in %s has not committed record %d, which is archived; a replica that lags will catch up", s.log.Dir, archived.Position.Offset)
	}
	s.sure.Store(record.Checksum == at.Sum)
	return record.Checksum == at.Sum, nil
}
