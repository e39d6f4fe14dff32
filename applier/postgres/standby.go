package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

type standby struct {
	*place
	pool   *pgxpool.Pool
	job    string
	layout layout
	// tables is keyed by the catalog's ids, and own by the standby's.
	tables, own map[int64]*schemas.Table
}

func (s *server) Open(ctx context.Context, name string, catalog *schemas.Catalog, parallel int) (applier.Standby, error) {
	at, err := newPlace(ctx, s.conn, name, catalog)
	if err != nil {
		return nil, err
	}
	b := &standby{place: at, tables: map[int64]*schemas.Table{}, own: map[int64]*schemas.Table{}}
	var saved string
	if err := s.conn.QueryRow(ctx, "SELECT job, layout FROM tidemark.standbys WHERE name = $1", name).Scan(&b.job, &saved); err != nil {
		return nil, fmt.Errorf("read the record of standby %q: %w", name, pg.Explain(err))
	}
	if err := json.Unmarshal([]byte(saved), &b.layout); err != nil {
		return nil, fault.New(fault.Damage, "the record of standby %q is damaged; discard it and restore again", name)
	}
	b.early = b.layout.Early
	for i := range catalog.Tables {
		t := &catalog.Tables[i]
		b.tables[t.ID], b.own[b.layout.Mapping.Tables[t.ID].ID] = t, t
	}
	b.pool, err = pg.NewPool(s.config, parallel)
	return b, err
}

func (s *standby) Close() error {
	s.pool.Close()
	return nil
}

func (s *standby) Mapping() *schemas.Mapping { return &s.layout.Mapping }

// begin opens a transaction in which the tenant's functions, run by a generated
// column or an index, find the standby's objects.
func (s *standby) begin() pgx.TxOptions {
	return pgx.TxOptions{BeginQuery: "BEGIN; " + unwatched + "; " + s.searchPath()}
}

// step runs work once, in a transaction of its own.
func (s *standby) step(ctx context.Context, name string, work func(pgx.Tx) error) error {
	return pg.Explain(pgx.BeginTxFunc(ctx, s.pool, s.begin(), func(tx pgx.Tx) error { return s.once(ctx, tx, name, work) }))
}

// once puts a step's row in first, so a second attempt waits there for a first that
// a killed process left running, and learns how that ended.
func (s *standby) once(ctx context.Context, tx pgx.Tx, name string, work func(pgx.Tx) error) error {
	tag, err := tx.Exec(ctx, "INSERT INTO tidemark.standby_steps VALUES ($1, $2) ON CONFLICT DO NOTHING", s.job, name)
	if err != nil || tag.RowsAffected() == 0 {
		return pg.Explain(err)
	}
	return work(tx)
}

func (s *standby) Load(ctx context.Context, step string, table, rows int64, source func(func(io.Reader) error) error) error {
	return s.step(ctx, step, func(tx pgx.Tx) error {
		return source(func(r io.Reader) error { return s.copyIn(ctx, tx, s.tables[table], r, rows) })
	})
}

func (s *standby) copyIn(ctx context.Context, tx pgx.Tx, t *schemas.Table, r io.Reader, rows int64) error {
	tag, err := tx.Conn().PgConn().CopyFrom(ctx, r, "COPY "+pg.CopyTarget(s.schemaOf(t), t, t.Working())+" FROM STDIN")
	if strings.HasPrefix(pg.Code(err), "22") {
		return fault.New(fault.Usage, "table %q does not take a value that it once held: %w; if a shared type has changed since, or the encoding differs, restore --into a database that is as the source was",
			t.Name, pg.Explain(err))
	} else if strings.HasPrefix(pg.Code(err), "23") && len(s.early) > 0 {
		return fault.New(fault.NotRestorable, "table %q once held a value that its domain has since ruled out, and the rule cannot wait, as an array or a composite holds that domain: %w; "+
			"restore to before the domain changed, or from a later baseline", t.Name, pg.Explain(err))
	} else if err != nil {
		return fmt.Errorf("load table %q: %w", t.Name, pg.Explain(err))
	}
	if tag.RowsAffected() != rows {
		return fault.New(fault.Damage, "table %q took %d rows in place of %d; run `tidemark check`", t.Name, tag.RowsAffected(), rows)
	}
	return nil
}
