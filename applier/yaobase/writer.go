package yaobase

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

const (
	// valuesPerRead stays below the length from which MariaDB makes a subquery of a list.
	valuesPerRead = 900
	// cheapRewrite is how many untouched bytes of a row cost about as much as an UPDATE of its own.
	cheapRewrite = 2 << 10
)

// writer is a transaction that holds the lock on its standby's record, so nothing else
// changes the rows that it reads.
type writer struct {
	standby *standby
	lease   *lease
	tx      *sqlserver.Tx
	// written has the keys that earlier runs of the transaction wrote.
	written map[*table]map[string]bool
	// slack is what is left of it.
	slack int
}

// PieceSize implements applier.Piecewise.
func (b *standby) PieceSize() int { return pieceSize }

func (b *standby) Begin(ctx context.Context, at applier.Checkpoint) (applier.Writer, error) {
	l, err := b.server.lease(ctx, b.name)
	if err != nil {
		return nil, err
	}
	tx, err := b.server.Begin(ctx)
	if err != nil {
		return nil, err
	}
	r, err := b.record(ctx, tx.Session, forUpdate)
	switch {
	case err != nil:
	case r.state != ready:
		err = r.state.refusal(b.name)
	case !r.checkpoint.Same(at):
		err = fmt.Errorf("standby %q has moved on from where this replay was; it carries on from there", b.name)
	default:
		return &writer{standby: b, lease: l, tx: tx, written: map[*table]map[string]bool{}, slack: slack}, nil
	}
	tx.Rollback(ctx)
	return nil, err
}

func (w *writer) Commit(ctx context.Context, at applier.Checkpoint) error {
	defer w.tx.Rollback(ctx)
	b := w.standby
	if err := w.tx.Exec(ctx, b.server.amend(b.name, `"checkpoint" = `+asJSON(at))); err != nil {
		return err
	}
	return w.lease.commit(ctx, w.tx)
}

func (w *writer) Rollback(ctx context.Context) { w.tx.Rollback(ctx) }

// Write ends the transaction if it fails, since the server may have rolled it back, and would
// commit whatever came next by itself.
func (w *writer) Write(ctx context.Context, run *applier.Run) error {
	err := w.write(ctx, run)
	if err != nil {
		w.tx.Rollback(ctx)
	}
	return err
}

func (w *writer) write(ctx context.Context, run *applier.Run) error {
	t, err := w.standby.find(w.standby.own, run.Table)
	if err != nil {
		return err
	} else if run.Truncate || len(run.Deletes)+len(run.Updates)+len(run.Inserts) > 0 {
		return t.damaged("a change that is not a blind write")
	}
	for merges := range slices.Chunk(run.Merges, t.rowsIn(16<<20, valuesPerRead/len(t.key))) {
		statements, err := w.plan(ctx, t, merges)
		for i := 0; err == nil && i < len(statements); i++ {
			err = w.tx.Exec(ctx, statements[i])
		}
		if err != nil {
			return fmt.Errorf("write table %q: %w", t.Name, err)
		}
	}
	if w.written[t] == nil {
		w.written[t] = map[string]bool{}
	}
	for _, m := range run.Merges {
		w.written[t][m.Key] = true
	}
	return nil
}

// plan returns the statements that carry out merges.
func (w *writer) plan(ctx context.Context, t *table, merges []applier.Merge) (statements []string, err error) {
	keys := make([][]string, len(merges))
	for i, m := range merges {
		if keys[i] = strings.Split(m.Key, "\t"); len(keys[i]) != len(t.key) {
			return nil, t.damaged("a key")
		}
	}
	old, err := w.read(ctx, t, merges, keys)
	if err != nil {
		return nil, err
	}
	batch := newReplacer(t)
	for i, m := range merges {
		var statement string
		switch {
		case m.Write:
			statement, err = w.planRow(t, &m, keys[i], old[m.Key], batch)
		case m.Clear && !slices.Contains(keys[i], row.Null): // No row here has a null in its key.
			statement, err = t.where(keys[i], "=")
			statement = "DELETE FROM " + t.ident + statement
		}
		if err != nil {
			return nil, err
		} else if statement != "" {
			statements = append(statements, statement)
		}
	}
	return append(statements, batch.take()...), nil
}

