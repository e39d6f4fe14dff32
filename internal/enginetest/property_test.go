package enginetest

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the seed of the first generated history")
	histories = flag.Uint64("histories", 6, "how many histories each property test generates, from consecutive seeds")
)

const (
	transactions = 30
	// origin is what every history starts from. No statement alters anchor, so
	// tenants by column always have a row.
	origin = `CREATE TABLE anchor (org int); INSERT INTO anchor VALUES (1), (2), (3);
		CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE DOMAIN amount AS int; CREATE TYPE pair AS (m mood, n int);
		CREATE FUNCTION half(bigint) RETURNS int LANGUAGE sql IMMUTABLE RETURN $1 / 2;
		CREATE FUNCTION noop() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
		CREATE TABLE keyed (id int PRIMARY KEY, org int, n amount, m mood, doc text);
		INSERT INTO keyed SELECT n, n % 3 + 1, n, 'ok', aid.large(n) FROM generate_series(1, 6) n;
		CREATE TABLE keyless (id int, org int, p pair, doc text);
		INSERT INTO keyless SELECT n / 2, n / 2 % 3 + 1, ('sad', 1)::pair, aid.large(n / 2) FROM generate_series(0, 5) n;
		CREATE TABLE parted (id int NOT NULL, org int, n int) PARTITION BY RANGE (id);
		CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (30); CREATE TABLE high PARTITION OF parted FOR VALUES FROM (30) TO (MAXVALUE);
		INSERT INTO parted SELECT n * 9, n % 3 + 1, n FROM generate_series(1, 6) n`
)

func TestGeneratedHistoriesOfASchema(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		h := newHistory(t, seed, "t_a", `{by: schema, match: "t_*"}`, ownSchemaChanges)
		moments := h.live(3, func() moment { return h.fullMoment("t_a") })
		h.archive()
		h.noGap("t_a")
		h.noGap("t_b")
		h.drill("t_a")
		for _, m := range moments {
			t.Logf("restoring to %s", m.time)
			h.relive(m)
		}
	})
}

func TestGeneratedHistoriesOfSharedTables(t *testing.T) {
	eachSeed(t, func(t *testing.T, seed uint64) {
		h := newHistory(t, seed, "public", "{by: column, column: org}", slices.Repeat(sharedChanges, 5))
		tenants := []string{"1", "2", "3"}
		var others []moment
		moments := h.live(2, func() moment {
			others = append(others, h.share("2"), h.share("3"))
			return h.share("1")
		})
		h.archive()
		for _, tenant := range tenants {
			h.noGap(tenant)
		}
		h.drill(tenants[seed%3])
		for _, m := range append(moments, others...) {
			t.Logf("restoring tenant %s to %s", m.tenant, m.time)
			name, err := h.tryRestore(m, "")
			h.must(err)
			got := rowsOf(t, h.url, name)
			// A table's parent comes along, empty, even if it lacks the column.
			maps.DeleteFunc(got, func(table string, rows []string) bool { _, wanted := m.rows[table]; return !wanted && len(rows) == 0 })
			h.sameRows(got, m.rows)
		}
	})
}

func eachSeed(t *testing.T, test func(t *testing.T, seed uint64)) {
	t.Parallel()
	for seed := *firstSeed; seed < *firstSeed+*histories; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			test(t, seed)
		})
	}
}

// history runs the same statements on a source and on a twin that has never seen Tidemark.
type history struct {
	*rig
	generator    *generator
	source, twin *pgx.Conn
	script       []string
}

func newHistory(t *testing.T, seed uint64, home, tenants string, extra []string) *history {
	start := aids + "; CREATE SCHEMA t_a; CREATE SCHEMA t_b; SET search_path = " + home + ";" + origin
	twin := pgtest.Database(t)
	pgtest.Exec(t, twin, start)
	h := &history{rig: &rig{T: t, url: pgtest.Database(t)}}
	h.exec(start)
	h.source, h.twin = h.connect(h.url, home), h.connect(twin, home)
	role, _ := h.role("")
	templates := slices.Concat(schemaChanges, extra)
	if h.version() >= 18 {
		if templates = append(templates, laterChanges...); home != "public" {
			templates = append(templates, virtualColumns...)
		}
	}
	// A history that keeps to a few kinds of change piles them on one another.
	random := rand.New(rand.NewPCG(seed, 0))
	if seed%3 != 0 {
		templates = slices.DeleteFunc(templates, func(string) bool { return random.IntN(4) > 0 })
	}
	templates = append(templates, slices.Repeat(rowChanges, 1+len(templates)/len(rowChanges)/2)...)
	h.generator = &generator{t: t, random: random, conn: h.twin, templates: templates, constants: map[string]string{"home": home, "role": role}}
	t.Cleanup(func() {
		if t.Failed() {
			test, _, _ := strings.Cut(t.Name(), "/")
			t.Logf("to repeat: go test ./internal/enginetest -run %s -seed %d -histories 1\n%s", test, seed, strings.Join(h.script, "\n"))
		}
	})
	// Every other history has a past, which only its baseline can tell.
	for range seed % 2 * transactions / 3 {
		h.transaction()
	}
	h.script = append(h.script, "-- setup")
	h.open(h.url, tenants)
	h.setup()
	h.archive()
	return h
}

