package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/moment"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func (a *app) promote() *cobra.Command {
	var opts promote.Options
	var yes bool
	var timeout string
	var c *cobra.Command
	c = a.siteCommand("promote STANDBY --yes", "Make a verified standby the tenant, or swap back", func(ctx context.Context, s *site.Site, args []string) (err error) {
		if opts.LockTimeout, err = moment.ParseDuration(timeout); err != nil {
			return fault.New(fault.Usage, "--lock-timeout: %w", err)
		}
		if c.Flags().Changed("as") && opts.As == "" {
			return fault.New(fault.Usage, "--as is empty; give the new tenant's name, or leave it out to replace the standby's own tenant")
		}
		if !yes && !opts.DryRun {
			return fault.New(fault.Usage, "this changes live data; add --yes to go ahead, or --dry-run to see what it would do")
		}
		opts.Standby = args[0]
		result, err := promote.Run(ctx, s, opts)
		if err != nil {
			return err
		}
		return a.report(result, func() { a.printPromoted(result, opts.Undo) })
	})
	c.Example = "  tidemark promote t_acme_restored --yes\n  tidemark promote t_acme_restored --undo --yes"
	a.placeFlags(c, &opts.Into)
	c.Flags().StringVar(&opts.As, "as", "", "make it a new tenant of this `NAME`, and replace nothing")
	c.Flags().BoolVar(&opts.Undo, "undo", false, "swap back; STANDBY may also name the tenant or the retired copy")
	c.Flags().StringVar(&timeout, "lock-timeout", "10s", "how long to try for the live tenant's locks")
	c.Flags().BoolVar(&yes, "yes", false, "go ahead")
	c.Flags().BoolVar(&opts.DryRun, "dry-run", false, "make the checks, and change nothing")
	return c
}

func (a *app) printPromoted(r *promote.Result, undo bool) {
	switch {
	case undo && r.Retired == r.Tenant && r.Status == "planned":
		a.say("Would make %s a standby again. Nothing was changed.", r.Tenant)
		r.Retired = ""
	case undo && r.Retired == r.Tenant:
		a.say("%s is a standby again.", r.Tenant)
		r.Retired = ""
	case r.Status == "planned" && r.From == "":
		a.say("Would retire %s, which did not exist before. Nothing was changed.", r.Tenant)
	case r.Status == "planned":
		a.say("Would make %s the tenant %s. Nothing was changed.", r.From, r.Tenant)
	case r.From == "":
		a.say("%s did not exist before, and is gone again.", r.Tenant)
	default:
		a.say("%s is now the tenant %s.", r.From, r.Tenant)
	}
	if r.Retired != "" && r.Status == "planned" {
		a.say("  What it replaces would be kept as %s.", r.Retired)
	} else if r.Retired != "" && undo {
		a.say("  What was promoted, with all written to it since, is kept as %s until `tidemark discard`.", r.Retired)
	} else if r.Retired != "" {
		a.say("  The old copy is kept as %s, for `tidemark promote --undo`, until `tidemark discard`.", r.Retired)
	}
	for _, what := range r.Rebound {
		a.say("  Rebound: %s", what)
	}
	if r.Set != 0 {
		a.say("  Timeline %d starts with backup set %d. Earlier moments stay restorable.", r.Timeline, r.Set)
	}
	for _, note := range r.Notes {
		a.say("  Note: %s", note)
	}
}
