package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/setup"
	"github.com/tidemark-backup/tidemark/ops/site"
)

func (a *app) setup() *cobra.Command {
	return a.installer("setup", "Install what the tap needs in each source", setup.Install,
		"Source %s is set up. Its log is kept from now on, so start `tidemark run`.")
}

func (a *app) teardown() *cobra.Command {
	return a.installer("teardown", "Remove what setup installed", setup.Remove,
		"Source %s is no longer tapped. The store keeps its history.")
}

func (a *app) installer(name, short string, run func(context.Context, *site.Site, setup.Options) ([]setup.Done, error), done string) *cobra.Command {
	var opts setup.Options
	c := a.siteCommand(name, short, func(ctx context.Context, s *site.Site, _ []string) error {
		sources, err := run(ctx, s, opts)
		if err != nil {
			return err
		}
		return a.report(map[string]any{"sources": sources, "dry_run": opts.DryRun}, func() {
			for _, source := range sources {
				if !opts.DryRun {
					a.say(done, source.Source)
					continue
				}
				a.say("-- Source %s. Nothing was changed. A superuser can run this with psql.", source.Source)
				for _, statement := range source.Statements {
					fmt.Fprintf(a.stdout, "BEGIN;\n%s;\nCOMMIT;\n", statement)
				}
			}
		})
	})
	c.Flags().StringVar(&opts.Source, "source", "", "only the source of this `NAME`")
	c.Flags().StringVar(&opts.AdminURL, "admin-url", "", "a superuser's `URL`, if the configured role is not one")
	c.Flags().BoolVar(&opts.DryRun, "dry-run", false, "print the SQL and change nothing")
	return c
}
