package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/sstable"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func (a *app) yaobase() *cobra.Command {
	c := &cobra.Command{
		Use: "yaobase", Short: "Work on YaoBase's files, without a configuration",
		// Only a command that runs has its arguments checked.
		Args: cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error { return c.Help() },
	}
	c.AddCommand(a.yaobaseRewrite())
	return c
}

func (a *app) yaobaseRewrite() *cobra.Command {
	var c *cobra.Command
	var id, version int64
	c = a.withJSON(a.command("rewrite IN OUT --table-id N", "Write one SSTable under a new table id", func(ctx context.Context, args []string) error {
		if !c.Flags().Changed("table-id") {
			return fault.New(fault.Usage, "--table-id is missing; give an id that has no tablets in the cluster")
		}
		var newVersion *int64
		if c.Flags().Changed("table-version") {
			newVersion = &version
		}
		r, err := sstable.Rewrite(ctx, args[0], args[1], id, newVersion)
		if err != nil {
			return err
		}
		if newVersion != nil {
			fmt.Fprintf(a.stderr, "warning: a DataServer reads all files of table %d and version %d with the columns of one of them, and reports no error; "+
				"give this version only to files whose columns are the same, and keep it at or below the cluster's\n", id, version)
		}
		return a.report(r, func() {
			a.say("Wrote %s: table %d (was %d), version %d, %d rows, tablet checksum %s.", r.Path, r.TableID, r.FromTableID, r.TableVersion, r.Rows, r.TabletChecksum)
		})
	}))
	// The usual message would leave out the parent command.
	c.Args = cobra.ExactArgs(2)
	c.Flags().Int64Var(&id, "table-id", 0, "the new table id `N`")
	c.Flags().Int64Var(&version, "table-version", 0, "the new table version `V` (default: the file's own)")
	return c
}
