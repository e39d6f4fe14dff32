package yaoe2e

import (
	"os"
	"strconv"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestBaselineOfSeveralDataServers(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, Replicas: 3, Spread: 2, Disks: 2, TabletRows: 7, Uneven: true, Compressor: tablewriter.Snappy})
	a, g := openAccounts(c, acme, 60), openAccounts(c, globex, 5)
	openAccounts(c, initech, 0)
	pay(c, a, g)
	nextVersion(c)
	moments := []cluster.Moment{c.Moment(), pay(c, a, g)}
	s.once()
	for _, tenant := range []string{acme, globex, initech} {
		s.exports(tenant, moments...)
	}
	wantEqual(t, "rows of the baseline", s.backups(acme)[0].Rows, 60)

	dirs := c.DataDirs()
	one := s.afresh().with(keys{"data_dirs": []string{s.path("unmounted"), dirs[4], dirs[5]}})
	one.once()
	one.exports(acme, moments...)
	s.afresh().with(keys{"data_dirs": dirs[:1]}).run("backup", acme).Fails(bintest.ExitUnsafe, "incomplete")
}

func flipBit(t *testing.T, path string) {
	t.Helper()
	data := read(t, path)
	data[60] ^= 1 // in the first block
	must(t, os.WriteFile(path, data, 0o644))
}

func TestBadReplicasAreWorkedAround(t *testing.T) {
	harms := map[string]func(*testing.T, string){
		"damaged":   flipBit,
		"cut short": func(t *testing.T, path string) { must(t, os.Truncate(path, 100)) },
		"missing":   func(t *testing.T, path string) { must(t, os.Remove(path)) },
	}
	t.Parallel()
	for name, harm := range harms {
		for split, uneven := range map[string]bool{"alike": false, "differently": true} {
			t.Run(name+", split "+split, func(t *testing.T) {
				s, c := simulate(t, cluster.Options{Log: oldLog, Replicas: 2, TabletRows: 4, Uneven: uneven})
				a, g := openAccounts(c, acme, 40), openAccounts(c, globex, 3)
				nextVersion(c)
				m := pay(c, a, g)
				// Whichever replica is tried first has a bad file. They share a bound in the middle.
				first, second := c.Files(a, 0), c.Files(a, 1)
				harm(t, first[0])
				harm(t, second[len(second)-1])
				s.once()
				s.exports(acme, m)

				harm(t, second[0])
				s = s.afresh()
				r := s.run("run", "--once").Exits(bintest.ExitDamage)
				wantNamed(r, first[0], second[0])
				s.refuses(acme, m)
				s.exports(globex, m)
			})
		}
	}
}

func TestHalfMergedVersionIsPassedOver(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, TabletRows: 4})
	a := openAccounts(c, acme, 20)
	nextVersion(c)
	early := pay(c, a)
	c.Freeze()
	c.BeginMerge()
	late := pay(c, a)
	s.once()
	s.exports(acme, early, late)
	s.ok("doctor").Prints("version 3 is incomplete")

	c.Merge()
	if set := s.backup(acme); set.Time < early.At() {
		t.Errorf("want a baseline of the version that is now complete: %+v", set)
	}
	s.exports(acme, early, late)
}

func TestHalfMergedVersionAloneIsRefused(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, TabletRows: 4})
	a := openAccounts(c, acme, 20)
	c.Freeze()
	c.BeginMerge()
	m := pay(c, a)
	s.run("run", "--once").Fails(bintest.ExitUnsafe, "accounts")
	s.run("backup", acme).Fails(bintest.ExitUnsafe, "accounts")
	s.refuses(acme, m)

	c.Merge()
	s.once()
	s.exports(acme, m)
}

func TestUnchangedTabletIsStoredOnce(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, TabletRows: 5})
	a := openAccounts(c, acme, 20)
	nextVersion(c)
	s.once()
	wantEqual(t, "stored tablets", len(s.objects("tenants/", ".sst")), 4)

	// The tablets that are carried over lack the new column, and keep the dropped one.
	c.AddColumn(a, cluster.Column("tier", yaobase.Int32))
	c.DropColumn(a, "owner")
	pay(c, a)
	nextVersion(c)
	m := pay(c, a)
	s.once()
	set := s.backup(acme)
	wantEqual(t, "stored tablets", len(s.objects("tenants/", ".sst")), 5)
	s.wantExport(acme, m.Rows(acme), "--at", m.At(), "--backup-set", strconv.Itoa(set.Set))
	s.ok("drill", acme)
	s.ok("check")
}

