package postgres

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tidemark-backup/tidemark/schemas"
)

// ScanSettings make a range be read by its pages alone, and in the same order
// each time, so that an unchanged range gives the same bytes.
const ScanSettings = `SET LOCAL enable_seqscan = off; SET LOCAL synchronize_seqscans = off;
	SET LOCAL max_parallel_workers_per_gather = 0`

// Extent is a table's size.
type Extent struct {
	Pages int64
	// Bytes includes values stored out of line.
	Bytes int64
}

// MeasureTables returns the extents of tables by OID.
func MeasureTables(ctx context.Context, q Querier, oids []int64) (map[int64]Extent, error) {
	rows, err := q.Query(ctx, `
		SELECT id, pg_relation_size(id::oid) / current_setting('block_size')::int,
			pg_relation_size(id::oid) + coalesce(pg_relation_size(nullif(c.reltoastrelid, 0)), 0)
		FROM unnest($1::int8[]) id JOIN pg_class c ON c.oid = id::oid`, oids)
	if err != nil {
		return nil, Explain(err)
	}
	defer rows.Close()
	extents := map[int64]Extent{}
	for rows.Next() {
		var id int64
		var e Extent
		if err := rows.Scan(&id, &e.Pages, &e.Bytes); err != nil {
			return nil, Explain(err)
		}
		extents[id] = e
	}
	return extents, Explain(rows.Err())
}

// Split cuts a table into ranges of pages that hold about size bytes each. The
// step is a power of two, so a table that grows keeps its earlier ranges.
func (e Extent) Split(size int64) []schemas.Range {
	step := int64(1)
	for perPage := e.Bytes / max(e.Pages, 1); step < e.Pages && 2*step*perPage <= size+size/4; {
		step *= 2
	}
	ranges := []schemas.Range{{}}
	for page := step; page < e.Pages; page += step {
		bound := strconv.FormatInt(page, 10)
		ranges[len(ranges)-1].End = bound
		ranges = append(ranges, schemas.Range{Start: bound})
	}
	return ranges
}

// Scan writes a range's rows as lines of package row.
func Scan(ctx context.Context, conn *pgconn.PgConn, schema string, t *schemas.Table, r schemas.Range, w io.Writer) error {
	var bounds []string
	if r.Start != "" {
		bounds = append(bounds, "ctid >= "+Literal("("+r.Start+",0)"))
	}
	if r.End != "" {
		bounds = append(bounds, "ctid < "+Literal("("+r.End+",0)"))
	}
	from := CopyTarget(schema, t, t.Stored())
	if len(bounds) > 0 {
		from = fmt.Sprintf("(SELECT %s FROM ONLY %s WHERE %s)", ColumnList(t.Stored()), Ident(schema, t.Name), strings.Join(bounds, " AND "))
	}
	if _, err := conn.CopyTo(ctx, w, "COPY "+from+" TO STDOUT"); err != nil {
		return fmt.Errorf("read table %q: %w", t.Name, Explain(err))
	}
	return nil
}
