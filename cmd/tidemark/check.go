package main

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/ops/site"
)

func (a *app) check() *cobra.Command {
	return a.siteCommand("check", "Read every object of the store's history, and list the damaged and missing", func(ctx context.Context, s *site.Site, _ []string) error {
		checked, err := doctor.CheckStore(ctx, s)
		if err != nil {
			return err
		}
		return errors.Join(checked.Err(), a.report(checked, func() {
			for _, damage := range checked.Damage {
				cause, _, _ := strings.Cut(damage, "; put it back")
				a.say("%s", cause)
			}
			a.say("Checked %d objects (%s): %d damaged or missing.", checked.Objects, size(checked.Bytes), len(checked.Damage))
		}))
	})
}
