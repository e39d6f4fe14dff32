package export

import (
	"bytes"
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

type table struct {
	*schemas.Table
	// key indexes the fields of a stored row.
	key     []int
	changed bool
	// truncated is the number of the step that last emptied the table, or 0.
	truncated int64
}

func newTable(source *schemas.Table) *table {
	t := &table{Table: source}
	stored := source.Stored()
	for _, id := range source.Key {
		t.key = append(t.key, slices.IndexFunc(stored, func(c schemas.Column) bool { return c.ID == id }))
	}
	return t
}

// appendKey appends a row's identity: its key's fields, or all of it.
func (t *table) appendKey(dst, line []byte) []byte {
	if t.key == nil {
		return append(dst, line...)
	}
	for _, at := range t.key {
		rest := line
		for range at {
			_, rest, _ = bytes.Cut(rest, tab)
		}
		field, _, _ := bytes.Cut(rest, tab)
		dst = append(append(dst, field...), '\t')
	}
	return dst
}

// appendLine appends the stored columns among a change's values.
func (t *table) appendLine(dst []byte, values []schemas.Value) []byte {
	first := true
	for _, c := range t.Columns {
		if c.Unlogged {
			continue
		}
		if !c.Generated {
			if !first {
				dst = append(dst, '\t')
			}
			dst, first = row.AppendField(dst, values[0]), false
		}
		values = values[1:]
	}
	return dst
}

var tab, unchanged = []byte{'\t'}, []byte(row.Unchanged)

func hasUnchanged(line []byte) bool {
	return bytes.Contains(line, unchanged) && slices.ContainsFunc(bytes.Split(line, tab), isUnchanged)
}

func isUnchanged(field []byte) bool { return bytes.Equal(field, unchanged) }

// fill replaces each unchanged field of line with the same field of old.
func fill(line, old []byte) []byte {
	if !hasUnchanged(line) {
		return line
	}
	fields, oldFields := bytes.Split(line, tab), bytes.Split(old, tab)
	for i, field := range fields {
		if isUnchanged(field) {
			fields[i] = oldFields[i]
		}
	}
	return bytes.Join(fields, tab)
}

// readLog turns every change within the cut into steps on single keys.
func (s *state) readLog(ctx context.Context, e *Export) error {
	read := schemas.Cursor{Position: e.Manifest.Position}
	err := e.History(ctx, func(block schemas.Block) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		return block.Each(func(t *schemas.Transaction) error {
			if !e.Cut.Keeps(t.Position, t.Time) {
				return nil
			}
			if !read.Leads(t.Start()) {
				return schemas.Discontinuity(read, t.Start())
			}
			read = t.End()
			for i := range t.Changes {
				if err := s.addChange(&t.Changes[i]); err != nil {
					return fmt.Errorf("the transaction at %s (%s): %w", t.Position, t.Time, err)
				}
			}
			return nil
		})
	})
	if err == nil && read.Partial {
		err = schemas.Discontinuity(read, schemas.Cursor{})
	}
	return err
}

func (s *state) addChange(c *schemas.Change) error {
	t := s.tables[c.Table]
	if t == nil {
		return c.Fits(nil)
	}
	if err := c.Fits(t.Table); err != nil {
		return err
	}
	t.changed = true
	s.steps++
	if c.Op == schemas.OpTruncate {
		t.truncated = s.steps
		return nil
	}

	// An old row that is one empty value has an empty line, yet is there.
	var before, after []byte
	hasBefore := len(c.Before) > 0
	if hasBefore {
		s.before = t.appendLine(s.before[:0], c.Before)
		before = s.before
	}
	if c.Op == schemas.OpDelete {
		return s.addStep(t, remove, before, nil)
	}
	s.after = t.appendLine(s.after[:0], c.After)
	after = s.after
	switch {
	case c.Op == schemas.OpInsert:
		return s.addStep(t, insert, after, after)
	case !hasBefore && t.key == nil && len(t.Stored()) > 0:
		return tooLittle(t)
	case !hasBefore:
		return s.addStep(t, update, after, after)
	}

	after = fill(after, before)
	leave := remove
	if hasUnchanged(after) {
		if bytes.Equal(t.appendKey(nil, before), t.appendKey(nil, after)) {
			return s.addStep(t, update, after, after)
		}
		leave, after = moveOut, s.moves.refer(after, s.steps)
	}
	if err := s.addStep(t, leave, before, nil); err != nil {
		return err
	}
	return s.addStep(t, insert, after, after)
}

// addStep files a step under the key of keyOf.
func (s *state) addStep(t *table, action action, keyOf, line []byte) error {
	s.key = t.appendKey(s.key[:0], keyOf)
	if hasUnchanged(s.key) || action == insert && hasUnchanged(line) {
		return tooLittle(t)
	}
	st := step{action: action, table: t.ID, number: s.steps, key: s.key, line: line}
	s.touched.add(st.hash(0))
	return s.buckets.add(&st)
}

func tooLittle(t *table) error {
	return fault.New(fault.NotRestorable, "the log does not identify a row of table %q; use a moment before this transaction, or a later baseline", t.Name)
}
