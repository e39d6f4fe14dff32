package yaoe2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const partSize = 300

// partedLog has each schema in several records.
var partedLog = logwriter.Options{FirstFile: 7, FirstSeq: 5000, FileSize: -1, PartSize: partSize}

// abandonFreeze logs only the first part of a major freeze, as a failover can leave it.
func abandonFreeze(t *testing.T, c *cluster.Cluster, major, flags int64) {
	freeze := logwriter.MajorFreeze(major)
	freeze.Flags = flags
	must(t, c.Log.Switch())
	file, _ := c.Log.Position()
	_, err := c.Log.Write(freeze.Records(file, c.Log.Now, c.Schema(), partSize)[0])
	must(t, err)
	c.Failover()
	c.Snapshot()
}

func TestAClockThatStepsBackBeforeAFreeze(t *testing.T) {
	t.Parallel()
	for _, tapped := range []bool{true, false} {
		t.Run(fmt.Sprint("tapped before: ", tapped), func(t *testing.T) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			a := openAccounts(c, acme, 3)
			if nextVersion(c); tapped {
				s.once()
			}
			c.Advance(10 * time.Second)
			good := pay(c, a)
			c.Advance(time.Second)
			c.Begin().Delete(a, account(2)).Commit()
			c.Advance(-3 * time.Second)
			nextVersion(c)
			c.Advance(time.Minute)
			end := pay(c, a)
			s.backup(acme)
			s.once()
			if s.exports(acme, end); tapped {
				s.exports(acme, good)
			} else {
				s.refuses(acme, good)
			}
		})
	}
}

func TestAFreezeInPartsThatAnnouncesATableWithRows(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: partedLog})
	a := openAccounts(c, acme, 3)
	nextVersion(c)
	s.once()
	c.Announce = cluster.Later
	early := c.CreateTable(acme, "early", 1, cluster.Column("id", yaobase.Int))
	c.Begin().Insert(early, account(1), nil).Commit()
	nextVersion(c)
	end := pay(c, a)
	s.once()
	s.exports(acme, end)
}

func TestATableWithRowsThatTheFirstFreezeLacksIsAGap(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 3)
	c.Announce = cluster.Later
	early := c.CreateTable(acme, "early", 1, cluster.Column("id", yaobase.Int))
	c.Begin().Insert(early, account(1), nil).Commit()
	table := c.Table(early)
	delete(c.Schema().Tables, early)
	c.Freeze()
	c.Schema().Tables[early] = table
	c.Schema().Version++
	c.Snapshot()
	c.Merge()
	end := pay(c, a)
	s.once()
	s.refuses(acme, end)
}

func TestAnAbandonedFreezeStartsNothing(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: partedLog})
	a := openAccounts(c, acme, 3)
	abandonFreeze(t, c, 2, 0)
	nextVersion(c)
	end := pay(c, a)
	s.once()
	s.exports(acme, end)
}

func TestAnAbandonedFreezeForABulkLoadIsAGap(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: partedLog})
	a := openAccounts(c, acme, 3)
	nextVersion(c)
	pay(c, a)
	abandonFreeze(t, c, 3, 1)
	end := pay(c, a)
	s.once()
	s.refuses(acme, end)
	s.wantWindows(acme, 1, "bulk load")
}

func TestLatestIsTheEndOfTheLastWindow(t *testing.T) {
	t.Parallel()
	t.Run("when an era begins in the past", func(t *testing.T) {
		s, c := simulate(t, cluster.Options{Log: oldLog})
		a := openAccounts(c, acme, 3)
		nextVersion(c)
		end := pay(c, a)
		s.once()
		s = s.with(keys{"tenants": keys{"match": "a*"}})
		s.backup(acme)
		s.wantExport(acme, end.Rows(acme), "--at", "latest")
	})
	t.Run("when the newest baseline begins beyond the archive", func(t *testing.T) {
		s, c := simulate(t, cluster.Options{Log: oldLog})
		a := openAccounts(c, acme, 3)
		nextVersion(c)
		pay(c, a)
		c.Freeze()
		end := pay(c, a)
		s.once()
		c.DropColumn(a, "owner")
		c.Merge()
		s.backup(acme)
		s.wantExport(acme, end.Rows(acme), "--at", "latest")
	})
}

func TestAnotherClustersVersionIsNotJoinedToTheArchive(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 3)
	nextVersion(c)
	var old, end cluster.Moment
	for range 10 {
		old = pay(c, a)
	}
	s.once()

	other := cluster.New(t.TempDir(), cluster.Options{Log: oldLog, Start: time.Now().Add(-time.Hour)})
	b := openAccounts(other, acme, 5)
	pay(other, b)
	nextVersion(other)
	for range 20 {
		end = pay(other, b)
	}
	must(t, other.Close())
	s = s.with(keys{"log_dirs": []string{other.LogDir()}, "data_dirs": other.DataDirs()})
	s.run("backup", acme).Fails(bintest.ExitUnsafe, "not the one that was archived")
	s.once()
	s.exports(acme, old, end)
	s.wantExport(acme, old.Rows(acme), "--position", fmt.Sprint("1:", old.Seq))
}

func TestAnotherClusterIsToldApartAtAPrepare(t *testing.T) {
	t.Parallel()
	start := time.Now().Add(-time.Hour)
	// The two logs differ only in what they prepare.
	prepare := func(amount int) (*cluster.Cluster, int64, cluster.Prepared) {
		c := cluster.New(t.TempDir(), cluster.Options{Log: oldLog, Start: start})
		t.Cleanup(func() { must(t, c.Close()) })
		a := openAccounts(c, acme, 3)
		nextVersion(c)
		pay(c, a)
		seq := c.Log.Seq()
		open := c.Begin().Set(a, account(2), deposit(amount)).Prepare()
		must(t, c.Log.CommitBelow(seq+1))
		return c, a, open
	}
	first, _, _ := prepare(1)
	s := newSite(t, []string{first.LogDir()}, first.DataDirs())
	s.once()

	other, a, open := prepare(2)
	open.Commit()
	end := pay(other, a)
	s = s.with(keys{"log_dirs": []string{other.LogDir()}, "data_dirs": other.DataDirs()})
	s.once()
	s.exports(acme, end)
	if gaps := s.status()[acme].Gaps; len(gaps) != 1 || !strings.Contains(gaps[0].Reason, "cluster is replaced") {
		t.Errorf("want a gap where the cluster was replaced: %+v", gaps)
	}
}
