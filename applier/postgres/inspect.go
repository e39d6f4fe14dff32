package postgres

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func (s *standby) Split(ctx context.Context, table, size int64) ([]schemas.Range, error) {
	var oid int64
	if err := s.pool.QueryRow(ctx, "SELECT $1::text::regclass::oid::int8", pg.Ident(s.name, s.tables[table].Name)).Scan(&oid); err != nil {
		return nil, pg.Explain(err)
	}
	extents, err := pg.MeasureTables(ctx, s.pool, []int64{oid})
	return extents[oid].Split(size), err
}

func (s *standby) Scan(ctx context.Context, table int64, r schemas.Range, w io.Writer) error {
	return pg.Explain(pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{BeginQuery: "BEGIN READ ONLY; " + pg.ScanSettings}, func(tx pgx.Tx) error {
		return pg.Scan(ctx, tx.Conn().PgConn(), s.name, s.tables[table], r, w)
	}))
}

// definitions returns, by label, what a standby of the catalog must have.
func definitions(c *schemas.Catalog) map[string]string {
	byLabel := map[string]string{}
	for _, o := range c.Objects {
		if o.Stage != schemas.StagePromote {
			byLabel[o.Label()] = o.Definition
		}
	}
	return byLabel
}

// CheckSchema finds an invalid index as a missing one, since descriptions leave
// those out, and a constraint that is not valid by its definition.
func (s *standby) CheckSchema(ctx context.Context) (differences []string, err error) {
	var found *pg.Description
	err = pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) (err error) {
		found, err = pg.Describe(ctx, tx, s.name)
		return err
	})
	if err != nil {
		return nil, pg.Explain(err)
	}
	want, got := definitions(s.catalog), definitions(&found.Catalog)
	for _, label := range slices.Sorted(maps.Keys(want)) {
		definition, ok := got[label]
		if !ok {
			differences = append(differences, label+" is missing or not valid")
		} else if definition != want[label] && definition != s.layout.Respelled[label] {
			differences = append(differences, label+" is not as it was in the tenant")
		}
	}
	for _, o := range found.Objects {
		if _, ok := want[o.Label()]; !ok {
			differences = append(differences, fmt.Sprintf("%s was not made by the restore", o.Label()))
		}
	}
	return differences, nil
}
