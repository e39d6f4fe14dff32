package yaoe2e

import (
	"fmt"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestSignsOfAnUnreadGroupCloseEveryLaterWindow(t *testing.T) {
	t.Parallel()
	for name, sign := range map[string]func(logwriter.Txn) logwriter.Record{
		"a prepare for another coordinator": func(id logwriter.Txn) logwriter.Record {
			return id.Prepare(false, 1, logwriter.Envelope{Time: id.Start, Cells: &logwriter.Cells{}})
		},
		"a decision for other groups": func(id logwriter.Txn) logwriter.Record {
			return logwriter.Envelope{Time: id.Start, Cells: id.Decision(true)}.Record()
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a := openAccounts(c, acme, 3)
			nextVersion(c)
			before := pay(c, a)
			_, err := c.Log.Write(sign(logwriter.Txn{Descriptor: 1, Start: c.Log.Now, Server: c.Log.Leader}))
			must(t, err)
			s.once()
			nextVersion(c)
			after := pay(c, a)
			s.once()
			s.refuses(acme, before, after)
			s.wantWindows(acme, 0, "more paxos groups", "more paxos groups")
		})
	}
}

func TestANewIDUnderAnOldName(t *testing.T) {
	t.Parallel()
	for _, loaded := range []bool{false, true} {
		t.Run(fmt.Sprint("bypass-loaded: ", loaded), func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			old := c.CreateTable(acme, "accounts", 1, cluster.Column("id", yaobase.Int), cluster.Column("balance", yaobase.Int))
			pay(c, old)
			version := c.Freeze()
			c.Merge()
			before := pay(c, old)
			s.once()

			c.Announce = cluster.Later
			like := c.Table(old)
			c.Drop(old)
			id := c.Create(like)
			if loaded {
				_, err := c.Servers[0].Add(tablewriter.SpecOf(c.Table(id), version), slices.Values([]tablewriter.Row{{cluster.Int(5), cluster.Int(1)}}))
				must(t, err)
				must(t, c.Servers[0].Publish(version))
			}
			c.Snapshot()
			after := pay(c, id)
			s.once()
			if s.exports(acme, before); loaded {
				s.refuses(acme, after)
				s.wantWindows(acme, 1, "bypass load")
			} else {
				s.exports(acme, after)
			}
		})
	}
}

func TestAWidenedColumnHealsThoughItsTabletIsCarriedOver(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 3)
	cold := c.CreateTable(acme, "cold", 1, cluster.Column("id", yaobase.Int), cluster.Column("n", yaobase.Int32))
	c.Begin().Insert(cold, account(1), cluster.Cells{"n": cluster.Of(yaobase.Int32, -4)}).Commit()
	nextVersion(c)
	s.once()
	c.Alter(cold, func(t *yaobase.Table) { t.Columns[1].Type = yaobase.Int })
	nextVersion(c)
	end := pay(c, a)
	s.once()
	s.exports(acme, end)
}
