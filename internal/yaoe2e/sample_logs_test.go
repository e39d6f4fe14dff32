package yaoe2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
)

func sampleLog(t *testing.T, name string) string {
	t.Helper()
	return samples.Unpacked(t, "yaobase", "commit-log", name)
}

// youngSite takes sample logs for those of a cluster that has not merged any row yet.
func youngSite(t *testing.T, cases ...string) *site {
	t.Helper()
	server, err := tablewriter.Open(t.TempDir(), cluster.App, 1)
	must(t, err)
	must(t, server.Publish(1))
	var logs []string
	for _, dir := range cases {
		logs = append(logs, filepath.Join(dir, "log"))
	}
	return newSite(t, logs, []string{server.Dir})
}

func (s *site) exportsState(dir string, state []stateRow) {
	s.t.Helper()
	tenants := byTenant(s.t, dir, state)
	if len(state) == 0 || len(tenants) == 0 {
		s.t.Fatal("the sample has no rows")
	}
	for tenant, rows := range tenants {
		s.wantExport(tenant, rows, "--at", "latest")
		s.wantWindows(tenant, 1)
	}
}

func TestSampleLogsReachTheirState(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"bank", "ddl-freeze"} {
		t.Run(name, func(t *testing.T) {
			dir := sampleLog(t, name)
			s := youngSite(t, dir)
			s.once()
			s.exportsState(dir, decodeLines[stateRow](t, dir, "state.jsonl"))
		})
	}
}

func TestSampleLogsGiveWhatIsCommitted(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"torn-short", "torn-zeros", "switch-pending", "big-transaction"} {
		t.Run(name, func(t *testing.T) {
			dir := sampleLog(t, name)
			s := youngSite(t, dir)
			s.once()
			s.exportsState(dir, committedState(t, dir))
		})
	}
}

func TestSampleFailover(t *testing.T) {
	t.Parallel()
	s := youngSite(t)
	for _, name := range []string{"failover/before", "failover/after"} {
		dir := sampleLog(t, name)
		s.source["log_dirs"] = filepath.Join(dir, "log")
		s.once()
		s.exportsState(dir, committedState(t, dir))
	}
}

func TestSampleBigSchema(t *testing.T) {
	t.Parallel()
	dir := sampleLog(t, "big-schema")
	// The last table is in the last part of the schema.
	var database string
	for _, record := range decodeLines[logged](t, dir, "expected.jsonl") {
		if record.Schema != nil {
			database, _, _ = strings.Cut(record.Schema.Tables[len(record.Schema.Tables)-1].Name, ".")
		}
	}
	s := youngSite(t, dir).with(keys{"tenants": keys{"match": database}})
	s.once()
	s.wantWindows(database, 1)
	s.ok("export", database, "--at", "latest")
	s.ok("check")
}

func TestSampleCorruptLogIsDamage(t *testing.T) {
	t.Parallel()
	dir := sampleLog(t, "corrupt")
	s := youngSite(t, dir)
	for range 2 {
		s.run("run", "--once").Fails(bintest.ExitDamage, filepath.Join(dir, "log", "1"), "3584", "checksum")
	}
}
