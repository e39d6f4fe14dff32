package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/daemon"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/status"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func (a *app) run() *cobra.Command {
	var once bool
	var roles []string
	var c *cobra.Command
	c = a.siteCommand("run", "Tap, archive and take missing baselines", func(ctx context.Context, s *site.Site, _ []string) error {
		if !once {
			s.Progress = s.Progress.Plain()
			return daemon.Run(ctx, s, roles)
		}
		if c.Flags().Changed("roles") {
			return fault.New(fault.Usage, "--once needs every role; leave out --roles")
		}
		if err := daemon.Once(ctx, s); err != nil {
			return err
		}
		report, err := status.Get(ctx, s)
		if err != nil {
			return err
		}
		return a.printStatus(report)
	})
	c.Flags().BoolVar(&once, "once", false, "archive everything committed so far, print the status and exit")
	c.Flags().StringSliceVar(&roles, "roles", daemon.Roles(), "the `ROLES` that this process plays")
	return c
}