// planRow adds a row to the batch, or returns an UPDATE if that writes much less. was is the
// row that the merge builds on, if any.
func (w *writer) planRow(t *table, m *applier.Merge, key, was []string, batch *replacer) (string, error) {
	fields := slices.Clone(was)
	if was == nil {
		fields = slices.Repeat([]string{row.Null}, len(t.stored))
		for i, at := range t.key {
			fields[at] = key[i]
		}
	}
	if err := t.apply(fields, m.Cells); err != nil {
		return "", err
	}
	if was == nil {
		return "", batch.add(fields)
	} else if slices.Equal(fields, was) {
		return "", nil
	}
	if extra := max(0, t.logSize(fields)-m.Size); extra <= min(cheapRewrite, w.slack) {
		w.slack -= extra
		return "", batch.add(fields)
	}
	statement, separator := []byte("UPDATE "+t.ident), " SET "
	for at, field := range fields {
		if field != was[at] {
			var err error
			if statement, err = t.appendLiteral(append(statement, separator+t.name(at)+" = "...), at, field); err != nil {
				return "", err
			}
			separator = ", "
		}
	}
	where, err := t.where(key, "=")
	return string(statement) + where, err
}

// apply writes cells to a row's fields, in order.
func (t *table) apply(fields []string, cells []schemas.Cell) error {
	for _, cell := range cells {
		at, known := t.at[cell.Column]
		switch {
		case !known || t.inKey(at):
			return t.damaged("a cell")
		case cell.Kind == schemas.Increment:
			sum, err := add(t.stored[at], fields[at], cell.Text)
			if err != nil {
				return t.misfit(t.stored[at], err)
			}
			fields[at] = sum
		default:
			fields[at] = string(row.AppendField(nil, schemas.Value{Kind: cell.Kind, Data: []byte(cell.Text)}))
		}
	}
	return nil
}

// buildsOn reports whether a merge's result depends on the row that is there.
func (t *table) buildsOn(m *applier.Merge) bool {
	if !m.Write || m.Clear {
		return false
	} else if len(m.Cells) < len(t.stored)-len(t.key) {
		return true
	}
	set := map[int32]bool{}
	for _, cell := range m.Cells {
		if cell.Kind != schemas.Increment {
			set[cell.Column] = true
		}
	}
	return len(set) < len(t.stored)-len(t.key)
}

// read returns the rows that merges build on, by key.
func (w *writer) read(ctx context.Context, t *table, merges []applier.Merge, keys [][]string) (map[string][]string, error) {
	columns := t.every()
	rows, asked := map[string][]string{}, map[string]bool{}
	var line []byte
	keep := func(given []sql.RawBytes) (err error) {
		if line, err = t.appendLine(line[:0], columns, given); err != nil {
			return err
		}
		fields, key := strings.Split(string(line), "\t"), make([]string, len(t.key))
		for i, at := range t.key {
			key[i] = fields[at]
		}
		joined := strings.Join(key, "\t")
		if rows[joined] = fields; !asked[joined] {
			// Taking the row for missing would lose its other columns.
			return fault.New(fault.NotRestorable, "the server takes two different keys of table %q for the same; %s", t.Name, exportInstead)
		}
		return nil
	}

	var tuples []byte
	ask := func() error {
		if len(tuples) == 0 {
			return nil
		}
		query := t.selectFrom(columns) + " WHERE (" + list(t.key, t.name) + ") IN (" + string(tuples[1:]) + ")"
		tuples = tuples[:0]
		return w.tx.Query(ctx, query, keep)
	}
	for i := range merges {
		m := &merges[i]
		if !t.buildsOn(m) {
			continue
		}
		var err error
		if asked[m.Key] = true; w.written[t][m.Key] {
			// YaoBase may show a transaction its own writes only in a locking read.
			var where string
			if where, err = t.where(keys[i], "="); err == nil {
				err = w.tx.Query(ctx, t.selectFrom(columns)+where+forUpdate, keep)
			}
		} else if tuples, err = t.appendTuple(append(tuples, ','), t.key, keys[i]); err == nil && len(tuples) >= statementSize {
			err = ask()
		}
		if err != nil {
			return nil, err
		}
	}
	return rows, ask()
}
