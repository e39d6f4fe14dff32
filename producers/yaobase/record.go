package yaobase

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
)

// decode reads all of a record before anything is made of it. A commit comes with its
// prepare, and a change of schema with the next schema.
func (t *tail) decode(record *commitlog.Record) (e, prepare *commitlog.Event, err error) {
	t.assembler.MidLog = record.Seq <= t.after || t.lost != 0
	if e, err = t.assembler.Add(record); err != nil {
		return nil, nil, err
	}
	switch e.Kind {
	case commitlog.Prepare:
		kept, err := e.Clone()
		if err != nil {
			return nil, nil, err
		}
		t.prepared[e.Txn] = kept
	case commitlog.Commit, commitlog.Rollback:
		prepare = t.prepared[e.Txn]
		delete(t.prepared, e.Txn)
	}
	switch {
	case e.Seq == t.after && t.afterSum != 0 && t.afterSum != record.Checksum:
		err = &producers.BreakError{Reason: "the log now has another record where it was read to, as when a cluster is replaced"}
	case e.Seq <= t.after:
	case t.lost != 0 && (e.Kind == commitlog.PassedOver || e.Kind == commitlog.Commit && prepare == nil):
		err = commitlog.ErrRecycled
	case e.Kind == commitlog.Transaction:
		err = t.cells.Check(e)
	case e.Kind == commitlog.Snapshot, e.Kind == commitlog.SchemaChange, e.Kind == commitlog.Frozen:
		if t.next, err = schemaAfter(t.Schema, e); err == nil {
			err = t.checkApp(t.next)
		}
	}
	return e, prepare, err
}

func (t *tail) take(ctx context.Context, record *commitlog.Record) error {
	e, prepare, err := t.decode(record)
	switch {
	case err != nil:
		return &unreadableRecord{err}
	case e.Seq < t.after:
		return nil
	case e.Seq == t.after:
		t.sum = record.Checksum
		t.sure.Store(true)
		return nil
	case e.Kind == commitlog.Frozen:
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
	if e.Kind != commitlog.SchemaChange {
		return t.follow(ctx, e.Seq, t.next, idsOf(t.Schema, t.next))
	}
	ids := slices.Clone(e.Delta.Drop)
	for _, table := range e.Delta.Add {
		ids = append(ids, table.ID)
	}
	return t.follow(ctx, e.Seq, t.next, ids)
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
