package pgtest

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
)

func TestMain(m *testing.M) { Main(m) }

func TestExecAndStrings(t *testing.T) {
	url := Database(t)
	Exec(t, url, `CREATE TABLE t (id int, v text); INSERT INTO t VALUES (1, 'é'), (2, NULL)`)
	Exec(t, url, `INSERT INTO t VALUES ($1, $2)`, 3, "")
	want(t, Strings(t, url, `SELECT v, id FROM t ORDER BY id`), "é", "NULL", "")
	want(t, Strings(t, url, `SELECT ARRAY[id] FROM t WHERE id > $1`, 2), "{3}")
	want(t, Strings(t, url, `SELECT true`), "t")
	want(t, Strings(t, Database(t), `SELECT relname FROM pg_class WHERE relname = 't'`))
}

func TestCleanupDropsSlotsInUse(t *testing.T) {
	admin := Server(t).URL("postgres")
	t.Run("user", func(sub *testing.T) {
		url := Database(sub)
		Exec(sub, url, `SELECT pg_create_logical_replication_slot(s, 'pgoutput') FROM unnest('{idle,busy}'::text[]) s`)
		conn, err := pgconn.Connect(sub.Context(), url+"&replication=database")
		if err != nil {
			sub.Fatal(err)
		}
		t.Cleanup(func() {
			if err := conn.Close(context.Background()); err != nil {
				t.Error(err)
			}
		})
		err = pglogrepl.StartReplication(sub.Context(), conn, "busy", 0, pglogrepl.StartReplicationOptions{
			PluginArgs: []string{"proto_version '1'", "publication_names 'p'"},
		})
		if err != nil {
			sub.Fatal(err)
		}
		want(sub, Strings(sub, admin, `SELECT slot_name FROM pg_replication_slots WHERE active`), "busy")
	})
	want(t, Strings(t, admin, `SELECT slot_name FROM pg_replication_slots`))
	want(t, Strings(t, admin, `SELECT datname FROM pg_database WHERE datname LIKE 'test%'`))
}

type outcome struct {
	testing.TB
	got []string
}

func (o *outcome) Skip(...any)  { o.got = append(o.got, "skip") }
func (o *outcome) Fatal(...any) { o.got = append(o.got, "fail") }

func TestOnlyAMissingServerOutsideCISkips(t *testing.T) {
	for _, c := range []struct {
		ci   string
		err  error
		want string
	}{
		{"", pgserver.ErrNotInstalled, "skip"},
		{"true", pgserver.ErrNotInstalled, "fail"},
		{"", errors.New("initdb failed"), "fail"},
	} {
		t.Setenv("CI", c.ci)
		o := &outcome{TB: t}
		checkStart(o, c.err)
		want(t, o.got, c.want)
	}
}

func want(t *testing.T, got []string, values ...string) {
	t.Helper()
	if !slices.Equal(got, values) {
		t.Errorf("got %q, want %q", got, values)
	}
}
