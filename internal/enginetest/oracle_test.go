package enginetest

import (
	"maps"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

// moment is what a tenant held at a time.
type moment struct {
	tenant, time string
	rows         map[string][]string
	schema       []string
}

func (r *rig) now() string {
	return r.one(`SELECT to_char(clock_timestamp() AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"')`)
}

func (r *rig) moment(tenant string) moment {
	return moment{tenant: tenant, rows: rowsOf(r.T, r.url, tenant), time: r.now()}
}

// fullMoment has the tenant's dump too.
func (r *rig) fullMoment(tenant string) moment {
	m := r.moment(tenant)
	m.schema = dump(r.T, r.url, tenant)
	return m
}

// rowsOf reads every logged table and filled materialized view of a schema.
func rowsOf(t *testing.T, url, schema string) map[string][]string {
	t.Helper()
	text := `ROW("the row".*)::text`
	url += "&extra_float_digits=3&TimeZone=UTC&DateStyle=ISO&IntervalStyle=postgres&bytea_output=hex"
	if strings.Contains(url, "SQL_ASCII") {
		// Such a database may hold bytes that are not text.
		text = "encode(convert_to(ROW(\"the row\".*)::text, ''SQL_ASCII''), ''hex'')"
	}
	rows := map[string][]string{}
	queries := pgtest.Strings(t, url, `
		SELECT format('SELECT %L UNION ALL (SELECT `+text+` COLLATE "C" FROM ONLY %I.%I "the row" ORDER BY 1)', relname, nspname, relname)
		FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
		WHERE nspname = $1 AND relkind IN ('r', 'm') AND relpersistence = 'p' AND relispopulated`, schema)
	for _, query := range queries {
		lines := pgtest.Strings(t, url, query)
		rows[lines[0]] = lines[1:]
	}
	return rows
}

func (r *rig) sameRows(got, want map[string][]string) {
	r.Helper()
	if g, w := slices.Sorted(maps.Keys(got)), slices.Sorted(maps.Keys(want)); !slices.Equal(g, w) {
		r.Fatalf("got tables %q, want %q", g, w)
	}
	for table := range want {
		r.sameLines("table "+table, got[table], want[table])
	}
}

// sameLines compares as multisets.
func (r *rig) sameLines(what string, got, want []string) {
	r.Helper()
	surplus := map[string]int{}
	for _, line := range got {
		surplus[line]++
	}
	for _, line := range want {
		surplus[line]--
	}
	shown := 0
	for line, n := range surplus {
		if n != 0 && shown < 12 {
			r.Errorf("%s has %+d of: %.600s", what, n, line)
			shown++
		}
	}
	if shown > 0 {
		r.FailNow()
	}
}

var dumpNoise = regexp.MustCompile(`(?m)^(--.*|\\(un)?restrict .*)\n`)

// dump returns the statements of pg_dump --schema-only for one schema.
func dump(t *testing.T, url, schema string) []string {
	t.Helper()
	pattern := `"` + strings.ReplaceAll(schema, `"`, `""`) + `"`
	out, err := exec.CommandContext(t.Context(), pgtest.Server(t).Bin("pg_dump"), "--schema-only", "--no-publications", "-n", pattern, url).CombinedOutput()
	if err != nil {
		t.Fatalf("pg_dump: %v\n%s", err, out)
	}
	var statements []string
	for statement := range strings.SplitSeq(dumpNoise.ReplaceAllString(string(out), ""), ";\n\n") {
		statements = append(statements, strings.TrimSpace(statement))
	}
	return statements
}
