package yaobase

import (
	"bufio"
	"context"
	"database/sql"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// pageRows is the most rows that one query of a scan asks YaoBase for. Tests lower it.
var pageRows = 5000

// Split gives one range, as only a scan could find where to cut.
func (b *standby) Split(context.Context, int64, int64) ([]schemas.Range, error) {
	return []schemas.Range{{}}, nil
}

func (b *standby) Scan(ctx context.Context, table int64, _ schemas.Range, w io.Writer) error {
	t, err := b.find(b.tables, table)
	if err != nil {
		return err
	}
	out, columns := bufio.NewWriterSize(w, 64<<10), t.every()
	var line []byte
	err = b.each(ctx, t, columns, func(given []sql.RawBytes) (err error) {
		if line, err = t.appendLine(line[:0], columns, given); err == nil {
			line = append(line, '\n')
			_, err = out.Write(line)
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("read table %q: %w", t.Name, err)
	}
	return out.Flush()
}

// rowsIn says how many rows are sure to fit in so many bytes, from 1 to most.
func (t *table) rowsIn(size int64, most int) int {
	var widest int64
	for _, c := range t.stored {
		if widest += 32; c.Type == yaobase.Varchar {
			widest += max(c.Size, 0)
		}
	}
	return int(max(1, min(size/widest, int64(most))))
}

// each visits every row. The columns must include the key's.
//
// YaoBase ends a query after a few seconds, so it is read in pages. It makes a range only of
// simple conditions joined by AND, so the rows after (a, b) are asked for in turn: those with
// a and more than b, and then those with more than a.
func (b *standby) each(ctx context.Context, t *table, columns []int, visit func([]sql.RawBytes) error) error {
	query := t.selectFrom(columns)
	if !b.server.yaoBase() {
		return b.server.Query(ctx, query, visit)
	}
	limit := t.rowsIn(32<<20, pageRows)
	order := fmt.Sprintf(" ORDER BY %s LIMIT %d", list(t.key, t.name), limit)
	var after []string
	for where := ""; ; {
		count := 0
		err := b.server.Query(ctx, query+where+order, func(given []sql.RawBytes) error {
			if count++; count == limit {
				key := make([]sql.RawBytes, len(t.key))
				for i, at := range t.key {
					key[i] = given[slices.Index(columns, at)]
				}
				line, err := t.appendLine(nil, t.key, key)
				if err != nil {
					return err
				}
				after = strings.Split(string(line), "\t")
			}
			return visit(given)
		})
		if count < limit {
			after = after[:max(0, len(after)-1)]
		}
		if err != nil || len(after) == 0 {
			return err
		}
		if where, err = t.where(after, ">"); err != nil {
			return err
		}
	}
}