func (h *history) connect(url, home string) *pgx.Conn {
	conn, err := pgx.Connect(h.Context(), url)
	h.must(err)
	h.Cleanup(func() { h.must(conn.Close(context.Background())) })
	_, err = conn.Exec(h.Context(), "SET search_path = "+home+"; SELECT setseed(0)")
	h.must(err)
	return conn
}

// live runs the history, and returns what take saw after n of its transactions,
// the last among them.
func (h *history) live(n int, take func() moment) (moments []moment) {
	random := h.generator.random
	chosen := append(random.Perm(transactions - 1)[:n-1], transactions-1)
	for i := range transactions {
		h.transaction()
		if slices.Contains(chosen, i) {
			h.refresh()
			moments = append(moments, take())
			h.script = append(h.script, "-- "+moments[len(moments)-1].time)
		}
	}
	return moments
}

func (h *history) transaction() {
	random := h.generator.random
	h.both("BEGIN")
	h.statements(1+random.IntN(10), 0)
	h.both([]string{"ROLLBACK", "COMMIT"}[min(1, random.IntN(12))])
}

func (h *history) statements(n, depth int) {
	random := h.generator.random
	for range n {
		if depth == 2 || random.IntN(10) > 0 {
			h.try(h.generator.next())
			continue
		}
		h.both("SAVEPOINT s")
		h.statements(1+random.IntN(3), depth+1)
		h.both([]string{"RELEASE s", "ROLLBACK TO s; RELEASE s"}[random.IntN(2)])
	}
}

// unpublishable finds a table that closes its tenant's window by design.
const unpublishable = `SELECT EXISTS (SELECT FROM pg_attribute v JOIN pg_class c ON c.oid = v.attrelid WHERE v.attgenerated = 'v' AND c.relkind = 'r' AND NOT EXISTS (
	SELECT FROM pg_index i WHERE indrelid = c.oid AND indisprimary AND indimmediate AND NOT indisexclusion AND c.relreplident = 'd'
		AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY (indkey) AND attgenerated <> '')))`

// try runs a statement on the source if the twin takes it. One that the twin
// rejects must fail on the source too, and is rolled back.
func (h *history) try(sql string) {
	_, err := h.twin.Exec(h.Context(), "SAVEPOINT attempt; "+sql)
	if err == nil {
		var closes bool
		h.must(h.twin.QueryRow(h.Context(), unpublishable).Scan(&closes))
		end := "RELEASE attempt"
		if closes {
			end = "ROLLBACK TO attempt; RELEASE attempt"
			sql = "SAVEPOINT attempt; " + sql + "; " + end
		}
		_, err = h.twin.Exec(h.Context(), end)
		h.must(err)
		h.script = append(h.script, sql+";")
		if _, err := h.source.Exec(h.Context(), sql); err != nil {
			h.Fatalf("this fails only with Tidemark: %s\n%v", sql, err)
		}
		return
	}
	if rejection, ok := errors.AsType[*pgconn.PgError](err); !ok {
		h.Fatalf("%v\nin: %s", err, sql)
	} else if rejection.Position > 0 && strings.HasPrefix(rejection.Message, "syntax error") {
		h.Fatalf("the generator made nonsense: %v\nin: %s", err, sql)
	}
	// An identity index holds its columns to NOT NULL, and the full identity that may have replaced it does not.
	if _, sourceErr := h.source.Exec(h.Context(), "SAVEPOINT attempt; "+sql); sourceErr == nil && !strings.Contains(err.Error(), "index used as replica identity") {
		h.Fatalf("this fails only without Tidemark: %s\n%v", sql, err)
	}
	h.quietly("ROLLBACK TO attempt; RELEASE attempt")
}

// refresh brings materialized views up to date, as a restore does. They are left
// empty while they could read an unlogged table, whose rows a restore lacks.
func (h *history) refresh() {
	for _, sql := range pgtest.Strings(h.T, h.url, `SELECT concat('REFRESH MATERIALIZED VIEW ', oid::regclass,
		(SELECT ' WITH NO DATA' FROM pg_class WHERE relkind = 'r' AND relpersistence = 'u' LIMIT 1)) FROM pg_class
		WHERE relkind = 'm' AND relname <> 'secret' ORDER BY 1`) {
		h.both(sql)
	}
}

func (h *history) both(sql string) {
	h.script = append(h.script, sql+";")
	h.quietly(sql)
}

func (h *history) quietly(sql string) {
	for _, conn := range []*pgx.Conn{h.twin, h.source} {
		if _, err := conn.Exec(h.Context(), sql); err != nil {
			h.Fatalf("%v\nin: %s", err, sql)
		}
	}
}
