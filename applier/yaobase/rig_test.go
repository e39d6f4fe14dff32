package yaobase

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestMain(m *testing.M) {
	pageRows = 7
	os.Exit(m.Run())
}

// rig is MariaDB behind a stand-in, which checks the grammar of every statement.
type rig struct {
	*testing.T
	maria   *mariaserver.Server
	proxy   *standin.Server
	yaoBase bool
	url     string
}

// eachServer runs a test in both dialects, and on MariaDB with other defaults too.
func eachServer(t *testing.T, test func(*rig)) {
	hostile := []string{"--sql-mode=NO_BACKSLASH_ESCAPES,EMPTY_STRING_IS_NULL", "--default-time-zone=+05:00", "--autocommit=0",
		"--character-set-server=gbk", "--skip-character-set-client-handshake", "--default-storage-engine=MyISAM", "--init-connect=SET sql_select_limit=1"}
	for name, opts := range map[string]mariaserver.Options{"yaobase": {}, "mysql": {}, "ansi": {ANSIQuotes: true}, "odd": {Flags: hostile}} {
		if all := strings.Contains(t.Name(), "Values") || strings.Contains(t.Name(), "Names"); all || name == "yaobase" || name == "mysql" {
			t.Run(name, func(t *testing.T) { test(newRig(t, opts, standin.Options{MySQL: name != "yaobase"})) })
		}
	}
}

func newRig(t *testing.T, server mariaserver.Options, proxy standin.Options) *rig {
	r := &rig{T: t, maria: mariaserver.ForTest(t, server), yaoBase: !proxy.MySQL}
	r.proxy = standin.Start(t, r.maria, proxy)
	r.url = r.proxy.URL()
	return r
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) refused(err error, kind fault.Kind, words string) {
	r.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), words) {
		r.Fatalf("got %v (kind %d), want kind %d with %q", err, fault.KindOf(err), kind, words)
	}
}

func (r *rig) same(what string, got, want any) {
	r.Helper()
	if g, w := fmt.Sprintf("%q", fmt.Sprint(got)), fmt.Sprintf("%q", fmt.Sprint(want)); g != w {
		r.Fatalf("%s:\n got %.2000s\nwant %.2000s", what, g, w)
	}
}

func (r *rig) connect() applier.Server {
	r.Helper()
	s, err := Connect(r.Context(), r.url, "database")
	r.ok(err)
	r.Cleanup(func() { _ = s.Close() })
	return s
}

// silenced stops a server's beats and leaves its locks, as a process does that is killed or frozen.
func silenced(s applier.Server) {
	for _, l := range s.(*server).leases {
		l.stop()
		<-l.stopped
	}
}

func (r *rig) shortSilence() {
	was := silence
	silence = 200 * time.Millisecond
	r.Cleanup(func() { silence = was })
}

func (r *rig) open(s applier.Server, name string, c *schemas.Catalog) applier.Standby {
	r.Helper()
	b, err := s.Open(r.Context(), name, c, 2)
	r.ok(err)
	return b
}

func (r *rig) create(s applier.Server, name string, c *schemas.Catalog) applier.Standby {
	r.Helper()
	r.ok(s.Lock(r.Context(), name))
	r.ok(s.Create(r.Context(), name, "job-"+name, c, false))
	return r.open(s, name, c)
}

func (r *rig) occupant(s applier.Server, name string) applier.Occupant {
	r.Helper()
	o, err := s.Occupant(r.Context(), name)
	r.ok(err)
	return o
}

func (r *rig) sound(b applier.Standby) {
	r.Helper()
	problems, err := b.CheckSchema(r.Context())
	r.ok(err)
	r.same("problems", problems, []string{})
}

func (r *rig) scan(b applier.Standby, table int64) []string {
	r.Helper()
	var out bytes.Buffer
	ranges, err := b.Split(r.Context(), table, 1)
	r.ok(err)
	for _, part := range ranges {
		r.ok(b.Scan(r.Context(), table, part, &out))
	}
	lines := strings.Split(out.String(), "\n")
	return sorted(lines[:len(lines)-1])
}

func (r *rig) sql(query string) [][]string { r.Helper(); return r.maria.Rows(r.T, query) }

func (r *rig) exec(statements string) { r.Helper(); r.maria.Exec(r.T, statements) }

func (r *rig) tablesIn(database string) [][]string {
	return r.sql("SELECT table_name FROM information_schema.tables WHERE table_schema = '" + database + "' ORDER BY 1")
}

