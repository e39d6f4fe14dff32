package postgres

import (
	"context"
	"io"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

func (s *standby) Split(ctx context.Context, table, size int64) ([]schemas.Range, error) {
	var oid int64
	if err := s.pool.QueryRow(ctx, "SELECT $1::text::regclass::oid::int8", s.table(s.tables[table])).Scan(&oid); err != nil {
		return nil, pg.Explain(err)
	}
	extents, err := pg.MeasureTables(ctx, s.pool, []int64{oid})
	return extents[oid].Split(size), err
}

func (s *standby) Scan(ctx context.Context, table int64, r schemas.Range, w io.Writer) error {
	return pg.Explain(pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{BeginQuery: "BEGIN READ ONLY; " + pg.ScanSettings}, func(tx pgx.Tx) error {
		return pg.Scan(ctx, tx.Conn().PgConn(), s.schemaOf(s.tables[table]), s.tables[table], r, w)
	}))
}

// wanted returns, by label, the objects that the standby must have, in its own names.
func (p *place) wanted() map[string]schemas.Object {
	byLabel := map[string]schemas.Object{}
	for _, stage := range []schemas.Stage{schemas.StageDefine, schemas.StageKey, schemas.StageIndex, schemas.StageFinish} {
		for _, o := range p.staged(stage) {
			own := *o
			own.Name, own.Definition = p.requalify.Apply(o.Name), p.requalify.Apply(o.Definition)
			if o.Kind != pg.SchemaKind {
				byLabel[own.Label()] = own
			}
		}
	}
	return byLabel
}

// CheckSchema finds an invalid index as a missing one, since descriptions leave
// those out, and a constraint that is not valid by its definition.
func (s *standby) CheckSchema(ctx context.Context) (differences []string, err error) {
	built, err := s.describe(ctx, s.pool)
	if err != nil {
		return nil, err
	}
	want := s.wanted()
	for _, o := range built.Objects {
		wanted, ok := want[o.Label()]
		delete(want, o.Label())
		switch {
		case ok && o.Definition != wanted.Definition && o.Definition != s.layout.Respelled[o.Label()]:
			differences = append(differences, o.Label()+" is not as it was in the tenant")
		case !ok && o.Stage != schemas.StageOmitted && !slices.Contains(incidental, o.Kind):
			differences = append(differences, o.Label()+" was not made by the restore")
		}
	}
	for _, label := range slices.Sorted(maps.Keys(want)) {
		if !want[label].Optional {
			differences = append(differences, label+" is missing or not valid")
		}
	}
	return differences, nil
}

// incidental are the kinds of object that a standby has of its own accord.
var incidental = []string{schemas.OwnerKind, schemas.GrantsKind, pg.BodyKind, pg.ContentsKind, pg.SchemaKind, pg.ExtensionKind}
