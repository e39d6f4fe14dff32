package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/tidemark-backup/tidemark/consumers/rewriter"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/plan"
	opssite "github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const (
	cellTransactions   = 250_000
	rowsPerTransaction = 5
	cellsPerRow        = 4
)

func yaobaseCells(ctx context.Context, l *lab) ([]row, error) {
	transactions := l.scaled(cellTransactions)
	cells := int64(transactions * rowsPerTransaction * cellsPerRow)
	log.Printf("writing a log of %d cells", cells)
	c, end, err := writeCells(l, transactions)
	if err != nil {
		return nil, err
	}
	var archive, rewrite, both samples
	for run := range l.runs {
		log.Printf("run %d", run+1)
		s, err := l.yaobaseSite(fmt.Sprint("cells", run), c)
		if err != nil {
			return nil, err
		}
		settle()
		u, err := s.run(ctx, "run", "--once")
		if err != nil {
			return nil, err
		}
		seconds, rewritten, err := rewriteToNothing(ctx, s)
		if err != nil {
			return nil, err
		} else if rewritten != cells {
			return nil, fmt.Errorf("%d cells were rewritten, of %d", rewritten, cells)
		}
		if err := errors.Join(sameRows(ctx, s, end), os.RemoveAll(s.dir)); err != nil {
			return nil, err
		}
		archive, rewrite, both = append(archive, u.seconds), append(rewrite, seconds), append(both, u.seconds+seconds)
	}
	rate := func(work string, times samples) row {
		return row{work: work, ours: fmt.Sprintf("%.2f million cells/s: %s", float64(cells)/times.median()/1e6, times.seconds())}
	}
	return []row{
		rate(fmt.Sprintf("%s cells in %s transactions, through tap, bus and archiver: `run --once`", humanize.Comma(cells), humanize.Comma(int64(transactions))), archive),
		rate("From the archive through the rewriting workers, into nothing", rewrite),
		rate("Both", both),
	}, nil
}

func writeCells(l *lab, transactions int) (*cluster.Cluster, cluster.Moment, error) {
	c := cluster.New(l.path("cluster"), cluster.Options{})
	table := c.CreateTable(tenant, "accounts", 1, cluster.Column("id", yaobase.Int), cluster.Column("balance", yaobase.Int),
		cluster.Column("branch", yaobase.Int), cluster.Column("updated", yaobase.Timestamp), cluster.Column("note", yaobase.Varchar))
	c.Freeze()
	c.Merge()
	random := rand.New(rand.NewPCG(1, 2))
	for n := range transactions {
		tx := c.Begin()
		for range rowsPerTransaction {
			tx.Set(table, cluster.Key{cluster.Int(random.Int64N(100_000))}, cluster.Cells{
				"balance": cluster.Add(cluster.Int(random.Int64N(2000) - 1000)), "branch": cluster.Int(random.Int64N(100)),
				"updated": cluster.Timestamp(c.Now()), "note": cluster.Text(fmt.Sprint("transfer number ", n)),
			})
		}
		tx.Commit()
	}
	end := c.Moment()
	return c, end, c.Close()
}

// counter is a rewriter.Buffer that keeps nothing.
type counter struct{ cells atomic.Int64 }

func (c *counter) Reserve(context.Context, int) (func(*schemas.Batch), error) {
	return func(b *schemas.Batch) {
		cells := 0
		for i := range b.Edits {
			cells += len(b.Edits[i].Cells)
		}
		c.cells.Add(int64(cells))
	}, nil
}

func (*counter) Close() {}

// rewriteToNothing runs in this process: no command rewrites without a server to write to.
func rewriteToNothing(ctx context.Context, s site) (seconds float64, cells int64, err error) {
	c, err := config.Load(s.config())
	if err != nil {
		return 0, 0, err
	}
	opened, err := opssite.Open(c, nil)
	if err != nil {
		return 0, 0, err
	}
	defer opened.Close()
	started := time.Now()
	p, err := plan.Make(ctx, opened, opssite.Tenant{Source: opened.Sources[0], Name: tenant}, plan.Request{At: "latest", From: "store"})
	if err != nil {
		return 0, 0, err
	}
	m, err := p.Open(ctx, opened, "store")
	if err != nil {
		return 0, 0, err
	}
	mapping := &schemas.Mapping{Tables: map[int64]schemas.TableMapping{}}
	for _, t := range m.Catalog.Tables {
		to := schemas.TableMapping{ID: t.ID + 1000, Columns: map[int32]int32{}}
		for _, column := range t.Columns {
			to.Columns[column.ID] = column.ID + 100
		}
		mapping.Tables[t.ID] = to
	}
	rewriting, err := rewriter.New(m.Projection, mapping, m.Cut)
	if err != nil {
		return 0, 0, err
	}
	var count counter
	err = rewriting.Run(ctx, jobs, func(ctx context.Context, visit func(schemas.Block) error) error {
		return m.History.Read(ctx, m.Start(), m.Cut, visit)
	}, &count)
	return time.Since(started).Seconds(), count.cells.Load(), err
}

func sameRows(ctx context.Context, s site, at cluster.Moment) error {
	var out bytes.Buffer
	if _, err := s.stream(ctx, &out, "export", tenant, "--at", "latest"); err != nil {
		return err
	}
	got, err := cluster.ReadExport(&out)
	if err == nil && !slices.Equal(got, cluster.Lines(at.Rows(tenant))) {
		err = errors.New("the export differs from what the simulated cluster held")
	}
	return err
}
