package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

type slotState struct {
	usable    bool
	confirmed int64
}

func readSlot(ctx context.Context, q pg.Querier, slot string) (s slotState, err error) {
	err = q.QueryRow(ctx, `SELECT coalesce(wal_status <> 'lost', false), coalesce(confirmed_flush_lsn - '0/0', 0)::int8
		FROM pg_replication_slots WHERE slot_name = $1`, slot).Scan(&s.usable, &s.confirmed)
	if errors.Is(err, pgx.ErrNoRows) {
		return s, nil
	}
	return s, pg.Explain(err)
}

func (s *source) Rejoin(ctx context.Context) error {
	slot, err := s.slot(ctx, s.pool)
	if err != nil {
		return err
	}
	if state, err := readSlot(ctx, s.pool, slot); err != nil || state.usable {
		return err
	}
	_, err = s.pool.Exec(ctx, "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = $1", slot)
	if err == nil {
		_, err = s.pool.Exec(ctx, createSlot(slot))
	}
	return pg.Explain(err)
}

// Reader counts a record only with its slot, which a copy of the database lacks.
func (s *source) Reader(ctx context.Context) (stream int64, err error) {
	slot, err := s.slot(ctx, s.pool)
	if err == nil {
		err = s.pool.QueryRow(ctx, `SELECT coalesce((SELECT s.stream FROM tidemark.sources s JOIN pg_replication_slots r ON r.slot_name = s.slot
			WHERE s.name = $1 AND s.slot = $2), 0)`, s.Name, slot).Scan(&stream)
	}
	return stream, s.explainInstalled(err)
}

func (s *source) SetReader(ctx context.Context, stream int64) error {
	slot, err := s.slot(ctx, s.pool)
	if err == nil {
		_, err = s.pool.Exec(ctx, "UPDATE tidemark.sources SET (stream, slot) = ($2, $3) WHERE name = $1 AND (stream, slot) IS DISTINCT FROM ($2, $3)", s.Name, stream, slot)
	}
	return s.explainInstalled(err)
}