// A merge leaves out what was dropped after its freeze, so its version cannot give the
// moments in between.
func TestDropBetweenFreezeAndMerge(t *testing.T) {
	drops := map[string]func(*cluster.Cluster, int64){
		"table":  (*cluster.Cluster).Drop,
		"column": func(c *cluster.Cluster, table int64) { c.DropColumn(table, "owner") },
	}
	t.Parallel()
	for name, drop := range drops {
		story := func(t *testing.T) (s *site, before, after cluster.Moment) {
			s, c := simulate(t, cluster.Options{Log: oldLog})
			kept := openAccounts(c, acme, 5)
			c.Rename(kept, "kept")
			doomed := openAccounts(c, acme, 5)
			nextVersion(c)
			s.once()
			pay(c, kept, doomed)
			c.Freeze()
			before = pay(c, kept, doomed)
			drop(c, doomed)
			c.Merge()
			return s, before, pay(c, kept)
		}
		t.Run(name+", with no older baseline", func(t *testing.T) {
			s, before, after := story(t)
			s = s.afresh()
			s.once()
			s.refuses(acme, before)
			s.run("export", acme, "--position", strconv.FormatInt(before.Seq, 10)).Fails(bintest.ExitNotRestorable)
			s.exports(acme, after)
			if r := s.run("export", acme, "--backup-set", "1"); r.Code != bintest.ExitNotRestorable {
				// The set's own moment is then that of the drop, not that of the freeze.
				got := parseRows(t, r.Exits(0).Stdout)
				wantRows(t, r.Name, got, s.exportAt(acme, s.backups(acme)[0].Time))
			}
		})
		t.Run(name+", with an older baseline", func(t *testing.T) {
			s, before, after := story(t)
			s.once()
			s.backup(acme)
			s.exports(acme, before, after)
		})
		t.Run(name+", with the freeze recycled", func(t *testing.T) {
			s, before, after := story(t)
			s.once()
			for oldest := oldLog.FirstFile; oldest <= before.File; oldest++ {
				s.cluster.Switch()
				s.cluster.Heartbeat()
				s.once()
				s.cluster.Recycle()
			}
			s.once()
			if set := s.backup(acme); set.Time < before.At() || set.Time > after.At() {
				t.Errorf("want a baseline whose window begins at the drop: %+v", set)
			}
			s.exports(acme, before, after)
		})
	}
}

func TestMergeAheadOfTheLogIsRefused(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 5)
	c.Freeze()
	before := pay(c, a)
	c.Announce = cluster.Later
	c.DropColumn(a, "owner")
	c.Merge()
	s.run("run", "--once").Fails(bintest.ExitUnsafe, `"owner"`)
	s.refuses(acme, before)

	c.Snapshot()
	after := pay(c, a)
	s.once()
	s.refuses(acme, before)
	s.exports(acme, after)
}

func TestStandbyIsNoTenant(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	standby := func(name string) int64 {
		c.CreateTable(name, "tidemark_standby", 1, cluster.Column("id", yaobase.Int))
		return openAccounts(c, name, 3)
	}
	a, merged, books := openAccounts(c, acme, 3), standby("acme_restore_1"), openAccounts(c, "tidemark", 3)
	nextVersion(c)
	m := pay(c, a, merged, books, standby("acme_restore_2"))
	s.once()
	s.exports(acme, m)
	wantEqual(t, "tenants", len(s.status()), 1)
	wantEqual(t, "objects of tenants", len(s.objects("tenants/", "")), len(s.objects("tenants/core/acme/", "")))
}

func TestDrillFindsARowThatAMergeLost(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog, TabletRows: 5})
	a := openAccounts(c, acme, 20)
	nextVersion(c)
	s.once()
	s.backup(acme)
	s.run("drill", acme).Fails(bintest.ExitNotRestorable, "two versions")

	for _, lose := range []bool{false, true} {
		pay(c, a)
		if c.Freeze(); lose {
			c.Lose(a, account(12))
		}
		c.Merge()
		s.once()
		s.backup(acme)
		if r := s.run("drill", acme); lose {
			r.Fails(bintest.ExitDamage, "accounts")
		} else {
			r.Exits(0).Prints("passed", "20 rows")
		}
	}
}
