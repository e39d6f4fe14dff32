package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func (a *app) backup() *cobra.Command {
	var compression string
	var parallel int
	c := a.siteCommand("backup TENANT", "Take a baseline now", func(ctx context.Context, s *site.Site, args []string) error {
		settings := s.Config.Baseline
		settings.Compression, settings.Parallel = cmp.Or(compression, settings.Compression), cmp.Or(parallel, settings.Parallel)
		if !slices.Contains([]string{"zstd", "lz4", "snappy"}, settings.Compression) {
			return fault.New(fault.Usage, "unknown compression %q; use zstd, lz4 or snappy", compression)
		}
		if err := checkParallel(parallel); err != nil {
			return err
		}
		tenant, err := s.LiveTenant(ctx, args[0])
		if err != nil {
			return err
		}
		b, err := backup.Take(ctx, s, tenant, settings)
		if err != nil {
			return err
		}
		return a.report(struct {
			Source string `json:"source"`
			Tenant string `json:"tenant"`
			backup.Baseline
		}{tenant.Source.Name, tenant.Name, b}, func() {
			a.say("Backup set %d of %s at %s (position %s): %s rows in %d tables, stored as %s.",
				b.Set, tenant.Name, b.Time, b.Position, humanize.Comma(b.Rows), b.Tables, size(b.Bytes))
		})
	})
	c.Flags().StringVar(&compression, "compression", "", "zstd, lz4 or snappy (default: baseline.compression)")
	c.Flags().IntVar(&parallel, "parallel", 0, "read `N` tablets at once (default: baseline.parallel)")
	return c
}

func checkParallel(n int) error {
	if n < 0 || n > 256 {
		return fault.New(fault.Usage, "--parallel cannot be %d; give 1 to 256", n)
	}
	return nil
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
