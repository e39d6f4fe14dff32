package e2e

import (
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/natsserver"
	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

// keys are settings of the configuration file, with a dot for nesting.
type keys map[string]any

// site is a working directory with a configuration, and the database that it
// names as source "shop".
type site struct {
	t      *testing.T
	dir    string
	server *pgserver.Server
	// url is a superuser's, whichever role the configuration names.
	url     string
	tenants []string
	topic   string
	config  keys
	env     []string
	secrets []string
}

var names atomic.Int64

// unique returns a name that no other test has, on any shared server.
func unique(prefix string) string { return fmt.Sprintf("%s%d", prefix, names.Add(1)) }

func newDatabase(t *testing.T, server *pgserver.Server) string {
	t.Helper()
	name := unique("e2e_")
	pgtest.Exec(t, server.URL("postgres"), "CREATE DATABASE "+name)
	return server.URL(name)
}

// newSite has three tenants on the shared server, and is set up.
func newSite(t *testing.T, settings keys) *site {
	t.Helper()
	s := bareSite(t, sharedPostgres(t), settings, acme, globex, initech)
	s.ok("setup")
	return s
}

// bareSite has tenants and a configuration, and has run no command.
func bareSite(t *testing.T, server *pgserver.Server, settings keys, tenants ...string) *site {
	t.Helper()
	prefix := unique("e2e") + "."
	s := &site{t: t, dir: t.TempDir(), server: server, url: newDatabase(t, server), topic: prefix + "shop", config: keys{}}
	s.keepSecret(s.url)
	for _, tenant := range tenants {
		s.addTenant(tenant)
	}
	s.configure(keys{"listen": "127.0.0.1:0", "archive.flush_every": "200ms", "bus.partitions": 2, "bus.topic_prefix": prefix, "sources": source(s.url)})
	s.configure(settings)
	return s
}

// source is the value of the key "sources".
func source(url string) []keys {
	return []keys{{"name": "shop", "url": url, "tenants": keys{"by": "schema", "match": "t_*"}}}
}

// in returns the site for use in a subtest.
func (s *site) in(t *testing.T) *site {
	sub := *s
	sub.t = t
	return &sub
}

func (s *site) path(parts ...string) string {
	return filepath.Join(append([]string{s.dir}, parts...)...)
}

// configure changes settings for the commands that start from now on.
func (s *site) configure(settings keys) {
	s.t.Helper()
	for key, value := range settings {
		s.config[key] = value
	}
	s.writeConfig("tidemark.yaml", nil)
}

// variant writes a second configuration, and returns the flag that picks it.
func (s *site) variant(settings keys) string {
	s.t.Helper()
	name := unique("variant") + ".yaml"
	s.writeConfig(name, settings)
	return "--config=" + name
}

func (s *site) writeConfig(name string, overrides keys) {
	s.t.Helper()
	root := keys{}
	for _, settings := range []keys{s.config, overrides} {
		for key, value := range settings {
			section, inner, nested := strings.Cut(key, ".")
			if !nested {
				root[key] = value
			} else if into, ok := root[section].(keys); ok {
				into[inner] = value
			} else {
				root[section] = keys{inner: value}
			}
		}
	}
	text, err := json.MarshalIndent(root, "", "  ") // JSON is YAML.
	must(s.t, err)
	must(s.t, os.WriteFile(s.path(name), text, 0o600))
}

// keepSecret makes any later command fail the test if it prints the URL's password.
func (s *site) keepSecret(rawURL string) {
	s.t.Helper()
	password, _ := parseURL(s.t, rawURL).User.Password()
	s.secrets = append(s.secrets, password)
}

// urlAs is the database's URL for another role or password.
func (s *site) urlAs(role, password string) string {
	s.t.Helper()
	u := parseURL(s.t, s.url)
	u.User = url.UserPassword(role, password)
	s.keepSecret(u.String())
	return u.String()
}

func parseURL(t *testing.T, raw string) *url.URL {
	t.Helper()
	u, err := url.Parse(raw)
	must(t, err)
	return u
}

func (s *site) exec(sql string) {
	s.t.Helper()
	pgtest.Exec(s.t, s.url, sql)
}

// value runs a query that has one row and one column.
func (s *site) value(sql string, args ...any) string {
	s.t.Helper()
	values := pgtest.Strings(s.t, s.url, sql, args...)
	if len(values) != 1 {
		s.t.Fatalf("%d rows from: %s", len(values), sql)
	}
	return values[0]
}

// onEachBus runs a test in parallel on each bus, given as the value of bus.url.
func onEachBus(t *testing.T, test func(t *testing.T, bus string)) {
	t.Run("kafka", func(t *testing.T) {
		t.Parallel()
		test(t, "kafka://"+sharedKafka(t).Addr)
	})
	t.Run("nats", func(t *testing.T) {
		t.Parallel()
		test(t, "nats://"+natsserver.ForTest(t).Addr)
	})
	t.Run(embedded, func(t *testing.T) {
		t.Parallel()
		test(t, embedded)
	})
}

const embedded = "embedded"
