package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func (a *app) discard() *cobra.Command {
	var into string
	var yes, dryRun bool
	c := a.siteCommand("discard STANDBY --yes", "Drop a standby or a retired copy, and nothing else", func(ctx context.Context, s *site.Site, args []string) error {
		if !yes && !dryRun {
			return fault.New(fault.Usage, "this drops %q with all its rows; add --yes to go ahead", args[0])
		}
		if err := standby.Discard(ctx, s, args[0], into, dryRun); err != nil {
			return err
		}
		return a.report(map[string]any{"standby": args[0], "dry_run": dryRun}, func() {
			if dryRun {
				a.say("Would drop %s. Nothing was changed.", args[0])
			} else {
				a.say("Dropped %s.", args[0])
			}
		})
	})
	a.placeFlags(c, &into)
	c.Flags().BoolVar(&yes, "yes", false, "go ahead")
	c.Flags().BoolVar(&dryRun, "dry-run", false, "check that it can be dropped, and change nothing")
	return c
}
