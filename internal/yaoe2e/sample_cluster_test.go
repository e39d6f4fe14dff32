package yaoe2e

import (
	"encoding/json"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/grammar"
	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
)

// point is one tenant at one of the sample cluster's restore points.
type point struct {
	Name, Time string
	Seq        int64
	tenant     string
	rows       []cluster.Row
}

// sampleCluster makes the test parallel, and has run no command.
func sampleCluster(t *testing.T) (s *site, points []point) {
	t.Helper()
	t.Parallel()
	path := func(elem ...string) string { return samples.Dir(t, append([]string{"yaobase", "cluster"}, elem...)...) }
	var story struct {
		Databases []string
		Points    []point
	}
	must(t, json.Unmarshal(read(t, path("case.json")), &story))
	for _, p := range story.Points {
		all := parseRows(t, string(read(t, path("expected", p.Name+".jsonl"))))
		for _, p.tenant = range story.Databases {
			p.rows = slices.DeleteFunc(slices.Clone(all), func(r cluster.Row) bool { return r.Database != p.tenant })
			points = append(points, p)
		}
	}
	wantEqual(t, "points of tenants", len(points), 12)
	return newSite(t, []string{path("log")}, []string{path("data")}), points
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func (s *site) exportsPoints(points []point) {
	s.t.Helper()
	for _, p := range points {
		s.wantExport(p.tenant, p.rows, "--at", p.Time)
		s.wantExport(p.tenant, p.rows, "--position", strconv.FormatInt(p.Seq, 10))
		if p.Name == "end" {
			s.wantExport(p.tenant, p.rows, "--at", "latest")
			s.wantWindows(p.tenant, 1)
		}
	}
}

func TestSampleClusterExports(t *testing.T) {
	s, points := sampleCluster(t)
	s.once()
	s.exportsPoints(points)
	// A second run finds nothing to add.
	s.once()
	s.exportsPoints(points[len(points)-3:])
	s.run("export", acme, "--at", "2026-03-10T09:00:00Z").Fails(bintest.ExitNotRestorable)
	s.run("export", acme, "--at", "2026-03-10T12:00:00Z").Fails(bintest.ExitNotRestorable)
	s.ok("check")
}

func TestSampleClusterOnKafka(t *testing.T) {
	s, points := sampleCluster(t)
	s.bus["url"] = "kafka://" + bintest.Kafka(t).Addr
	s.once()
	s.exportsPoints(points)
	// Without the archived log, only the bus can have brought the rows.
	for _, key := range s.objects("tenants/", ".avro") {
		must(t, os.Remove(s.path(storeDir, key)))
	}
	for _, p := range points[6:] {
		s.wantRestore(p.tenant, p.rows, "--at", p.Time, "--from", "bus")
	}
}

func TestSampleClusterRestoresIntoAnotherServer(t *testing.T) {
	s, points := sampleCluster(t)
	maria(t)
	s.once()
	for _, p := range points {
		s.wantRestore(p.tenant, p.rows, "--at", p.Time)
	}
	s.run("restore", acme, "--at", "latest").Fails(bintest.ExitUsage, "--into")
}

func TestSampleClusterRestoresThroughItsURL(t *testing.T) {
	s, points := sampleCluster(t)
	server := mariaserver.ForTest(t, mariaserver.Options{ANSIQuotes: true, GeneralLog: true})
	s.source["url"] = server.URL()
	s.once()
	var standbys []string
	for _, p := range points[6:] {
		standby := s.restore(p.tenant, "--at", p.Time)
		wantRows(t, standby, readBack(t, server, standby), p.rows)
		s.ok("restore", p.tenant, "--at", p.Time).Prints("Already done", standby)
		wantRows(t, standby+" afterwards", readBack(t, server, standby), p.rows)
		standbys = append(standbys, standby)
	}
	want := []string{"acme_restore_1", "globe_restore_1", "inite_restore_1", "acme_restore_2", "globe_restore_2", "inite_restore_2"}
	if !slices.Equal(standbys, want) {
		t.Errorf("the standbys are %q, not %q", standbys, want)
	}
	statements, err := server.Statements(t.Context())
	must(t, err)
	wantEqual(t, "rows were written", slices.ContainsFunc(statements, func(s string) bool { return strings.HasPrefix(s, "REPLACE") }), true)
	must(t, (&grammar.Checker{MySQL: true}).CheckAll(statements))
}

// The stand-in fails the test at a statement outside YaoBase's grammar.
func TestSampleClusterRestoresInYaoBasesDialect(t *testing.T) {
	s, points := sampleCluster(t)
	server := mariaserver.ForTest(t, mariaserver.Options{ANSIQuotes: true})
	s.source["url"] = standin.Start(t, server, standin.Options{}).URL()
	s.once()
	s.ok("doctor").Prints("the SqlServer answers")
	var standby string
	for _, p := range points {
		standby = s.restore(p.tenant, "--at", p.Time)
		wantRows(t, standby, readBack(t, server, standby), p.rows)
	}
	s.ok("verify", standby)
	s.ok("promote", standby, "--as", standby, "--yes")
	s.ok("promote", standby, "--undo", "--yes")
	s.ok("discard", standby, "--yes")
}
