package yaobase

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// The tables of yaobase.Bookkeeping.
const (
	standbysTable = "standbys"
	stepsTable    = "standby_steps"
	locksTable    = "standby_locks"
)

// state is how far a standby has got. It is recorded before the DDL that it announces.
type state string

const (
	creating   state = "creating"
	ready      state = "ready"
	discarding state = "discarding"
	promoting  state = "promoting"
	promoted   state = "promoted"
	undoing    state = "undoing"
)

// refusal says how to get on with a standby that is not ready.
func (st state) refusal(name string) error {
	switch st {
	case promoting:
		return fault.New(fault.Unsafe, "%q is half promoted; finish with `tidemark promote %[1]s --as %[1]s --yes`, or go back with `tidemark promote %[1]s --undo --yes`", name)
	case promoted:
		return fault.New(fault.Unsafe, "%q has been promoted, and is a tenant; `tidemark promote %[1]s --undo --yes` makes it a standby again", name)
	case undoing:
		return fault.New(fault.Unsafe, "the promotion of %q is half undone; finish with `tidemark promote %[1]s --undo --yes`", name)
	case creating, discarding:
		return fault.New(fault.Unsafe, "standby %q is only partly there; remove the rest with `tidemark discard %[1]s`", name)
	}
	return fault.New(fault.Unsafe, "standby %q is gone, or another version of Tidemark made it; restore again under another name", name)
}

// record is a standby's row. Its job is empty if there is none.
type record struct {
	job   string
	state state
	// zone is the one in which its instants were written.
	zone string
	// databaseID is 0 on MySQL, and until the database is there.
	databaseID int64
	goal       string
	settled    bool
	checkpoint applier.Checkpoint
	// swap is set by a promotion.
	swap applier.Swap
}

// The kinds of step. The first three are recorded before they are made, the others after.
const (
	tableStep  = "table"
	grantStep  = "grant"
	extraStep  = "extra"
	loadStep   = "load"
	switchStep = "switch"
)

// books describes the tables of yaobase.Bookkeeping, in order of creation.
func books() []*yaobase.Table {
	text := func(name string, size int64) yaobase.Column {
		return yaobase.Column{Name: name, Type: yaobase.Varchar, Size: size}
	}
	number := func(name string) yaobase.Column { return yaobase.Column{Name: name, Type: yaobase.Int} }
	table := func(name string, keys int, columns ...yaobase.Column) *yaobase.Table {
		t := &yaobase.Table{Name: name, Columns: columns}
		for i := range columns {
			if columns[i].ID = firstColumnID + int32(i); i < keys {
				t.Key = append(t.Key, columns[i].ID)
			}
		}
		return t
	}
	return []*yaobase.Table{
		table(standbysTable, 1, text("name", 64), text("job", 128), text("state", 16), text("zone", 128), number("database_id"),
			text("goal", 16384), number("settled"), text("checkpoint", 8192), text("swap", 32768)),
		table(stepsTable, 3, text("job", 128), text("kind", 16), text("step", 256), text("detail", 8192)),
		table(locksTable, 1, text("name", 64), text("holder", 64), number("beat")),
	}
}

func (s *server) book(table string) string { return s.Dialect.Ident(yaobase.Bookkeeping, table) }

func (s *server) hasBooks(ctx context.Context) (bool, error) {
	entries, err := s.Entries(ctx, yaobase.Bookkeeping)
	_, found := entries[locksTable]
	return found, err
}

