package main

import (
	"context"
	"errors"
	"fmt"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/site"
)

func (a *app) backups() *cobra.Command {
	return a.siteCommand("backups TENANT", "List a tenant's baselines", func(ctx context.Context, s *site.Site, args []string) error {
		tenant, err := s.StoredTenant(ctx, args[0])
		if err != nil {
			return err
		}
		// The sound ones are listed even if others are damaged.
		baselines, err := backup.List(ctx, tenant)
		if a.json {
			return errors.Join(err, a.report(map[string]any{"source": tenant.Source.Name, "tenant": tenant.Name, "backups": baselines}, nil))
		}
		table := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
		fmt.Fprintln(table, "SET\tTIME\tPOSITION\tTABLES\tROWS\tSTORED")
		for _, b := range baselines {
			fmt.Fprintf(table, "%d\t%s\t%s\t%d\t%d\t%s\n", b.Set, b.Time, b.Position, b.Tables, b.Rows, size(b.Bytes))
		}
		return errors.Join(err, table.Flush())
	})
}
