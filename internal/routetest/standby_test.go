package routetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
)

const tableShift = 500

var errStopped = errors.New("stopped")

// standby keeps rows in memory under other table ids, with its columns in reverse.
// It is its own writer.
type standby struct {
	applier.Standby // What is not defined here is not used.
	committed, open rows
	checkpoint      applier.Checkpoint
	// stopIn counts down the steps to a failure. A commit can fail on either side.
	stopIn int
	// onCommit sees each state that others could see.
	onCommit func(*standby) error
}

func reversed(line string) string {
	fields := strings.Split(line, "\t")
	slices.Reverse(fields)
	return strings.Join(fields, "\t")
}

func convert(from rows, shift int64, line func(string) string) rows {
	to := rows{}
	for id, lines := range from {
		for _, l := range lines {
			to[id+shift] = append(to[id+shift], line(l))
		}
	}
	return to.sorted()
}

func newStandby(baseline rows) *standby {
	return &standby{committed: convert(baseline, tableShift, reversed), onCommit: func(*standby) error { return nil }}
}

func (s *standby) rows() rows { return convert(s.committed, -tableShift, reversed) }

func (s *standby) Mapping() *schemas.Mapping {
	m := &schemas.Mapping{Tables: map[int64]schemas.TableMapping{}}
	for _, table := range catalog.Tables {
		columns := map[int32]int32{}
		for _, c := range table.Columns {
			columns[c.ID] = 100 - c.ID
		}
		m.Tables[table.ID] = schemas.TableMapping{ID: table.ID + tableShift, Columns: columns}
	}
	return m
}

func (s *standby) step() error {
	if s.stopIn--; s.stopIn == 0 {
		return errStopped
	}
	return nil
}

func (s *standby) Begin(_ context.Context, at applier.Checkpoint) (applier.Writer, error) {
	if s.open != nil || at.Last != s.checkpoint.Last {
		return nil, errors.New("begun twice, or from another checkpoint")
	}
	if err := s.step(); err != nil {
		return nil, err
	}
	s.open = convert(s.committed, 0, strings.Clone)
	return s, nil
}

func (s *standby) Rollback(context.Context) { s.open = nil }

func (s *standby) Commit(_ context.Context, at applier.Checkpoint) error {
	if err := s.step(); err != nil {
		return err
	}
	s.committed, s.open, s.checkpoint = s.open, nil, at
	return errors.Join(s.onCommit(s), s.step())
}

func keyOf(table *schemas.Table, line string) string {
	if len(table.Key) == 0 {
		return line
	}
	fields := strings.Split(reversed(line), "\t")
	var key []string
	for _, id := range table.Key {
		key = append(key, fields[slices.IndexFunc(table.Stored(), func(c schemas.Column) bool { return c.ID == id })])
	}
	return strings.Join(key, "\t")
}

func (s *standby) Write(_ context.Context, run *applier.Run) error {
	table, lines := &catalog.Tables[run.Table-tableShift-1], s.open[run.Table]
	find := func(key string) int {
		return slices.IndexFunc(lines, func(line string) bool { return keyOf(table, line) == key })
	}
	if run.Truncate {
		lines = nil
	}
	for _, key := range run.Deletes {
		at := find(key)
		if at < 0 {
			return fmt.Errorf("%s has no row %q to delete", table.Name, key)
		}
		lines = slices.Delete(lines, at, at+1)
	}
	var added []string
	for _, u := range run.Updates {
		at := find(u.Key)
		if at < 0 {
			return fmt.Errorf("%s has no row %q to update", table.Name, u.Key)
		}
		fields := strings.Split(u.Row, "\t")
		for i, old := range strings.Split(lines[at], "\t") {
			if fields[i] == `\U` {
				fields[i] = old
			}
		}
		lines, added = slices.Delete(lines, at, at+1), append(added, strings.Join(fields, "\t"))
	}
	for _, line := range append(added, run.Inserts...) {
		if len(table.Key) > 0 && find(keyOf(table, line)) >= 0 {
			return fmt.Errorf("%s already has the key of %q", table.Name, line)
		}
		lines = append(lines, line)
	}
	s.open[run.Table] = lines
	return s.step()
}
