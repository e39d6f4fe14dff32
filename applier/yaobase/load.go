package yaobase

import (
	"context"
	"database/sql"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

// Load takes several commits. If it fails, rows stay until it runs again and replaces them.
func (b *standby) Load(ctx context.Context, step string, table, rows int64, source func(func(io.Reader) error) error) error {
	s := b.server
	t, err := b.find(b.tables, table)
	if err != nil {
		return err
	}
	r, err := b.writable(ctx)
	if err != nil {
		return err
	}
	if done, err := s.hasStep(ctx, b.job, loadStep, step); err != nil || done {
		return err
	} else if !r.checkpoint.Same(applier.Checkpoint{}) {
		return fault.New(fault.Unsafe, "the log is being replayed into %q, and a tablet would overwrite later rows; discard it and restore again", b.name)
	}

	batch := newReplacer(t)
	var count int64
	var fields []string
	lines := &row.Lines{Visit: func(line []byte) error {
		count++
		if batch.size > 0 && batch.size+len(line) > pieceSize {
			if err := s.transact(ctx, b.name, batch.take()...); err != nil {
				return fmt.Errorf("load table %q: %w", t.Name, err)
			}
		}
		fields = slices.AppendSeq(fields[:0], strings.SplitSeq(string(line), "\t"))
		return batch.add(fields)
	}}
	err = source(func(tablet io.Reader) error {
		_, err := io.Copy(lines, tablet)
		return err
	})
	if err != nil {
		return err
	} else if count != rows {
		return fault.New(fault.Damage, "table %q got %d rows in place of %d; run `tidemark check`", t.Name, count, rows)
	}
	if err := s.transact(ctx, b.name, append(batch.take(), s.newStep(b.job, loadStep, step, "''"))...); err != nil {
		return fmt.Errorf("load table %q: %w", t.Name, err)
	}
	return nil
}

// Switched implements applier.Bypassed.
func (b *standby) Switched(ctx context.Context, ids, rows map[int64]int64) (bool, error) {
	s := b.server
	if done, err := s.hasStep(ctx, b.job, switchStep, switchStep); err != nil || done {
		return done, err
	}
	entries, err := s.Entries(ctx, b.name)
	if err != nil {
		return false, err
	}
	for table, id := range ids {
		t, err := b.find(b.tables, table)
		if err != nil {
			return false, err
		}
		for _, c := range t.stored {
			if b.mapping.Tables[table].Columns[c.ID] != c.ID {
				return false, fault.New(fault.Unsafe, "column %q of table %q could not get its old id, by which SSTables name it; discard the standby, and restore without --stage", c.Name, t.Name)
			}
		}
		if s.yaoBase() && entries[t.Name].ID != id {
			return false, nil
		}
	}
	for table, expected := range rows {
		t, err := b.find(b.tables, table)
		if err != nil {
			return false, err
		}
		// One COUNT could outlast YaoBase's limit on a query.
		var count int64
		if err := b.each(ctx, t, t.key, func([]sql.RawBytes) error { count++; return nil }); err != nil || count != expected {
			return false, err
		}
	}
	if _, err := b.writable(ctx); err != nil {
		return false, err
	}
	err = s.transact(ctx, b.name, s.newStep(b.job, switchStep, switchStep, "''"))
	return err == nil, err
}
