package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/ops/site"
)

func (a *app) doctor() *cobra.Command {
	return a.siteCommand("doctor", "Check the sources, the bus and the store, and print each fix", func(ctx context.Context, s *site.Site, _ []string) error {
		report := doctor.Run(ctx, s)
		return errors.Join(report.Err(), a.report(report, func() {
			for _, f := range report.Findings {
				a.say("%-12s%s: %s", strings.ReplaceAll(string(f.Severity), "_", " "), f.Subject, f.Message)
				if f.Fix != "" {
					a.say("%-12sfix: %s", "", f.Fix)
				}
			}
		}))
	})
}