// openBooks makes what is missing of them. Another process may be doing the same.
func (s *server) openBooks(ctx context.Context) error {
	_, found, err := s.Database(ctx, yaobase.Bookkeeping)
	if err != nil {
		return err
	}
	if !found {
		err := s.Exec(ctx, "CREATE DATABASE "+s.Dialect.Ident(yaobase.Bookkeeping))
		if _, found, _ = s.Database(ctx, yaobase.Bookkeeping); err != nil && !found {
			return err
		}
	}
	for _, described := range books() {
		t, err := newTable(sqlserver.Values{Dialect: s.Dialect}, yaobase.Bookkeeping, described)
		if err == nil {
			err = s.Exec(ctx, "CREATE TABLE IF NOT EXISTS "+t.definition(""))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func named(name string) string { return ` WHERE "name" = ` + sqlserver.Literal(name) }

const forUpdate = " FOR UPDATE"

func (s *server) readRecord(ctx context.Context, on sqlserver.Session, name, locking string) (r record, err error) {
	rows, err := on.Rows(ctx, `SELECT "job", "state", "zone", "database_id", "goal", "settled", "checkpoint", "swap" FROM `+s.book(standbysTable)+named(name)+locking)
	if err != nil || len(rows) == 0 {
		return r, err
	}
	v := rows[0]
	r = record{job: v[0], state: state(v[1]), zone: v[2], databaseID: sqlserver.Number(v[3]), goal: v[4], settled: v[5] == "1"}
	if json.Unmarshal([]byte(v[6]), &r.checkpoint) != nil || json.Unmarshal([]byte(v[7]), &r.swap) != nil {
		return r, fault.New(fault.Damage, "the record of standby %q is damaged; drop its database and its row in %s.%s, and restore again", name, yaobase.Bookkeeping, standbysTable)
	}
	return r, nil
}

func (s *server) newRecord(name, job string) string {
	return fmt.Sprintf(`REPLACE INTO %s ("name", "job", "state", "zone", "database_id", "goal", "settled", "checkpoint", "swap") VALUES (%s, %s, '%s', %s, 0, '', 0, '{}', '{}')`,
		s.book(standbysTable), sqlserver.Literal(name), sqlserver.Literal(job), creating, sqlserver.Literal(s.Zone.String()))
}

func (s *server) amend(name string, assignments ...string) string {
	return "UPDATE " + s.book(standbysTable) + " SET " + strings.Join(assignments, ", ") + named(name)
}

func (st state) assignment() string { return `"state" = '` + string(st) + `'` }

func asJSON(value any) string {
	text, _ := json.Marshal(value) // Nothing that is recorded can fail to encode.
	return sqlserver.Literal(string(text))
}

func stepsOf(job string) string { return ` WHERE "job" = ` + sqlserver.Literal(job) }

func stepIs(job, kind, step string) string {
	return stepsOf(job) + ` AND "kind" = ` + sqlserver.Literal(kind) + ` AND "step" = ` + sqlserver.Literal(step)
}

// newStep takes its detail as a literal.
func (s *server) newStep(job, kind, step, detail string) string {
	return fmt.Sprintf(`REPLACE INTO %s ("job", "kind", "step", "detail") VALUES (%s, '%s', %s, %s)`, s.book(stepsTable), sqlserver.Literal(job), kind, sqlserver.Literal(step), detail)
}

func (s *server) hasStep(ctx context.Context, job, kind, step string) (bool, error) {
	rows, err := s.Rows(ctx, `SELECT "step" FROM `+s.book(stepsTable)+stepIs(job, kind, step))
	return len(rows) > 0, err
}

// steps returns the details of a job's steps of one kind, by step.
func (s *server) steps(ctx context.Context, job, kind string) (map[string]string, error) {
	rows, err := s.Rows(ctx, `SELECT "step", "detail" FROM `+s.book(stepsTable)+stepsOf(job)+` AND "kind" = `+sqlserver.Literal(kind))
	details := map[string]string{}
	for _, r := range rows {
		details[r[0]] = r[1]
	}
	return details, err
}

// forgetSteps deletes a job's steps of some kinds.
func (s *server) forgetSteps(ctx context.Context, name, job string, kinds ...string) error {
	var statements []string
	for _, kind := range kinds {
		steps, err := s.steps(ctx, job, kind)
		if err != nil {
			return err
		}
		for step := range steps {
			statements = append(statements, "DELETE FROM "+s.book(stepsTable)+stepIs(job, kind, step))
		}
	}
	return s.transactMany(ctx, name, statements)
}

// transactMany commits any number of small statements, in as many transactions as it takes.
func (s *server) transactMany(ctx context.Context, name string, statements []string) error {
	for some := range slices.Chunk(statements, 500) {
		if err := s.transact(ctx, name, some...); err != nil {
			return err
		}
	}
	return nil
}

// forget deletes all that is recorded of a name.
func (s *server) forget(ctx context.Context, name, job string) error {
	if err := s.forgetSteps(ctx, name, job, loadStep, switchStep, grantStep, extraStep, tableStep); err != nil {
		return err
	}
	return s.transact(ctx, name, "DELETE FROM "+s.book(standbysTable)+named(name))
}
