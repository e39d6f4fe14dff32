package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// setSequences puts each sequence where it was last seen, or past the furthest
// number that the log shows it to have handed out.
func (s *standby) setSequences(ctx context.Context, tx pgx.Tx, used schemas.Counters) error {
	for _, o := range s.catalog.Objects {
		if o.Kind != pg.SequenceKind {
			continue
		}
		seen := used[o.ID]
		at, err := pg.ParseSequence(cmp.Or(seen.State, o.State))
		if err != nil {
			return err
		}
		var past []pg.Sequence
		if seen.Seen {
			past = append(past, pg.Sequence{Value: seen.Min, Called: true}, pg.Sequence{Value: seen.Max, Called: true})
		}
		if seen.Later != "" {
			later, err := pg.ParseSequence(seen.Later)
			if err != nil {
				return err
			}
			past = append(past, later)
		}
		if err := setFurthest(ctx, tx, s.requalify.Apply(o.Name), at, past...); err != nil {
			return fmt.Errorf("set %s: %w", o.Label(), pg.Explain(err))
		}
	}
	return nil
}

// setFurthest sets a sequence, if it exists, to the furthest of some states, in its
// own direction and within its bounds.
func setFurthest(ctx context.Context, tx pgx.Tx, name string, at pg.Sequence, others ...pg.Sequence) error {
	var step, least, most int64
	err := tx.QueryRow(ctx, "SELECT seqincrement, seqmin, seqmax FROM pg_sequence WHERE seqrelid = to_regclass($1)", name).Scan(&step, &least, &most)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil
	} else if err != nil {
		return err
	}
	for _, o := range others {
		if order := cmp.Compare(o.Value, at.Value) * cmp.Compare(step, 0); order > 0 || order == 0 && o.Called {
			at = o
		}
	}
	_, err = tx.Exec(ctx, "SELECT setval($1::text::regclass, $2, $3)", name, min(max(at.Value, least), most), at.Called)
	return err
}

// passSequences moves each sequence of one schema past its namesake in another, or
// past the one that it was restored from, should that have been renamed since.
func passSequences(ctx context.Context, tx pgx.Tx, moved, other string, origins map[string]int64) error {
	rows, err := tx.Query(ctx, `
		SELECT m.oid::regclass::text, o.oid::regclass::text
		FROM pg_sequence x JOIN pg_class m ON m.oid = x.seqrelid, pg_sequence y JOIN pg_class o ON o.oid = y.seqrelid
		WHERE m.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = $1) AND o.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = $2)
			AND (o.relname = m.relname OR o.oid::int8 = ($3::jsonb ->> m.oid::regclass::text)::int8)`, moved, other, origins)
	if err != nil {
		return err
	}
	pairs, err := pgx.CollectRows(rows, pgx.RowToStructByPos[struct{ Moved, Other string }])
	for _, pair := range pairs {
		var at, past pg.Sequence
		if err == nil {
			err = tx.QueryRow(ctx, "SELECT m.last_value, m.is_called, o.last_value, o.is_called FROM "+pair.Moved+" m, "+pair.Other+" o").
				Scan(&at.Value, &at.Called, &past.Value, &past.Called)
		}
		// One that need not move is left alone: neighbours may be drawing from it.
		if err == nil && at != past {
			var behind bool
			err = tx.QueryRow(ctx, "SELECT sign($2::int8 - $3::numeric) * seqincrement >= 0 FROM pg_sequence WHERE seqrelid = $1::text::regclass", pair.Moved, past.Value, at.Value).Scan(&behind)
			if err == nil && behind {
				err = setFurthest(ctx, tx, pair.Moved, at, past)
			}
		}
	}
	return err
}
