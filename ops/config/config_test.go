package config_test

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

const (
	path      = "/etc/tidemark/t.yaml"
	oneSource = "sources:\n  - name: shop\n    url: postgres://backup@localhost/app\n"

	everyKey = `data_dir: ../scratch
store: file:///var/my%20store
listen: ":80"
bus:
  url: kafka://a,[::1]:9093
  partitions: 16
  replicas: 3
  retention: 7d
  topic_prefix: ""
  tls: no
  mechanism: SCRAM-SHA-512
  user: tm
  password: 007
archive: {flush_every: 1.5 s, roll_size: 64MB}
baseline: {compression: lz4, parallel: 3, tablet_size: 8 MiB}
restore: {parallel: 5}
sources:
  - &shop
    name: shop
    url: postgresql://backup@localhost/app
    tenants: {match: "café_*"}
  - <<: *shop
    name: crm
    engine: OtherBase
  - name: billing
    url: mysql://localhost:3306/
    tenants: {by: database}
`
)

func mustParse(t *testing.T, text string) *config.Config {
	t.Helper()
	c, err := config.Parse([]byte(text), path)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func wantUsage(t *testing.T, err error, text string) {
	t.Helper()
	if fault.KindOf(err) != fault.Usage || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v\nwant a usage error with %q", err, text)
	}
}

func TestDefaults(t *testing.T) {
	c := mustParse(t, "archive:\n"+oneSource)
	parallel := min(max(c.Restore.Parallel, 2), 4)
	same(t, c, &config.Config{
		DataDir:  "/etc/tidemark/tidemark-data",
		Store:    "/etc/tidemark/tidemark-store",
		Bus:      config.Bus{Kind: "embedded", Partitions: 4, TopicPrefix: "tidemark."},
		Listen:   "127.0.0.1:7420",
		Archive:  config.Archive{FlushEvery: 5 * time.Second, RollSize: 256 << 20},
		Baseline: config.Baseline{Compression: "zstd", Parallel: parallel, TabletSize: 64 << 20},
		Restore:  config.Restore{Parallel: parallel},
		Sources:  []config.Source{{Name: "shop", Engine: "postgres", URL: "postgres://backup@localhost/app", Tenants: config.Tenants{By: "schema", Match: "*"}, ResendLimit: 256 << 20}},
	})
}

func TestEveryKey(t *testing.T) {
	same(t, mustParse(t, everyKey), &config.Config{
		DataDir: "/etc/scratch",
		Store:   "/var/my store",
		Bus: config.Bus{Kind: "kafka", Partitions: 16, Options: bus.Options{
			Addrs: []string{"a:9092", "[::1]:9093"}, Mechanism: "scram-sha-512", User: "tm", Password: "007",
			Replicas: 3, Retention: 168 * time.Hour,
		}},
		Listen:   ":80",
		Archive:  config.Archive{FlushEvery: 1500 * time.Millisecond, RollSize: 64e6},
		Baseline: config.Baseline{Compression: "lz4", Parallel: 3, TabletSize: 8 << 20},
		Restore:  config.Restore{Parallel: 5},
		Sources: []config.Source{
			{Name: "shop", Engine: "postgres", URL: "postgresql://backup@localhost/app", Tenants: config.Tenants{By: "schema", Match: "café_*"}, ResendLimit: 256 << 20},
			{Name: "crm", Engine: "otherbase", URL: "postgresql://backup@localhost/app", Tenants: config.Tenants{By: "schema", Match: "café_*"}, ResendLimit: 256 << 20},
			{Name: "billing", Engine: "mysql", URL: "mysql://localhost:3306/", Tenants: config.Tenants{By: "database", Match: "*"}, ResendLimit: 256 << 20},
		},
	})
}

func TestBusURLs(t *testing.T) {
	for text, want := range map[string]bus.Options{
		"Embedded":                         {},
		"nats://h/":                        {Addrs: []string{"h:4222"}},
		"nats://u:p%40@h:1":                {Addrs: []string{"h:1"}, User: "u", Password: "p@"},
		"kafka://u:p@a:1, b":               {Addrs: []string{"a:1", "b:9092"}, User: "u", Password: "p", Mechanism: "plain"},
		"{password: p, url: kafka://u@h }": {Addrs: []string{"h:9092"}, User: "u", Password: "p", Mechanism: "plain"},
	} {
		same(t, mustParse(t, oneSource+"bus: "+text).Bus.Options, want)
	}
}

func TestEncodingsLoadTheSame(t *testing.T) {
	want := mustParse(t, everyKey)
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		text, err := e.NewEncoder().String(strings.ReplaceAll(everyKey, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		same(t, mustParse(t, text), want)
	}
}

func TestFindingTheFile(t *testing.T) {
	t.Setenv("TIDEMARK_CONFIG", "")
	same(t, config.Path(""), "tidemark.yaml")
	t.Setenv("TIDEMARK_CONFIG", "env.yaml")
	same(t, config.Path(""), "env.yaml")
	same(t, config.Path("flag.yaml"), "flag.yaml")

	dir := t.TempDir()
	t.Chdir(dir)
	t.Setenv("HOME", "/home/op")
	_, err := config.Load("t.yaml")
	wantUsage(t, err, "run `tidemark init URL`")
	_, err = config.Load(dir)
	wantUsage(t, err, "is a directory")

	if err := os.WriteFile("t.yaml", []byte("store: ~/s\n"+oneSource), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load("t.yaml")
	if err != nil {
		t.Fatal(err)
	}
	same(t, []string{c.Store, c.DataDir}, []string{"/home/op/s", filepath.Join(dir, "tidemark-data")})
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{"0": 0, "4096": 4096, "64MB": 64e6, " 64\u00a0mib ": 64 << 20, "1.5GiB": 3 << 29, "2k": 2000, "10 bytes": 10} {
		if got, err := config.ParseSize(text); err != nil || got != want {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MB", "-1MB", "1,5GB", "1 000", "5 XB", "8EiB", "1e3"} {
		_, err := config.ParseSize(text)
		wantUsage(t, err, "not a size")
	}
}

func TestNearest(t *testing.T) {
	known := []string{"url", "name", "store", "sources", "flush_every"}
	for word, want := range map[string]string{
		"URL": "url", "anme": "name", "source": "sources", "flush": "flush_every", "flushEvery": "flush_every",
		"": "", "x": "", "timeout": "",
	} {
		same(t, config.Nearest(word, known), want)
	}
}

func TestASourceThatIsReadFromFiles(t *testing.T) {
	c, err := config.Parse([]byte("sources:\n- {name: core, engine: YaoBase, app: shop, log_dirs: [g0, /mnt/g1], commit_points: [a, b], data_dirs: /mnt/ds1}"), "/etc/tidemark.yaml")
	if err != nil {
		t.Fatal(err)
	}
	want := config.Source{
		Name: "core", Engine: "yaobase", Tenants: config.Tenants{By: "database", Match: "*"}, ResendLimit: 256 << 20,
		App: "shop", LogDirs: []string{"/etc/g0", "/mnt/g1"}, CommitPoints: []string{"/etc/a", "/etc/b"}, DataDirs: []string{"/mnt/ds1"},
	}
	if !reflect.DeepEqual(c.Sources[0], want) {
		t.Errorf("got %+v, want %+v", c.Sources[0], want)
	}
}