// killAfter lets the nth statement that changes something run, and then cuts every
// connection as it is used, as if the process were killed. It reports whether that happened.
func (r *rig) killAfter(n int, command func(applier.Server) error) (killed bool) {
	r.Helper()
	s := r.connect()
	r.proxy.Intercept(func(statement string) standin.Fate {
		verb, _, _ := strings.Cut(statement, " ")
		if killed {
			return standin.CutBefore
		} else if slices.Contains([]string{"COMMIT", "CREATE", "ALTER", "DROP", "GRANT", "REVOKE"}, verb) {
			if n--; n == 0 {
				killed = true
				return standin.CutAfter
			}
		}
		return standin.Pass
	})
	err := command(s)
	_ = s.Close()
	if r.proxy.Intercept(nil); !killed {
		r.ok(err)
	}
	// Waiting out its lock has a test of its own.
	if len(r.tablesIn("tidemark")) == 3 {
		r.exec("DELETE FROM tidemark.standby_locks")
	}
	return killed
}

func sorted(lines []string) []string { return slices.Sorted(slices.Values(lines)) }

func load(ctx context.Context, b applier.Standby, step string, table int64, lines ...string) error {
	return b.Load(ctx, step, table, int64(len(lines)), func(load func(io.Reader) error) error {
		return load(strings.NewReader(strings.Join(append(slices.Clone(lines), ""), "\n")))
	})
}

func at(n int) applier.Checkpoint {
	return applier.Checkpoint{Last: schemas.Mark{Time: schemas.Time(n)}, Transactions: int64(n)}
}

// commit moves the checkpoint from n to the next, with a run for each list of merges.
func commit(ctx context.Context, b applier.Standby, n int, table int64, runs ...[]applier.Merge) error {
	w, err := b.Begin(ctx, at(n))
	if err != nil {
		return err
	}
	defer w.Rollback(ctx)
	for _, merges := range runs {
		if err := w.Write(ctx, &applier.Run{Table: b.Mapping().Tables[table].ID, Merges: merges}); err != nil {
			return err
		}
	}
	return w.Commit(ctx, at(n+1))
}

func set(column int32, text string) schemas.Cell {
	return schemas.Cell{Column: column, Kind: schemas.Bytes, Text: text}
}

func plus(column int32, text string) schemas.Cell {
	return schemas.Cell{Column: column, Kind: schemas.Increment, Text: text}
}

func write(key string, cells ...schemas.Cell) applier.Merge {
	return applier.Merge{Key: key, Write: true, Cells: cells, Size: 64}
}

func field(text string) string {
	return string(row.AppendField(nil, schemas.Value{Data: []byte(text)}))
}

func column(name string, t yaobase.Type) yaobase.Column {
	return yaobase.Column{Name: name, Type: t, Nullable: true}
}

func varchar(name string, size int64) yaobase.Column {
	return yaobase.Column{Name: name, Type: yaobase.Varchar, Size: size, Nullable: true}
}

func decimal(name string, precision, scale uint8) yaobase.Column {
	return yaobase.Column{Name: name, Type: yaobase.Decimal, Precision: precision, Scale: scale, Nullable: true}
}

// tableOf numbers the columns that have no id from 16. The first keys are the key.
func tableOf(id int64, name string, keys int, columns ...yaobase.Column) *yaobase.Table {
	t := &yaobase.Table{ID: id, Database: "acme", Name: name, Kind: yaobase.KindTable, IndexOf: yaobase.None, SchemaVersion: 3, Columns: columns}
	for i := range columns {
		if columns[i].ID == 0 {
			columns[i].ID = int32(16 + i)
		}
		if t.MaxColumnID = columns[i].ID; i < keys {
			t.Key = append(t.Key, columns[i].ID)
		}
	}
	return t
}

func catalogOf(tables ...*yaobase.Table) *schemas.Catalog {
	c := &schemas.Catalog{Engine: yaobase.Engine, Tenant: "acme"}
	for _, t := range tables {
		table, objects := yaobase.Describe(t)
		if c.Objects = append(c.Objects, objects...); table != nil {
			c.Tables = append(c.Tables, *table)
		}
	}
	return c
}

const accountsID = 3001

func accounts() *yaobase.Table {
	return tableOf(accountsID, "accounts", 1, column("id", yaobase.Int), varchar("owner", 64), column("balance", yaobase.Int))
}
