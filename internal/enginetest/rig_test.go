// Package enginetest runs the workflows in-process against real servers, to test
// what each engine does with odd data, odd schemas and odd events. The oracles are
// plain SQL and the database's own dump.
package enginetest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/daemon"
	"github.com/tidemark-backup/tidemark/ops/export"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/ops/setup"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/ops/status"
	"github.com/tidemark-backup/tidemark/ops/verify"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// rig is a database that Tidemark is set up on, with a store of its own.
type rig struct {
	*testing.T
	url      string
	site     *site.Site
	standbys int
}

// newRig runs sql in a new database, sets up the tenants t_*, and takes their baselines.
func newRig(t *testing.T, sql string) *rig {
	t.Parallel()
	return rigOn(t, pgtest.Database(t), sql)
}

func rigOn(t *testing.T, url, sql string) *rig {
	return rigFor(t, url, sql, `{by: schema, match: "t_*"}`)
}

func rigFor(t *testing.T, url, sql, tenants string) *rig {
	r := &rig{T: t, url: url}
	r.exec(sql)
	r.open(url, tenants)
	r.setup()
	r.archive()
	return r
}

func (r *rig) open(url, tenants string) {
	text := fmt.Sprintf("baseline: {tablet_size: 64KiB}\narchive: {flush_every: 100ms}\nsources: [{name: shop, url: %q, resend_limit: 1MiB, tenants: %s}]", url, tenants)
	c, err := config.Parse([]byte(text), filepath.Join(r.TempDir(), "tidemark.yaml"))
	r.must(err)
	r.site, err = site.Open(c, nil)
	r.must(err)
	r.Cleanup(r.site.Close)
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// refused checks an error's kind, and that it mentions each of the words.
func (r *rig) refused(err error, kind fault.Kind, words ...string) {
	r.Helper()
	if err == nil || fault.KindOf(err) != kind {
		r.Fatalf("got %v (kind %d), want kind %d", err, fault.KindOf(err), kind)
	}
	for _, word := range words {
		if !bytes.Contains([]byte(err.Error()), []byte(word)) {
			r.Errorf("%q does not mention %q", err, word)
		}
	}
}

// exec runs each argument as a transaction of its own.
func (r *rig) exec(transactions ...string) {
	r.Helper()
	for _, sql := range transactions {
		pgtest.Exec(r.T, r.url, sql)
	}
}

func (r *rig) one(sql string, args ...any) string {
	r.Helper()
	return pgtest.Strings(r.T, r.url, sql, args...)[0]
}

// version is the server's major version.
func (r *rig) version() int {
	n, err := strconv.Atoi(r.one("SHOW server_version_num"))
	r.must(err)
	return n / 10000
}

func (r *rig) want(sql, want string) {
	r.Helper()
	if got := r.one(sql); got != want {
		r.Errorf("%s\ngot  %s\nwant %s", sql, got, want)
	}
}

func (r *rig) setup() {
	r.Helper()
	_, err := setup.Install(r.Context(), r.site, setup.Options{})
	r.must(err)
}

func (r *rig) tryArchive() error { return daemon.Once(r.Context(), r.site) }

func (r *rig) archive() {
	r.Helper()
	r.must(r.tryArchive())
}

// daemon runs the daemon until the test ends.
func (r *rig) daemon() {
	done := make(chan error, 1)
	go func() { done <- daemon.Run(r.Context(), r.site, []string{"tap", "archiver", "baseline"}) }()
	r.Cleanup(func() { r.must(<-done) })
}

func (r *rig) eventually(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (r *rig) status(tenant string) status.Tenant {
	r.Helper()
	report, err := status.Get(r.Context(), r.site)
	r.must(err)
	for _, t := range report.Tenants {
		if t.Name == tenant {
			return t
		}
	}
	return status.Tenant{}
}

func (r *rig) tryRestore(m moment, into string) (string, error) {
	r.standbys++
	// The name matches the tenants' pattern, as a user's most likely would.
	name := fmt.Sprintf("t_standby%d", r.standbys)
	_, err := restore.Run(r.Context(), r.site, restore.Options{Tenant: m.tenant, Standby: name, Into: into, Request: plan.Request{At: m.time}})
	return name, err
}

// restore checks that a verified standby has the rows of the moment.
func (r *rig) restore(m moment) string {
	r.Helper()
	name, err := r.tryRestore(m, "")
	r.must(err)
	r.sameRows(rowsOf(r.T, r.url, name), m.rows)
	return name
}

func (r *rig) tryPromote(opts promote.Options) (*promote.Result, error) {
	opts.LockTimeout = cmp.Or(opts.LockTimeout, time.Minute)
	return promote.Run(r.Context(), r.site, opts)
}

func (r *rig) promote(opts promote.Options) *promote.Result {
	r.Helper()
	result, err := r.tryPromote(opts)
	r.must(err)
	return result
}

// relive promotes a restore of the moment, checks its rows and its schema, and undoes that.
func (r *rig) relive(m moment) {
	r.Helper()
	name := r.restore(m)
	r.promote(promote.Options{Standby: name})
	r.sameRows(rowsOf(r.T, r.url, m.tenant), m.rows)
	r.sameLines("the dump", dump(r.T, r.url, m.tenant), m.schema)
	r.promote(promote.Options{Standby: name, Undo: true})
	r.must(standby.Discard(r.Context(), r.site, name, "", false))
}

// drill checks the log, and the descriptions in it, against a new baseline.
func (r *rig) drill(tenant string) {
	r.Helper()
	t, err := r.site.StoredTenant(r.Context(), tenant)
	r.must(err)
	b, err := backup.Take(r.Context(), r.site, t, r.site.Config.Baseline)
	r.must(err)
	r.archive()
	d, err := verify.Drill(r.Context(), r.site, t, b.Set)
	r.must(err)
	r.must(d.Err())
}

// noGap checks that a tenant has only its first baseline and its first window.
func (r *rig) noGap(tenant string) {
	r.Helper()
	if s := r.status(tenant); len(s.Windows) != 1 || s.Baselines != 1 || len(s.Gaps) > 0 {
		r.Fatalf("status is %+v", s)
	}
}

// role makes a role that no other test has, and returns its name and its URL.
func (r *rig) role(options string) (name, url string) {
	name = "r_" + strings.ToLower(rand.Text())
	r.exec("CREATE ROLE " + name + " LOGIN PASSWORD 'x' " + options)
	_, rest, _ := strings.Cut(r.url, "@")
	return name, "postgres://" + name + ":x@" + rest
}

// session is a connection that lasts as long as the test.
func (r *rig) session(url string) func(sql string) error {
	conn, err := pgx.Connect(r.Context(), url)
	r.must(err)
	r.Cleanup(func() { r.must(conn.Close(context.Background())) })
	return func(sql string) error {
		_, err := conn.Exec(context.Background(), sql)
		return err
	}
}

type exported struct {
	Database, Table string
	Row             map[string]*string
}

func (r *rig) export(m moment) (rows []exported) {
	r.Helper()
	var out bytes.Buffer
	r.must(export.Run(r.Context(), r.site, m.tenant, plan.Request{At: m.time}, &out))
	for decoder := json.NewDecoder(&out); decoder.More(); {
		var row exported
		r.must(decoder.Decode(&row))
		rows = append(rows, row)
	}
	return rows
}

func fixture(t *testing.T, name string) string {
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}
