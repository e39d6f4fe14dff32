package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func (s *standby) Checkpoint(ctx context.Context) (applier.Checkpoint, error) {
	return s.lockCheckpoint(ctx, s.pool)
}

// lockCheckpoint waits for a transaction that a killed process left committing.
func (s *standby) lockCheckpoint(ctx context.Context, q pg.Querier) (at applier.Checkpoint, err error) {
	var text string
	if err := q.QueryRow(ctx, "SELECT checkpoint FROM tidemark.standbys WHERE name = $1 FOR UPDATE", s.name).Scan(&text); err != nil {
		return at, fmt.Errorf("read the checkpoint of standby %q: %w", s.name, pg.Explain(err))
	}
	if text != "" && json.Unmarshal([]byte(text), &at) != nil {
		err = fault.New(fault.Damage, "the checkpoint of standby %q is damaged; discard it and restore again", s.name)
	}
	return at, err
}

func (s *standby) Aim(ctx context.Context, goal string) error {
	return pg.Explain(pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		// A missing right shows now, while the standby is still whole.
		if err := asReplica(ctx, tx); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, "UPDATE tidemark.standbys SET goal = $2, settled = false WHERE name = $1", s.name, goal)
		return err
	}))
}

// asReplica keeps triggers and cascades from doing again what the rows already show.
func asReplica(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, "SET LOCAL session_replication_role = replica")
	if pg.Code(err) == pg.InsufficientPrivilege {
		return fault.New(fault.Usage, "this needs the right to write without triggers; run GRANT SET ON PARAMETER session_replication_role TO %s;", pg.Ident(tx.Conn().Config().User))
	}
	return err
}

type writer struct {
	*standby
	tx pgx.Tx
	// finished means that the tables have their constraints.
	finished bool
}

func (s *standby) Begin(ctx context.Context, at applier.Checkpoint) (applier.Writer, error) {
	tx, err := s.pool.BeginTx(ctx, s.begin())
	if err != nil {
		return nil, pg.Explain(err)
	}
	w := &writer{standby: s, tx: tx}
	found, err := s.lockCheckpoint(ctx, tx)
	if err == nil && found.Last != at.Last {
		err = fmt.Errorf("standby %q was moved on to %s by someone else", s.name, found.Last.Position)
	}
	if err == nil {
		_, err = tx.Exec(ctx, "SET LOCAL work_mem = '64MB'")
	}
	if err == nil {
		err = tx.QueryRow(ctx, "SELECT EXISTS (SELECT FROM tidemark.standby_steps WHERE (job, step) = ($1, $2))", s.job, finishStep).Scan(&w.finished)
	}
	if err == nil && w.finished {
		err = asReplica(ctx, tx)
	}
	if err != nil {
		w.Rollback(ctx)
		return nil, pg.Explain(err)
	}
	return w, nil
}

func (w *writer) Commit(ctx context.Context, at applier.Checkpoint) error {
	text, err := json.Marshal(at)
	if err == nil {
		_, err = w.tx.Exec(ctx, "UPDATE tidemark.standbys SET checkpoint = $2 WHERE name = $1", w.name, string(text))
	}
	if err == nil {
		err = w.tx.Commit(ctx)
	}
	return pg.Explain(err)
}

func (w *writer) Rollback(ctx context.Context) {
	// A rollback that fails closes the connection, which rolls back as well.
	_ = w.tx.Rollback(ctx)
}

// Write needs no UPDATE: a changed row is deleted and inserted again, which lets
// rows swap keys and takes COPY's fast path.
func (w *writer) Write(ctx context.Context, run *applier.Run) error {
	t := w.own[run.Table]
	if run.Truncate {
		empty := "TRUNCATE ONLY "
		if w.finished { // Foreign keys forbid that.
			empty = "DELETE FROM ONLY "
		}
		if _, err := w.tx.Exec(ctx, empty+w.table(t)); err != nil {
			return fmt.Errorf("empty table %q: %w", t.Name, pg.Explain(err))
		}
	}
	if len(run.Deletes) > 0 || len(run.Updates) > 0 {
		if err := w.change(ctx, t, run); err != nil {
			return err
		}
	}
	if len(run.Inserts) == 0 {
		return nil
	}
	return w.copyIn(ctx, w.tx, t, strings.NewReader(strings.Join(run.Inserts, "\n")+"\n"), int64(len(run.Inserts)))
}

func (w *writer) change(ctx context.Context, t *schemas.Table, run *applier.Run) error {
	phase := t.Phases()[run.Phase]
	if phase.Keyless {
		return w.exec(ctx, t, w.deleteCopies(t, phase.By, run.Deletes))
	}
	match := w.matchByScan(t, phase.By)
	index, err := w.keyIndex(ctx, t, len(run.Deletes)+len(run.Updates))
	if err == nil && index != "" {
		match, err = matchByIndex(ctx, w.tx, t, index)
	}
	if err != nil {
		return err
	}
	if len(run.Deletes) > 0 {
		if err := w.exec(ctx, t, w.deleteKeys(t, len(phase.By), match, run.Deletes)); err != nil {
			return err
		}
	}
	if len(run.Updates) > 0 {
		return w.exec(ctx, t, w.rewriteRows(t, len(phase.By), match, run.Updates))
	}
	return nil
}

// keyIndex names the index of a table's key, if there is one to use. Keeping an index
// up costs about as much for each changed row as a scan does for a page, so it is
// built only once a run changes too few rows to be worth a scan.
func (w *writer) keyIndex(ctx context.Context, t *schemas.Table, changed int) (string, error) {
	at := slices.IndexFunc(w.catalog.Objects, func(o schemas.Object) bool { return o.Stage == schemas.StageKey && o.Table == t.ID })
	if at < 0 {
		return "", nil // Its key changes.
	}
	o := &w.catalog.Objects[at]
	name := w.requalify.Apply(o.Name)
	var built bool
	var pages int
	err := w.tx.QueryRow(ctx, "SELECT pg_catalog.to_regclass($1) IS NOT NULL, pg_catalog.pg_relation_size($2::text::regclass) / 8192", name, w.table(t)).Scan(&built, &pages)
	switch {
	case err != nil || built:
		return name, pg.Explain(err)
	case pages <= changed:
		return "", nil
	}
	return name, w.once(ctx, w.tx, o.ID, func(tx pgx.Tx) error { return w.build(ctx, tx, o) })
}

func (w *writer) exec(ctx context.Context, t *schemas.Table, s *statement) error {
	result := w.tx.Conn().PgConn().ExecParams(ctx, s.sql, s.arrays, nil, []int16{pgx.BinaryFormatCode}, nil).Read()
	if result.Err != nil {
		return fmt.Errorf("change table %q: %w", t.Name, pg.Explain(result.Err))
	}
	if found := result.CommandTag.RowsAffected(); found != int64(s.rows) {
		return fault.New(fault.Damage, "the log changes %d rows of table %q, and the standby has %d of them; run `tidemark check`, and restore from another baseline",
			s.rows, t.Name, found)
	}
	return nil
}
