package yaobase

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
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
	prepared  map[commitlog.TxnID]*commitlog.Event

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
	archived atomic.Pointer[string]
	pruned   string
}

func (t *tail) Read(ctx context.Context, sink producers.Sink) error {
	t.sink = sink
	for vouched := (time.Time{}); ctx.Err() == nil; {
		record, err := t.follower.Next()
		if record != nil {
			err = t.take(ctx, record)
		}
		if err != nil {
			return t.explain(err)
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

func (t *tail) take(ctx context.Context, record *commitlog.Record) error {
	t.assembler.MidLog = record.Seq <= t.after || t.lost != 0
	e, err := t.assembler.Add(record)
	if err != nil {
		return err
	}
	var prepare *commitlog.Event
	switch e.Kind {
	case commitlog.Prepare:
		if t.prepared[e.Txn], err = e.Clone(); err != nil {
			return err
		}
	case commitlog.Commit, commitlog.Rollback:
		prepare = t.prepared[e.Txn]
		delete(t.prepared, e.Txn)
	}
	if e.Seq < t.after {
		return nil
	} else if e.Seq == t.after {
		if t.afterSum != 0 && t.afterSum != record.Checksum {
			return &producers.BreakError{Reason: "the log now has another record where it was read to, as when a cluster is replaced"}
		}
		t.sum = record.Checksum
		t.sure.Store(true)
		return nil
	}

	if t.lost != 0 && (e.Kind == commitlog.PassedOver || e.Kind == commitlog.Commit && prepare == nil) {
		return commitlog.ErrRecycled
	} else if e.Kind == commitlog.Frozen {
		t.lost = 0
	}
	t.seq, t.sum, t.clock = e.Seq, record.Checksum, tick(t.clock, e)
	if err = t.sink.Begin(ctx, t.seq, t.clock); err == nil {
		err = t.emit(ctx, e, prepare)
	}
	if err == nil && t.Grouped && e.Kind != commitlog.Frozen {
		err = t.gapSince(ctx, producers.Everyone, &t.Frozen.Mark, "the cluster has more paxos groups than log_dirs lists")
	}
	if err == nil {
		err = t.sink.Commit(ctx, nil)
	}
	if t.changed {
		t.changed, t.changedAt, t.Since, t.note = false, t.seq, t.clock, ""
	}
	return err
}

func (t *tail) emit(ctx context.Context, e, prepare *commitlog.Event) error {
	switch e.Kind {
	case commitlog.Transaction:
		t.cells.Reset(e)
		err := t.transaction(ctx, &t.cells)
		for _, start := range t.decided {
			t.foreign(!t.isPrepared(start) && t.lost == 0)
		}
		t.decided = t.decided[:0]
		return err
	case commitlog.Prepare:
		t.foreign(!e.Coordinates || e.CoordinatorGroup != 0)
	case commitlog.Commit:
		if prepare == nil {
			return t.gap(ctx, producers.Everyone, "the log commits a two-phase transaction that it has not prepared")
		}
		t.sink.Branch(&schemas.Branch{GlobalID: []byte(e.Txn.String()), Prepared: schemas.Position{Offset: prepare.Seq}})
		t.cells.Reset(prepare)
		return t.transaction(ctx, &t.cells)
	case commitlog.Snapshot, commitlog.SchemaChange, commitlog.Frozen:
		if err := t.takeSchema(ctx, e); err != nil {
			return err
		}
	}
	if e.Freeze.Flags != 0 {
		if err := t.gap(ctx, producers.Everyone, "the cluster took a bulk load, whose rows are not in the log"); err != nil {
			return err
		}
	}
	if e.Kind != commitlog.Frozen || !e.Freeze.Major() {
		return nil
	}
	f := freezeOf(e, t.clock)
	t.reopen(frozen{Version: f.Version, Mark: t.tipAt(f).Mark})
	return t.noteFreeze(ctx, f)
}

func (t *tail) takeSchema(ctx context.Context, e *commitlog.Event) error {
	next, err := schemaAfter(t.Schema, e)
	if err == nil {
		err = t.checkApp(next)
	}
	if err != nil {
		return err
	} else if e.Kind != commitlog.SchemaChange {
		return t.follow(ctx, e.Seq, next, idsOf(t.Schema, next))
	}
	ids := slices.Clone(e.Delta.Drop)
	for _, table := range e.Delta.Add {
		ids = append(ids, table.ID)
	}
	return t.follow(ctx, e.Seq, next, ids)
}

// foreign notes a sign of a paxos group that nobody reads.
func (t *tail) foreign(sign bool) {
	if sign && len(t.LogDirs) == 1 && !t.Grouped {
		t.Grouped, t.changed = true, true
	}
}

func (t *tail) isPrepared(start int64) bool {
	for id := range t.prepared {
		if id.Start == start {
			return true
		}
	}
	return false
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
	if archived := t.archived.Load(); archived != nil && *archived != t.pruned {
		if err := t.prune(ctx, *archived); err != nil {
			return err
		}
		t.pruned = *archived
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
func (t *tail) Release(upTo schemas.Mark) {
	if at, ok := parseResume(upTo.Resume); ok {
		t.archived.Store(&at.Note)
	}
}

func (t *tail) Close() error {
	t.follower.Close()
	return nil
}
