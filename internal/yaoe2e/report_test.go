package yaoe2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
)

func TestReports(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	a := openAccounts(c, acme, 12)
	c.CreateView(acme, "rich", "select id from accounts where balance > 1000", c.Table(a).Columns[0])
	c.Freeze()
	frozen := cluster.Moment{Time: c.Now()}
	c.Merge()
	m := pay(c, a)
	s.ok("doctor").Prints("version 2", "rich", "SqlServer")
	s.ok("status").Prints(acme, "no baseline yet")

	s.once()
	s.ok("doctor")
	if w := s.status()[acme].Windows; len(w) != 1 || w[0].From != frozen.At() || w[0].To < m.At() {
		t.Errorf("want a window from the freeze at %s to %s: %+v", frozen.At(), m.At(), w)
	}
	if sets := s.backups(acme); len(sets) != 1 || sets[0] != (backupSet{Set: 1, Time: frozen.At(), Rows: 12}) {
		t.Errorf("want one baseline of 12 rows at %s: %+v", frozen.At(), sets)
	}
	s.ok("check").Prints("0 damaged")

	// The store is enough.
	gone := s.with(keys{"log_dirs": s.path("gone"), "data_dirs": s.path("gone")})
	must(t, os.RemoveAll(s.path(dataDir)))
	gone.exports(acme, m)
	gone.wantWindows(acme, 1)

	tablet := s.objects("tenants/", ".sst")[0]
	must(t, os.Chmod(s.path(storeDir, tablet), 0o600))
	flipBit(t, s.path(storeDir, tablet))
	s.run("check").Exits(bintest.ExitDamage).Prints(tablet)
	s.run("export", acme, "--at", m.At()).Fails(bintest.ExitDamage, tablet)
}

func TestBadConfiguration(t *testing.T) {
	s, c := simulate(t, cluster.Options{Log: oldLog})
	openAccounts(c, acme, 3)
	nextVersion(c)
	nowhere := filepath.Join(t.TempDir(), "nowhere")
	for _, test := range []struct {
		change keys
		phrase string
	}{
		{keys{"log_dir": c.LogDir()}, "log_dirs"},
		{keys{"log_dirs": []string{}}, "log_dirs"},
		{keys{"log_dirs": []string{c.LogDir(), c.LogDir()}}, "twice"},
		{keys{"log_dirs": nowhere}, nowhere},
		{keys{"data_dirs": nowhere}, nowhere},
		{keys{"commit_points": []string{nowhere, nowhere + "2"}}, "commit_points"},
		{keys{"app": "other"}, "other"},
		{keys{"app": "../up"}, "app"},
		{keys{"engine": "postgres"}, "engine: yaobase"},
		{keys{"tenants": keys{"by": "schema"}}, "tenants.by"},
		{keys{"tenants": keys{"by": "column", "column": "id"}}, "tenants.in"},
	} {
		s.afresh().with(test.change).run("run", "--once").Fails(bintest.ExitUsage, test.phrase)
	}
}
