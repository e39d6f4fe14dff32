package enginetest

import (
	"context"
	"fmt"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/restore"
)

// estate is a rig on a server of its own, whose tenants are the databases c_*.
type estate struct {
	*rig
	server *pgserver.Server
}

const (
	byDatabase = `{by: database, match: "c_*"}`
	notebook   = "CREATE TABLE notes (id serial PRIMARY KEY, body text); INSERT INTO notes (body) VALUES ('first')"
)

func newEstate(t *testing.T, settings map[string]string, tenants ...string) *estate {
	t.Parallel()
	server := pgtest.Private(t, pgserver.Options{Settings: settings})
	e := &estate{&rig{T: t, url: server.URL("postgres")}, server}
	for _, name := range tenants {
		e.create(name, "", notebook)
	}
	e.open(e.url, byDatabase)
	return e
}

// urlOf is the URL of another database of the same server.
func urlOf(base, database string) string {
	head, query, _ := strings.Cut(base, "?")
	return head[:strings.LastIndex(head, "/")+1] + url.PathEscape(database) + "?" + query
}

func (e *estate) in(database string) *rig { return &rig{T: e.T, url: urlOf(e.url, database)} }

func (e *estate) create(name, options, sql string) {
	e.Helper()
	e.exec("CREATE DATABASE " + pgx.Identifier{name}.Sanitize() + " " + options)
	e.in(name).exec(sql)
}

func (e *estate) rowsIn(url string) map[string][]string {
	e.Helper()
	all := map[string][]string{}
	for _, schema := range pgtest.Strings(e.T, url, "SELECT nspname FROM pg_namespace WHERE nspname !~ '^pg_' AND nspname NOT IN ('information_schema', 'tidemark')") {
		for table, rows := range rowsOf(e.T, url, schema) {
			all[schema+"."+table] = rows
		}
	}
	return all
}

func (e *estate) rows(database string) map[string][]string { return e.rowsIn(urlOf(e.url, database)) }

func (e *estate) at(tenant string) moment {
	return moment{tenant: tenant, rows: e.rows(tenant), time: e.now()}
}

// dumpAll is pg_dump of a whole database, with its own properties, but without what setup installs.
func (e *estate) dumpAll(database string) (statements []string) {
	e.Helper()
	out, err := exec.CommandContext(e.Context(), e.server.Bin("pg_dump"), "--schema-only", "--create", "--no-publications", "-N", "tidemark", urlOf(e.url, database)).CombinedOutput()
	if err != nil {
		e.Fatalf("pg_dump: %v\n%s", err, out)
	}
	for statement := range strings.SplitSeq(dumpNoise.ReplaceAllString(string(out), ""), ";\n") {
		if !strings.Contains(statement, "EVENT TRIGGER tidemark_") {
			statements = append(statements, strings.TrimSpace(statement))
		}
	}
	return statements
}

func (e *estate) bringBack(m moment) string {
	e.Helper()
	e.standbys++
	name := fmt.Sprintf("c_standby%d", e.standbys)
	e.restoreAs(m, restore.Options{Standby: name})
	e.sameRows(e.rows(name), m.rows)
	return name
}

func (e *estate) restoreAs(m moment, opts restore.Options) *restore.Result {
	e.Helper()
	opts.Tenant, opts.Request = m.tenant, plan.Request{At: m.time}
	result, err := restore.Run(e.Context(), e.site, opts)
	e.must(err)
	return result
}

// protected waits until the daemon has a tenant's window open up to now.
func (e *estate) protected(tenant string) {
	e.Helper()
	now := e.now()
	e.eventually("a window of "+tenant, func() bool {
		s := e.status(tenant)
		return len(s.Problems) == 0 && len(s.Windows) > 0 && s.Windows[len(s.Windows)-1].To.String() > now
	})
}

func (e *estate) hasDatabases(want string) {
	e.Helper()
	e.want("SELECT string_agg(datname, ' ' ORDER BY datname) FROM pg_database WHERE NOT datistemplate AND datname <> 'postgres'", want)
}

func (e *estate) hasSlots(want string) {
	e.Helper()
	e.want("SELECT coalesce(string_agg(database, ' ' ORDER BY database), '') FROM pg_replication_slots WHERE NOT temporary", want)
}

func (e *estate) hasProblem(tenant, words string) {
	e.Helper()
	if problems := e.status(tenant).Problems; !strings.Contains(strings.Join(problems, "\n"), words) {
		e.Errorf("the problems of %s are %q, without %q", tenant, problems, words)
	}
}

func connects(ctx context.Context, url string) bool {
	conn, err := pgx.Connect(ctx, url)
	return err == nil && conn.Close(ctx) == nil
}
