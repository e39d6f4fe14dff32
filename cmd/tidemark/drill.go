package main

import (
	"context"
	"errors"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/verify"
)

func (a *app) drill() *cobra.Command {
	var set int64
	c := a.siteCommand("drill TENANT", "Prove a tenant's log, by replaying it from one baseline to the next", func(ctx context.Context, s *site.Site, args []string) error {
		tenant, err := s.StoredTenant(ctx, args[0])
		if err != nil {
			return err
		}
		d, err := verify.Drill(ctx, s, tenant, set)
		if err != nil {
			return err
		}
		return errors.Join(d.Err(), a.report(d, func() {
			if !d.Passed {
				a.say("%s FAILED its drill.", d.Tenant)
				return
			}
			a.say("%s passed: its log leads from backup set %d to set %d, for the schema and all %s rows of %d tables.",
				d.Tenant, d.From, d.To, humanize.Comma(d.Rows), len(d.Tables))
		}))
	})
	c.Flags().Int64Var(&set, "backup-set", 0, "replay up to baseline `N` (default: the newest that the log reaches)")
	return c
}
