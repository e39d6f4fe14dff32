package yaobase

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

// poll is how long to wait when nothing more is committed.
const poll = 25 * time.Millisecond

// tail reads one group's log. A position's offset is a record's seq.
type tail struct {
	router
	follower  *commitlog.Follower
	assembler commitlog.Assembler
	cells     commitlog.Cells
	// next is the schema that the current record brings.
	next     *yb.Schema
	prepared map[commitlog.TxnID]*commitlog.Event

	// after is what had been read before. Records up to it only rebuild what was open there.
	after    int64
	afterSum uint64
	// lost is set, until the next freeze, if the start of something open there was recycled.
	// That is no harm if it is never finished, as after a failover.
	lost int64
	// These are as of the last record read.
	seq   int64
	sum   uint64
	clock schemas.Time
	// note has the state, once that is saved. It is named by the record that last changed it,
	// so that every reading of the log gives the same names, in order.
	note      string
	changedAt int64

	spacing  time.Duration
	archived atomic.Pointer[schemas.Mark]
	pruned   string
}

func (t *tail) Read(ctx context.Context, sink producers.Sink) error {
	t.sink = sink
	for vouched := (time.Time{}); ctx.Err() == nil; {
		record, err := t.follower.Next()
		if record != nil {
			err = t.take(ctx, record)
		} else if err != nil {
			err = &unreadableRecord{err}
		}
		if unread, ok := errors.AsType[*unreadableRecord](err); ok {
			return errors.Join(t.explain(unread.error), t.linger(ctx))
		} else if err != nil {
			return err
		}
		if t.follower.Seq() > t.after && time.Since(vouched) >= t.spacing {
			if err := t.vouch(ctx); err != nil {
				return err
			}
			vouched = time.Now()
		}
		if record == nil {
			time.Sleep(poll)
		}
	}
	return ctx.Err()
}

// unreadableRecord is a failure before any of a record has reached the sink.
type unreadableRecord struct{ error }

// linger gives the archive a while to take all that came before an unreadable record.
func (t *tail) linger(ctx context.Context) error {
	for deadline := time.Now().Add(15 * time.Second); t.seq > t.after && time.Now().Before(deadline) && ctx.Err() == nil; time.Sleep(t.spacing) {
		if archived := t.archived.Load(); archived != nil && archived.Position.Offset >= t.seq {
			break
		}
		if err := t.vouch(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *source) explain(err error) error {
	switch {
	case errors.Is(err, commitlog.ErrRecycled):
		return &producers.BreakError{Reason: "the TransServer recycled log files before they were read"}
	case errors.Is(err, commitlog.ErrEndsEarly):
		return fmt.Errorf("%w; a replica that lags will catch up, and another cluster needs a source of another name", err)
	case fault.KindOf(err) == fault.Damage:
		return &producers.DamagedLog{Cause: err}
	}
	return unreadable(err)
}

// vouch gives the sink a mark to resume from, once the store has all that it needs.
func (t *tail) vouch(ctx context.Context) (err error) {
	if t.note == "" {
		if t.note, err = t.putNote(ctx, stateNote, t.changedAt, t.state); err != nil {
			return err
		}
	}
	if len(t.fresh) > 0 {
		if _, err = t.putNote(ctx, tenantsNote, t.seq, tenantList{Log: t.name(), Names: t.fresh}); err != nil {
			return err
		}
	}
	t.fresh = nil
	if archived := t.archived.Load(); archived != nil {
		if at, ok := parseResume(archived.Resume); ok && at.Note != t.pruned {
			if err := t.prune(ctx, at.Note); err != nil {
				return err
			}
			t.pruned = at.Note
		}
	}

	at := resume{From: cmp.Or(t.lost, t.seq+1), Sum: t.sum, Note: t.note}
	if seq, ok := t.assembler.Unfinished(); ok {
		at.From = min(at.From, seq)
	}
	// A prepare may stay open for any length of time, and only the log has its cells.
	for _, prepare := range t.prepared {
		at.From = min(at.From, prepare.Seq)
	}
	if err := t.sink.Begin(ctx, t.seq, t.clock); err != nil {
		return err
	}
	return t.sink.Commit(ctx, &schemas.Mark{Position: schemas.Position{Offset: t.seq}, Resume: at.String()})
}

// Release frees only our own notes. The server recycles its log without asking.
func (t *tail) Release(upTo schemas.Mark) { t.archived.Store(&upTo) }

func (t *tail) Close() error {
	t.follower.Close()
	return nil
}
