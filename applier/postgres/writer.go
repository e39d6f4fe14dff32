package postgres

import (
	"context"
	"encoding/json"
	"fmt"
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
	if err := q.QueryRow(ctx, "SELECT checkpoint FROM tidemark.standbys WHERE job = $1 FOR UPDATE", s.job).Scan(&text); err != nil {
		return at, fmt.Errorf("read the checkpoint of standby %q: %w", s.name, pg.Explain(err))
	}
	if text != "" && json.Unmarshal([]byte(text), &at) != nil {
		err = fault.New(fault.Damage, "the checkpoint of standby %q is damaged; discard it and restore again", s.name)
	}
	return at, err
}

type writer struct {
	*standby
	tx pgx.Tx
}

func (s *standby) Begin(ctx context.Context, at applier.Checkpoint) (applier.Writer, error) {
	tx, err := s.pool.BeginTx(ctx, s.begin())
	if err != nil {
		return nil, pg.Explain(err)
	}
	w := &writer{s, tx}
	found, err := s.lockCheckpoint(ctx, tx)
	if err == nil && found.Last != at.Last {
		err = fmt.Errorf("standby %q was moved on to %s by someone else", s.name, found.Last.Position)
	}
	if err == nil {
		_, err = tx.Exec(ctx, "SET LOCAL work_mem = '64MB'")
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
		_, err = w.tx.Exec(ctx, "UPDATE tidemark.standbys SET checkpoint = $2 WHERE job = $1", w.job, string(text))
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
		if _, err := w.tx.Exec(ctx, "TRUNCATE ONLY "+pg.Ident(w.name, t.Name)); err != nil {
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
	if len(t.Key) == 0 {
		return w.exec(ctx, t, deleteCopies(w.name, t, run.Deletes))
	}
	key, err := readKey(ctx, w.tx, w.name, t, w.keyIndex(t))
	if err != nil {
		return err
	}
	if len(run.Deletes) > 0 {
		if err := w.exec(ctx, t, deleteKeys(w.name, t, key, run.Deletes)); err != nil {
			return err
		}
	}
	if len(run.Updates) > 0 {
		return w.exec(ctx, t, rewriteRows(w.name, t, key, run.Updates))
	}
	return nil
}

func (s *standby) keyIndex(t *schemas.Table) string {
	for _, o := range s.catalog.Objects {
		if o.Stage == schemas.StageKey && o.Table == t.ID {
			return o.Name
		}
	}
	return ""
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
