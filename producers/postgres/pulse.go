package postgres

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// pulse writes into the log what the log would not say by itself: the time, where
// sequences stand, and, without triggers, that a schema has changed.
type pulse struct {
	source  *source
	conn    *pgx.Conn
	decoder *decoder
	beats   int64

	// Both looks wait for a multiple of the time that the last one took.
	nextSample, nextNotice time.Time
	sampled                schemas.Time
	values                 map[uint32]int64
}

func newPulse(s *source, conn *pgx.Conn, d *decoder) *pulse {
	return &pulse{source: s, conn: conn, decoder: d, values: map[uint32]int64{}}
}

// verdict says whether the schemas were found unchanged after a heartbeat.
type verdict struct {
	beat  int64
	clean bool
}

// maxVerdicts is how far the heartbeats may run ahead of the decoder. Then they pause.
const maxVerdicts = 1024

// beat commits a message that gives an idle log a time, and vouches that what
// setup installed is still as it was.
func (p *pulse) beat(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
	defer cancel()
	verdicts := p.decoder.verdicts
	if verdicts != nil && (time.Now().Before(p.nextNotice) || len(verdicts) == maxVerdicts) {
		return pg.Explain(p.conn.Ping(ctx))
	}
	if started := time.Now(); p.source.By != byColumn && started.After(p.nextSample) {
		if err := p.sample(ctx); err != nil {
			return fmt.Errorf("sample the sequences: %w", p.source.explainInstalled(err))
		}
		p.nextSample = started.Add(20 * time.Since(started))
	}

	p.beats++
	tag, err := p.conn.Exec(ctx, `SELECT tidemark.emit(s.salt, jsonb_build_object('beat', jsonb_build_object('log', coalesce(`+logName+`, 'none'), 'run', $3::text, 'n', $4::int8)))
		FROM tidemark.sources s WHERE s.name = $1 AND s.salt = $2`, p.source.Name, p.decoder.salt, p.decoder.run, p.beats)
	if err != nil {
		return fmt.Errorf("write a heartbeat: %w", p.source.explainInstalled(err))
	}
	if tag.RowsAffected() == 0 {
		return errSetupChanged
	}
	if verdicts == nil {
		return nil
	}

	started, v := time.Now(), verdict{beat: p.beats}
	if err := p.conn.QueryRow(ctx, "SELECT tidemark.notice($1, NULL)", p.source.Name).Scan(&v.clean); err != nil {
		return fmt.Errorf("look for schema changes: %w", p.source.explainInstalled(err))
	}
	p.nextNotice = started.Add(5 * time.Since(started))
	verdicts <- v
	return nil
}

// vouches reports whether the commit that ends at end can be a watermark.
func (d *decoder) vouches(ctx context.Context, end int64) (bool, error) {
	if d.verdicts == nil {
		return d.beat != nil || end <= d.vouched, nil
	}
	for d.beat != nil && d.beat.Run == d.run {
		select {
		case v := <-d.verdicts:
			if v.beat >= d.beat.N {
				return v.clean, nil
			}
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
	return false, nil
}

// sample writes the values of the sequences that have moved. Reading one locks it,
// so they are read a few at a time, and one that is being altered waits for the
// next round.
func (p *pulse) sample(ctx context.Context) error {
	var now time.Time
	var oids []uint32
	var tenants []string
	err := p.conn.QueryRow(ctx, `SELECT clock_timestamp(), array_agg(c.oid), array_agg(s.tenant)
		FROM pg_sequence q JOIN pg_class c ON c.oid = q.seqrelid JOIN tidemark.schemas s ON s.schema = c.relnamespace
		WHERE s.source = $1 AND has_sequence_privilege(q.seqrelid, 'SELECT')`, p.source.Name).Scan(&now, &oids, &tenants)
	if err != nil {
		return err
	}
	moved, values := map[string]map[string]string{}, map[uint32]int64{}
	at := 0
	for chunk := range slices.Chunk(oids, 200) {
		var read []*int64
		err := pgx.BeginTxFunc(ctx, p.conn, pgx.TxOptions{BeginQuery: "BEGIN; SET LOCAL lock_timeout = '20ms'"}, func(tx pgx.Tx) error {
			return tx.QueryRow(ctx, "SELECT array_agg(pg_sequence_last_value(s) ORDER BY n) FROM unnest($1::oid[]) WITH ORDINALITY x (s, n)", chunk).Scan(&read)
		})
		if err != nil && pg.Code(err) == "" {
			return err
		}
		for i, oid := range chunk {
			last, known := p.values[oid]
			if tenant := tenants[at+i]; err == nil && read[i] != nil && (!known || *read[i] != last) {
				if moved[tenant] == nil {
					moved[tenant] = map[string]string{}
				}
				last, known = *read[i], true
				moved[tenant][fmt.Sprint(pg.SequenceKind, ":", oid)] = pg.Sequence{Value: last, Called: true}.String()
			}
			if known {
				values[oid] = last
			}
		}
		at += len(chunk)
	}
	if len(moved) > 0 {
		_, err = p.conn.Exec(ctx, `SELECT tidemark.emit($1, jsonb_build_object('tenant', key, 'states', value, 'sampled', $3::int8)) FROM jsonb_each($2)`,
			p.decoder.salt, moved, int64(p.sampled))
	}
	p.values, p.sampled = values, schemas.TimeOf(now)
	return err
}
