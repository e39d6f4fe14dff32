package yaoe2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
)

func TestMain(m *testing.M) { bintest.Main(m) }

var must = bintest.Must

const storeDir, dataDir = "tidemark-store", "tidemark-data"

// keys is a section of the configuration.
type keys map[string]any

// site is a working directory with a configuration of one source, "core".
type site struct {
	t           *testing.T
	dir         string
	source, bus keys
	flushEvery  string
	// cluster is nil for a sample.
	cluster *cluster.Cluster
}

var names atomic.Int64

// unique returns a name that no other test has, on any shared server.
func unique(prefix string) string { return fmt.Sprint(prefix, names.Add(1)) }

func newSite(t *testing.T, logDirs, dataDirs []string) *site {
	return &site{
		t: t, dir: t.TempDir(), flushEvery: "100ms",
		source: keys{"name": "core", "engine": "yaobase", "app": cluster.App, "log_dirs": logDirs, "data_dirs": dataDirs},
		bus:    keys{"partitions": 2, "topic_prefix": unique("yao") + "."},
	}
}

// simulate makes the test parallel, and gives it a cluster.
func simulate(t *testing.T, o cluster.Options) (*site, *cluster.Cluster) {
	t.Helper()
	t.Parallel()
	c := cluster.New(t.TempDir(), o)
	t.Cleanup(func() { must(t, c.Close()) })
	s := newSite(t, []string{c.LogDir()}, c.DataDirs())
	s.cluster = c
	return s, c
}

// with returns the same site with other settings of the source.
func (s *site) with(source keys) *site {
	other := *s
	other.source = maps.Clone(s.source)
	maps.Copy(other.source, source)
	return &other
}

// afresh returns a site of the same source, with an empty store and bus.
func (s *site) afresh() *site {
	other := newSite(s.t, nil, nil)
	other.source, other.cluster = s.source, s.cluster
	return other
}

func (s *site) path(parts ...string) string {
	return filepath.Join(append([]string{s.dir}, parts...)...)
}

// start begins a command under the settings as they are now. However it ends, it must not
// have crashed.
func (s *site) start(args ...string) *bintest.Process {
	s.t.Helper()
	if s.cluster != nil {
		must(s.t, s.cluster.Err())
	}
	// JSON is YAML.
	text, err := json.Marshal(keys{"listen": "127.0.0.1:0", "archive": keys{"flush_every": s.flushEvery}, "bus": s.bus, "sources": []keys{s.source}})
	must(s.t, err)
	config := s.path(unique("config") + ".yaml")
	must(s.t, os.WriteFile(config, text, 0o600))
	p := bintest.Spawn(s.t, s.dir, []string{"TIDEMARK_CONFIG=" + config}, bintest.Binary(s.t), args...)
	s.t.Cleanup(func() {
		r := p.Kill()
		for _, never := range []string{"panic:", "fatal error:", "%!"} {
			if strings.Contains(r.Stderr, never) {
				s.t.Errorf("printed %q: %s", never, r)
			}
		}
		if s.t.Failed() && len(args) == 1 && args[0] == "run" {
			s.t.Logf("log of %s:\n%s", r.Name, bintest.Tail(r.Stderr, 1500))
		}
	})
	return p
}

// run runs a command to its end.
func (s *site) run(args ...string) bintest.Result {
	s.t.Helper()
	return s.start(args...).Wait()
}

// ok runs a command that must succeed.
func (s *site) ok(args ...string) bintest.Result {
	s.t.Helper()
	return s.run(args...).Exits(0)
}

// once archives all that there is.
func (s *site) once() {
	s.t.Helper()
	if s.cluster != nil {
		s.cluster.Commit()
	}
	s.ok("run", "--once")
}

// tenantStatus is one tenant of status. Its times compare as strings.
type tenantStatus struct {
	Name     string
	Windows  []struct{ From, To string }
	Gaps     []struct{ From, Reason string }
	Problems []string
}

func (s *site) status() map[string]tenantStatus {
	s.t.Helper()
	tenants := map[string]tenantStatus{}
	for _, t := range bintest.Decode[struct{ Tenants []tenantStatus }](s.ok("status", "--json")).Tenants {
		tenants[t.Name] = t
	}
	return tenants
}

// wantWindows wants so many windows of a tenant, and a gap for each phrase of a reason.
func (s *site) wantWindows(tenant string, windows int, reasons ...string) {
	s.t.Helper()
	got := s.status()[tenant]
	ok := len(got.Windows) == windows && len(got.Gaps) == len(reasons)
	for i := 0; ok && i < len(reasons); i++ {
		ok = strings.Contains(got.Gaps[i].Reason, reasons[i])
	}
	if !ok {
		s.t.Errorf("want %d windows of %s, and gaps for %q: %+v", windows, tenant, reasons, got)
	}
}

// backupSet is one baseline, as backup and backups report it.
type backupSet struct {
	Set  int `json:"backup_set"`
	Time string
	Rows int
}

func (s *site) backup(tenant string) backupSet {
	s.t.Helper()
	return bintest.Decode[backupSet](s.ok("backup", tenant, "--json"))
}

func (s *site) backups(tenant string) []backupSet {
	s.t.Helper()
	return bintest.Decode[struct{ Backups []backupSet }](s.ok("backups", tenant, "--json")).Backups
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}
