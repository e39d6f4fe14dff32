package yaoe2e

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestWhatCannotBeFollowedIsAGap(t *testing.T) {
	cases := []struct {
		name, reason string
		everyone     bool
		cause        func(c *cluster.Cluster, table int64)
	}{
		{"bulk load", "bulk load", true, func(c *cluster.Cluster, table int64) {
			c.Begin().Insert(table, account(99), deposit(1)).Load()
			c.BulkFreeze()
			c.Merge()
		}},
		{"value that does not fit", "cannot hold", false, func(c *cluster.Cluster, table int64) {
			tx := c.Begin()
			tx.Raw.Row(table, account(1)...).Set(18, cluster.Text("plenty"))
			tx.Commit()
		}},
		{"cells ahead of their table", "before the log had its definition", false, func(c *cluster.Cluster, table int64) {
			c.Announce = cluster.Later
			early := c.CreateTable(acme, "early", 1, cluster.Column("id", yaobase.Int))
			c.Begin().Insert(early, account(1), nil).Commit()
			c.Snapshot()
		}},
		{"cells ahead of their column", "before the log had its definition", false, func(c *cluster.Cluster, table int64) {
			c.Announce = cluster.Later
			c.AddColumn(table, cluster.Column("tier", yaobase.Int))
			c.Begin().Set(table, account(1), cluster.Cells{"tier": cluster.Int(2)}).Commit()
			c.Snapshot()
		}},
	}
	t.Parallel()
	for _, test := range cases {
		t.Run(test.name, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a, g := openAccounts(c, acme, 5), openAccounts(c, globex, 5)
			nextVersion(c)
			before := pay(c, a, g)
			s.once()

			test.cause(c, a)
			inside := pay(c, a, g)
			s.once()
			s.exports(acme, before)
			s.refuses(acme, inside)
			s.wantWindows(acme, 1, test.reason)
			if test.everyone {
				s.refuses(globex, inside)
			} else {
				s.exports(globex, inside)
				s.wantWindows(globex, 1)
			}

			nextVersion(c)
			after := pay(c, a, g)
			s.once()
			s.exports(acme, before, after)
			s.exports(globex, before, after)
			s.wantWindows(acme, 2, test.reason)
			s.refuses(acme, inside)
		})
	}
}

func TestLogRecycledBeforeItWasReadIsAGap(t *testing.T) {
	t.Parallel()
	for name, freezeIsLeft := range map[string]bool{"with a freeze left": true, "with no freeze left": false} {
		t.Run(name, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a := openAccounts(c, acme, 5)
			nextVersion(c)
			before := pay(c, a)
			s.once()

			lost := pay(c, a)
			c.Switch()
			unmoored := pay(c, a)
			if freezeIsLeft {
				c.Freeze()
			}
			for range lost.File - oldLog.FirstFile + 1 {
				c.Recycle()
			}
			if c.Commit(); !freezeIsLeft {
				s.run("run", "--once").Fails(bintest.ExitUnsafe, "recycled log files", "no major freeze")
				c.Freeze()
			}
			// The log is archived from the freeze on, while its merge is awaited.
			waiting := pay(c, a)
			s.run("run", "--once").Fails(bintest.ExitUnsafe, "merge")
			s.exports(acme, before)
			s.refuses(acme, lost, unmoored, waiting)
			s.wantWindows(acme, 1, "recycled")

			c.Merge()
			after := pay(c, a)
			s.once()
			s.exports(acme, before, waiting, after)
			s.refuses(acme, lost, unmoored)
			s.wantWindows(acme, 2, "recycled")
		})
	}
}

func TestRecyclingWhatWasOpenIsAGapOnlyIfItCommits(t *testing.T) {
	t.Parallel()
	for name, commits := range map[string]bool{"commits": true, "is rolled back": false} {
		t.Run(name, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a := openAccounts(c, acme, 5)
			nextVersion(c)
			c.Begin().Set(a, account(2), deposit(1)).Abandon()
			open := c.Begin().Set(a, account(3), deposit(5)).Prepare()
			old := pay(c, a)
			c.Switch()
			pay(c, a)
			s.once()

			if commits {
				open.Commit()
			} else {
				open.Rollback()
			}
			between := pay(c, a)
			nextVersion(c)
			for range old.File - oldLog.FirstFile + 1 {
				c.Recycle()
			}
			after := pay(c, a)
			s.once()
			if s.exports(acme, old, after); commits {
				s.refuses(acme, between)
				s.run("export", acme, "--backup-set", "1", "--at", after.At()).Fails(bintest.ExitNotRestorable, "lost after backup set 1")
			} else {
				s.exports(acme, between)
				s.wantWindows(acme, 1)
			}
		})
	}
}
