package enginetest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

// awkward holds values whose text depends on settings, or needs escaping.
var awkward = [][]string{
	{"text", `E'tab\there\nline\r\\N \\U \\R1 \\.'`, `''`, `'\N'`, `'日本語 🙂'`, `E'\b\f\013'`},
	{"bytea", `'\x00ff5c0a'`, `''`},
	{"float8", `0.1::float8 + 0.2`, `'-0'`, `'NaN'`, `'-Infinity'`, `4.9e-324`},
	{"float4", `1.17549435e-38`, `16777217`},
	{"numeric", `1.0`, `1.00`, `'NaN'`, `1e-100`},
	{"money", `1234.56`, `-0.01`},
	{"timestamptz", `'1901-02-03 04:05:06.789 Asia/Kolkata'`, `'infinity'`, `'0044-03-15 BC'`},
	{"date", `'2001-02-03'`},
	{"timetz", `'23:59:59.999999+14'`},
	{"interval", `'-1 year +2 mons -3 days +04:05:06'`, `'24 hours'`, `'1 day'`},
	{"json", `'{"a":  1, "a": "\u00e9"}'`, `'null'`},
	{"jsonb", `'{"k": [1.10, "\n"]}'`},
	{"xml", `'text <a b="c"/>'`},
	{"point", `'(1.5,0.1)'`},
	{"text[]", `'{NULL,"NULL","a\"b",""}'`, `'[0:1][2:2]={{a},{b}}'`},
	{"char(4)", `'a'`},
	{"bit(3)", `B'101'`},
	{"varbit", `B''`},
	{"boolean", `true`},
	{"inet", `'10.0.0.1'`, `'10.0.0.1/8'`},
	{"tsvector", `'a:1 b:2'`},
	{"tstzrange", `'[2020-01-01,)'`, `'empty'`},
	{`"char"`, `'x'`},
}

func TestValuesAreExactWhateverTheSettings(t *testing.T) {
	var create, fill, change strings.Builder
	hasXML := pgtest.Strings(t, pgtest.Server(t).URL("postgres"), "SELECT setting LIKE '%libxml%' FROM pg_config WHERE name = 'CONFIGURE'")[0] == "t"
	for i, kind := range awkward {
		if kind[0] == "xml" && !hasXML {
			continue
		}
		fmt.Fprintf(&create, "CREATE TABLE t_a.keyed%[1]d (id serial PRIMARY KEY, v %[2]s, n int); CREATE TABLE t_a.keyless%[1]d (v %[2]s, n int);", i, kind[0])
		for _, table := range []string{"keyed", "keyless"} {
			for _, value := range append(kind[1:], "NULL") {
				fmt.Fprintf(&fill, "INSERT INTO t_a.%s%d (v, n) VALUES (%s, 1), (%[3]s, 1), (%[3]s, 2);", table, i, value)
			}
			fmt.Fprintf(&change, "DELETE FROM t_a.%s%d WHERE (ctid::text::point)[1]::int %% 3 = 1; UPDATE t_a.%[1]s%[2]d SET n = 3 WHERE n = 2;", table, i)
		}
	}
	r := newRig(t, "CREATE SCHEMA t_a;"+create.String()+fill.String()+`DO $$ DECLARE s text; BEGIN
		FOREACH s IN ARRAY ARRAY['DateStyle = ''SQL, DMY''', 'IntervalStyle = sql_standard', 'TimeZone = ''Pacific/Chatham''', 'extra_float_digits = -5',
			'bytea_output = escape', 'backslash_quote = off', 'default_transaction_isolation = serializable'] LOOP
			EXECUTE format('ALTER DATABASE %I SET %s', current_database(), s);
		END LOOP; END $$`)
	r.exec(change.String(), fill.String())
	m := r.moment("t_a")
	r.archive()
	r.restore(m)

	var texts []string
	for _, e := range r.export(m) {
		if v := e.Row["v"]; e.Table == "keyless0" && v != nil {
			texts = append(texts, *v)
		}
	}
	r.sameLines("the export", texts, pgtest.Strings(t, r.url, "SELECT v FROM t_a.keyless0 WHERE v IS NOT NULL"))
}

const big = "(SELECT string_agg(md5(n || '/' || m), '') FROM generate_series(1, 300) m)"

func TestLargeValuesThatTheLogLeavesOut(t *testing.T) {
	r := newRig(t, `CREATE SCHEMA t_a;
		CREATE TABLE t_a.docs (id int PRIMARY KEY, n int, body text, more text);
		INSERT INTO t_a.docs SELECT n, n, `+big+`, `+big+` FROM generate_series(1, 20) n;
		CREATE TABLE t_a.whole (LIKE t_a.docs); INSERT INTO t_a.whole TABLE t_a.docs;
		CREATE TABLE t_a.long_keys (k text PRIMARY KEY, n int); ALTER TABLE t_a.long_keys ALTER k SET STORAGE EXTERNAL;
		INSERT INTO t_a.long_keys SELECT repeat(n::text, 2200), n FROM generate_series(1, 3) n`)
	r.exec("UPDATE t_a.docs SET n = -n; UPDATE t_a.whole SET n = -n; UPDATE t_a.long_keys SET n = -n",
		"UPDATE t_a.docs SET id = 0 WHERE id = 1; UPDATE t_a.docs SET id = 1 WHERE id = 2; UPDATE t_a.docs SET id = 2 WHERE id = 0",
		"UPDATE t_a.docs SET body = NULL WHERE id = 3; UPDATE t_a.docs SET more = 'short', id = 30 WHERE id IN (3)",
		"DELETE FROM t_a.docs WHERE id = 4; UPDATE t_a.docs SET id = 4 WHERE id = 5; INSERT INTO t_a.docs VALUES (5)",
		// This one is more than the bus takes in a message.
		"INSERT INTO t_a.docs SELECT 99, 0, string_agg(md5(n::text), '') FROM generate_series(1, 150000) n",
		"UPDATE t_a.docs SET id = 98 WHERE id = 99")
	m := r.moment("t_a")
	r.archive()
	r.restore(m)
}

func TestOtherEncodings(t *testing.T) {
	for encoding, value := range map[string]string{"LATIN1": `E'caf\xe9'`, "SQL_ASCII": `E'\xff\xfe'`} {
		t.Run(encoding, func(t *testing.T) {
			t.Parallel()
			url := pgtest.Private(t, pgserver.Options{Encoding: encoding}).URL("postgres") + "&client_encoding=" + encoding
			r := rigOn(t, url, "CREATE SCHEMA t_a; CREATE TABLE t_a.words (w text PRIMARY KEY, n int); INSERT INTO t_a.words VALUES ("+value+")")
			r.exec("UPDATE t_a.words SET n = 1; INSERT INTO t_a.words VALUES (" + value + " || 'x')")
			m := r.moment("t_a")
			r.archive()
			r.restore(m)
		})
	}
}
