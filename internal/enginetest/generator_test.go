package enginetest

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// generator makes statements by filling the holes of templates. It looks names up
// in a database that runs each statement as it is made, so most of them fit.
type generator struct {
	t         *testing.T
	random    *rand.Rand
	conn      *pgx.Conn
	templates []string
	constants map[string]string
	names     int
}

// A hole is filled alike throughout a statement. A digit makes it another hole.
var hole = regexp.MustCompile(`<([a-z]+)\d?>`)

func (g *generator) next() string {
	for {
		if sql, ok := g.fill(g.templates[g.random.IntN(len(g.templates))], map[string]string{}); ok {
			return sql
		}
	}
}

// fill reports false if there is nothing for some hole.
func (g *generator) fill(template string, filled map[string]string) (sql string, ok bool) {
	ok = true
	sql = hole.ReplaceAllStringFunc(template, func(name string) string {
		if _, done := filled[name]; !done && ok {
			filled[name], ok = g.choose(hole.FindStringSubmatch(name)[1], filled)
		}
		return filled[name]
	})
	return sql, ok
}

func (g *generator) choose(kind string, filled map[string]string) (string, bool) {
	switch {
	case g.constants[kind] != "":
		return g.constants[kind], true
	case kind == "new":
		g.names++
		return fmt.Sprintf([]string{"x%d", "x%d", `"X %d"`}[g.random.IntN(3)], g.names), true
	case kind == "n":
		return strconv.Itoa(g.random.IntN(100)), true
	case choices[kind] != nil:
		return g.fill(choices[kind][g.random.IntN(len(choices[kind]))], filled)
	case lookups[kind] == "":
		g.t.Fatalf("no hole is named %s", kind)
	}
	// Each lookup draws its own number, so that two rows of one statement differ.
	query, ok := g.fill(strings.ReplaceAll(lookups[kind], "$draw", strconv.Itoa(g.random.IntN(1e6))), filled)
	if !ok {
		return "", false
	}
	var found []string
	err := g.conn.QueryRow(g.t.Context(), "SELECT ARRAY(SELECT x::text FROM ("+query+") q (x) WHERE x IS NOT NULL ORDER BY 1)", pgx.QueryExecModeExec).Scan(&found)
	if err != nil {
		g.t.Fatalf("%v\nin: %s", err, query)
	}
	if len(found) == 0 {
		return "", false
	}
	return found[g.random.IntN(len(found))], true
}

// aids are functions outside every tenant. literal gives a value for any column.
const aids = `CREATE SCHEMA aid; CREATE EXTENSION btree_gist SCHEMA aid;
	CREATE TABLE aid.numbers (n int PRIMARY KEY); INSERT INTO aid.numbers SELECT generate_series(0, 99);
	CREATE FUNCTION aid.large(n int) RETURNS text LANGUAGE sql IMMUTABLE RETURN (SELECT string_agg(md5(n || '/' || m), '') FROM generate_series(1, 75) m);
	CREATE FUNCTION aid.sample(type oid, n int) RETURNS text LANGUAGE plpgsql AS $$
	DECLARE t pg_type := (SELECT y FROM pg_type y WHERE oid = type);
	BEGIN RETURN CASE
		WHEN t.typtype = 'd' THEN aid.sample(t.typbasetype, n)
		WHEN t.typtype = 'e' THEN (SELECT enumlabel::text FROM pg_enum WHERE enumtypid = type ORDER BY md5(enumlabel || n) LIMIT 1)
		WHEN t.typtype = 'c' THEN (SELECT concat('(', string_agg(coalesce(to_json(aid.sample(atttypid, n))::text, ''), ',' ORDER BY attnum), ')')
			FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND NOT attisdropped)
		WHEN t.typtype = 'r' THEN format('[%s,%s)', n % 100, n % 100 + 2)
		WHEN t.typcategory = 'A' THEN ARRAY[aid.sample(t.typelem, n), NULL]::text
		WHEN t.typcategory = 'D' THEN (date '2020-01-01' + n % 100)::text || ' 01:02:03.456'
		WHEN t.typcategory = 'B' THEN (n % 2)::text
		WHEN t.typname IN ('numeric', 'float8') THEN n % 100 || '.50'
		WHEN t.typname = 'point' THEN format('(%s,0.1)', n % 100)
		WHEN t.typcategory = 'S' AND n % 5 = 0 THEN (ARRAY['', 'a "b", (c)', 'é\N', 'it''s '])[n / 5 % 4 + 1]
		ELSE (n % 100)::text END;
	END $$;
	CREATE FUNCTION aid.literal(a pg_attribute, draw int) RETURNS text LANGUAGE sql RETURN (SELECT CASE
		WHEN a.attgenerated <> '' OR (a.atthasdef OR a.attidentity <> '') AND n % 3 = 0 THEN 'DEFAULT'
		WHEN n % 11 = 0 AND NOT a.attnotnull THEN 'NULL'
		WHEN a.attname = 'org' THEN quote_literal(n % 3 + 1)
		WHEN a.atttypid = 'text'::regtype AND n % 4 = 1 THEN format('aid.large(%s)', n % 100)
		ELSE quote_nullable(aid.sample(a.atttypid, n)) END FROM abs(hashtext(a.attname || draw) / 2) n)`

const (
	relations = "SELECT oid::regclass FROM pg_class WHERE relnamespace = '<home>'::regnamespace AND relname <> 'anchor' AND "
	types     = "SELECT oid::regtype FROM pg_type WHERE typnamespace = '<home>'::regnamespace AND "
	functions = "SELECT oid::regproc FROM pg_proc WHERE pronamespace = '<home>'::regnamespace AND "
	columns   = " FROM pg_attribute a WHERE attrelid = '<table>'::regclass AND attnum > 0 AND NOT attisdropped"
)

// lookups are the holes that a query fills.
var lookups = map[string]string{
	"table":      relations + "relkind IN ('r', 'p')",
	"parent":     relations + "relkind = 'p'",
	"whole":      relations + "oid = '<table>'::regclass AND relkind = 'r' AND NOT relispartition",
	"unlogged":   relations + "relkind = 'r' AND relpersistence = 'u'",
	"view":       relations + "relkind = 'v'",
	"matview":    relations + "relkind = 'm'",
	"sequence":   relations + "relkind = 'S'",
	"partition":  "SELECT inhrelid::regclass FROM pg_inherits WHERE inhparent = '<parent>'::regclass",
	"ancestor":   "SELECT inhparent::regclass FROM pg_inherits WHERE inhrelid = '<table>'::regclass",
	"index":      "SELECT indexrelid::regclass FROM pg_index WHERE indrelid = '<table>'::regclass",
	"constraint": "SELECT quote_ident(conname) FROM pg_constraint WHERE conrelid = '<table>'::regclass",
	"key":        "SELECT quote_ident(conname) FROM pg_constraint WHERE conrelid = '<table>'::regclass AND contype = 'p'",
	"trigger":    "SELECT quote_ident(tgname) FROM pg_trigger WHERE tgrelid = '<table>'::regclass AND NOT tgisinternal",
	"policy":     "SELECT quote_ident(polname) FROM pg_policy WHERE polrelid = '<table>'::regclass",
	"column":     "SELECT quote_ident(attname)" + columns,
	"int":        "SELECT quote_ident(attname)" + columns + " AND atttypid IN ('int4'::regtype, 'int8'::regtype)",
	"generated":  "SELECT quote_ident(attname)" + columns + " AND attgenerated <> ''",
	"identity":   "SELECT quote_ident(attname)" + columns + " AND attidentity <> ''",
	"row":        "SELECT '(' || string_agg(aid.literal(a, $draw), ', ' ORDER BY attnum) || ')'" + columns,
	"assignment": "SELECT quote_ident(attname) || ' = ' || aid.literal(a, $draw)" + columns,
	"value":      "SELECT quote_nullable(aid.sample(atttypid, $draw))" + columns + " AND quote_ident(attname) = '<column>'",
	"sample":     "SELECT quote_nullable(aid.sample('<type>'::regtype, $draw))",
	"enum":       types + "typtype = 'e'",
	"domain":     types + "typtype = 'd'",
	"composite":  types + "typrelid IN (SELECT oid FROM pg_class WHERE relkind = 'c')",
	"label":      "SELECT quote_literal(enumlabel) FROM pg_enum WHERE enumtypid = '<enum>'::regtype",
	"check":      "SELECT quote_ident(conname) FROM pg_constraint WHERE contypid = '<domain>'::regtype",
	"attribute":  "SELECT quote_ident(attname) FROM pg_attribute WHERE attrelid = '<composite>'::regclass AND NOT attisdropped",
	// Dropping an attribute can leave a unique index with equal keys, which nothing can restore.
	"spare": `SELECT '<attribute>' WHERE NOT EXISTS (
		SELECT FROM pg_index i JOIN pg_opclass c ON c.oid = ANY (i.indclass) WHERE i.indisunique AND c.opcname IN ('record_ops', 'array_ops'))`,
	"function": functions + "prorettype = 'int4'::regtype",
	"handler":  functions + "prorettype = 'trigger'::regtype",
}

// choices are the holes that one of some texts fills.
var choices = map[string][]string{
	"type": {"int", "int", "bigint", "text", "text", "varchar(20)", "numeric", "numeric(8,1)", "float8", "boolean", "timestamp", "timestamptz(1)", "jsonb", "json",
		"point", "bytea", "char(12)", "text[]", "<enum>", "<enum>", "<enum>[]", "<domain>", "<domain>", "<composite>", "<composite>[]"},
	"id": {"id int", "id int", "id int PRIMARY KEY", "id int PRIMARY KEY", "id serial PRIMARY KEY", "id int PRIMARY KEY DEFERRABLE", "id int NOT NULL UNIQUE",
		"id int GENERATED <when> AS IDENTITY PRIMARY KEY", "id text PRIMARY KEY"},
	"when":   {"ALWAYS", "BY DEFAULT"},
	"few":    {"1", "1", "2", "3", "6"},
	"skip":   {"0", "0", "1", "2", "4"},
	"tenant": {"1", "2", "3", "NULL"},
	// Rows are picked by content, which is the same in two databases where their places are not.
	"some":      {"(tableoid, ctid) IN (SELECT tableoid, ctid FROM <table> r ORDER BY ROW(r.*)::text LIMIT <few> OFFSET <skip>)"},
	"insert":    {"INSERT INTO <table> OVERRIDING SYSTEM VALUE VALUES <row1>, <row2>, <row3>"},
	"valid":     {"", "", "NOT VALID"},
	"cascade":   {"", "CASCADE", "CASCADE"},
	"action":    {"", "ON DELETE CASCADE ON UPDATE CASCADE", "ON DELETE SET NULL", "DEFERRABLE"},
	"grantee":   {"PUBLIC", "<role>"},
	"privilege": {"SELECT", "ALL", "UPDATE (<column>)", "INSERT, DELETE"},
	"remark":    {"'it''s <n>'", "'<home>.x1'", "NULL"},
	"bound":     {"DEFAULT", "FOR VALUES FROM (0) TO (30)", "FOR VALUES FROM (30) TO (60)", "FOR VALUES FROM (60) TO (MAXVALUE)"},
	"granted":   {"<table>", "<view>", "SEQUENCE <sequence>", "TYPE <enum>", "TYPE <composite>", "DOMAIN <domain>", "FUNCTION <function>", "SCHEMA <home>"},
	"object": {"TABLE <table>", "TABLE <table>", "VIEW <view>", "SEQUENCE <sequence>", "TYPE <enum>", "TYPE <composite>", "DOMAIN <domain>",
		"FUNCTION <function>", "FUNCTION <handler>"},
}

var rowChanges = []string{
	"<insert>",
	"<insert> ON CONFLICT DO NOTHING",
	"INSERT INTO <table> OVERRIDING SYSTEM VALUE VALUES <row>",
	"INSERT INTO <table> OVERRIDING SYSTEM VALUE VALUES <row>, <row>",
	"UPDATE <table> SET <assignment> WHERE <some>",
	"UPDATE <table> SET <assignment> WHERE <some>",
	"UPDATE <table> SET <assignment>",
	"UPDATE <table> SET <int> = <int> + 100 WHERE <some>",
	"DELETE FROM <table> WHERE <some>",
}

var schemaChanges = []string{
	// Tables.
	"CREATE TABLE <new> (<id>, org int, <new1> <type1>, <new2> <type2>); INSERT INTO <new> (id, org) OVERRIDING SYSTEM VALUE VALUES ('1', 1), ('2', 2)",
	"CREATE TABLE <new> AS TABLE <table>",
	"CREATE TABLE <new> (LIKE <table> INCLUDING ALL)",
	"CREATE TABLE <new> (<new1> <type>) INHERITS (<table>)",
	"ALTER TABLE <table> NO INHERIT <ancestor>",
	"TRUNCATE <table> <cascade>; <insert>",
	"TRUNCATE <table> RESTART IDENTITY",
	"ALTER TABLE <table> SET UNLOGGED",
	"ALTER TABLE <unlogged> SET LOGGED",
	"ALTER TABLE <table> SET (fillfactor = 70)",
	"ALTER TABLE <whole> SET SCHEMA t_b; UPDATE t_b.<whole> SET <assignment>; ALTER TABLE t_b.<whole> SET SCHEMA <home>",
	"CREATE TABLE t_b.<new> (<id>, org int); INSERT INTO t_b.<new> OVERRIDING SYSTEM VALUE VALUES ('<n>', 1); ALTER TABLE t_b.<new> SET SCHEMA <home>",
	"ALTER TABLE <table> CLUSTER ON <index>; CLUSTER <table>",
	"DROP <object> <cascade>",
	"ALTER <object> RENAME TO <new>",
	"ALTER <object> RENAME TO <new>",
	// Columns.
	"ALTER TABLE <table> ADD <new> <type>",
	"ALTER TABLE <table> ADD <new> <type> DEFAULT <sample>",
	"ALTER TABLE <table> ADD <new> <type> NOT NULL DEFAULT <sample>",
	"ALTER TABLE <table> ADD <new> timestamptz DEFAULT now()",
	"ALTER TABLE <table> ADD <new> float8 DEFAULT random()",
	"ALTER TABLE <table> DROP <column> <cascade>",
	"ALTER TABLE <table> DROP <column> CASCADE, ADD <column> <type> DEFAULT <sample>",
	"ALTER TABLE <table> RENAME <column> TO <new>",
	"ALTER TABLE <table> RENAME <column1> TO swap; ALTER TABLE <table> RENAME <column2> TO <column1>; ALTER TABLE <table> RENAME swap TO <column2>",
	"ALTER TABLE <table> ALTER <column> TYPE <type>",
	"ALTER TABLE <table> ALTER <column> TYPE text",
	"ALTER TABLE <table> ALTER <column> TYPE <type> USING <sample>",
	"ALTER TABLE <table> ALTER <int> TYPE bigint USING <int> + 1",
	"ALTER TABLE <table> ALTER <column> SET DEFAULT <value>",
	"ALTER TABLE <table> ALTER <column> DROP DEFAULT",
	"ALTER TABLE <table> ALTER <column> SET NOT NULL",
	"ALTER TABLE <table> ALTER <column> DROP NOT NULL",
	"ALTER TABLE <table> ALTER <column> SET STORAGE EXTERNAL",
	"ALTER TABLE <table> ADD <new> bigint GENERATED ALWAYS AS (<int> * 2) STORED",
	"ALTER TABLE <table> ALTER <generated> DROP EXPRESSION",
	"ALTER TABLE <table> ADD <new> int GENERATED <when> AS IDENTITY",
	"ALTER TABLE <table> ALTER <int> ADD GENERATED <when> AS IDENTITY (START 200)",
	"ALTER TABLE <table> ALTER <identity> SET GENERATED <when> SET INCREMENT 2",
	"ALTER TABLE <table> ALTER <identity> DROP IDENTITY",
	// Keys, indexes and constraints.
	"ALTER TABLE <table> ADD PRIMARY KEY (<column>)",
	"ALTER TABLE <table> ADD PRIMARY KEY (<column1>, <column2>)",
	"ALTER TABLE <table> DROP CONSTRAINT <key> CASCADE",
	"ALTER TABLE <table> DROP CONSTRAINT <key> CASCADE, ADD PRIMARY KEY (<column>)",
	"ALTER TABLE <table> ADD UNIQUE (<column>) DEFERRABLE",
	"ALTER TABLE <table> ADD EXCLUDE (<int> WITH =)",
	"ALTER TABLE <table> ALTER <int> SET NOT NULL; CREATE UNIQUE INDEX <new> ON <table> (<int>); ALTER TABLE <table> REPLICA IDENTITY USING INDEX <new>",
	"ALTER TABLE <table> REPLICA IDENTITY FULL",
	"ALTER TABLE <table> REPLICA IDENTITY DEFAULT",
	"ALTER TABLE <table> REPLICA IDENTITY NOTHING",
	"ALTER TABLE <table> ADD CHECK (<int> <> <n>) <valid>",
	"ALTER TABLE <table> ADD CHECK (<column>::text <> <value>) <valid>",
	"ALTER TABLE <table> ADD FOREIGN KEY (<int>) REFERENCES <table1> <action> <valid>",
	"ALTER TABLE <table> ADD <new> int REFERENCES <table1> <action>",
	"ALTER TABLE <table> ADD FOREIGN KEY (<int>) REFERENCES aid.numbers <valid>",
	"ALTER TABLE <table> VALIDATE CONSTRAINT <constraint>",
	"ALTER TABLE <table> RENAME CONSTRAINT <constraint> TO <new>",
	"ALTER TABLE <table> DROP CONSTRAINT <constraint> <cascade>",
	"CREATE INDEX ON <table> (<column>)",
	"CREATE INDEX ON <table> (<function>(<int>)) WHERE <column> IS NOT NULL",
	"ALTER INDEX <index> RENAME TO <new>",
	"DROP INDEX <index>",
	// Partitions.
	"CREATE TABLE <new> (<id>, org int, <new1> <type>) PARTITION BY RANGE (id); CREATE TABLE <new2> PARTITION OF <new> <bound>",
	"CREATE TABLE <new> PARTITION OF <parent> <bound>",
	"CREATE TABLE <new> PARTITION OF <parent> <bound> PARTITION BY RANGE (id); CREATE TABLE <new1> PARTITION OF <new> DEFAULT",
	"ALTER TABLE <parent> DETACH PARTITION <partition>",
	"ALTER TABLE <parent> DETACH PARTITION <partition>; ALTER TABLE <parent> ATTACH PARTITION <partition> DEFAULT",
	"ALTER TABLE <parent> ATTACH PARTITION <table> <bound>",
	"CREATE TABLE <new> (LIKE <parent> INCLUDING CONSTRAINTS INCLUDING GENERATED); INSERT INTO <new> (id, org) VALUES ('<n>', 1); ALTER TABLE <parent> ATTACH PARTITION <new> <bound>",
	// Types.
	"CREATE TYPE <new> AS ENUM ('a', 'b c')",
	"ALTER TYPE <enum> ADD VALUE 'v<n>' BEFORE <label>",
	"ALTER TYPE <enum> RENAME VALUE <label> TO 'r<n>'",
	"CREATE DOMAIN <new> AS <type> DEFAULT <sample>",
	"ALTER DOMAIN <domain> ADD CHECK (VALUE::text <> '<n>') <valid>",
	"ALTER DOMAIN <domain> DROP CONSTRAINT <check>",
	"ALTER DOMAIN <domain> SET NOT NULL",
	"ALTER DOMAIN <domain> DROP NOT NULL",
	"CREATE TYPE <new> AS (a int, b <type>)",
	"ALTER TYPE <composite> ADD ATTRIBUTE <new> <type>",
	"ALTER TYPE <composite> DROP ATTRIBUTE <spare>",
	"ALTER TYPE <composite> RENAME ATTRIBUTE <attribute> TO <new>",
	// Sequences.
	"CREATE SEQUENCE <new> START 1<n>",
	"ALTER TABLE <table> ADD <new> serial",
	"ALTER TABLE <table> ALTER <int> SET DEFAULT nextval('<sequence>')",
	"ALTER SEQUENCE <sequence> OWNED BY <table>.<int>",
	"ALTER SEQUENCE <sequence> OWNED BY NONE",
	"ALTER SEQUENCE <sequence> INCREMENT <few> RESTART 3<n>",
	// Views, functions, triggers and policies.
	"CREATE VIEW <new> AS SELECT * FROM <table> WHERE <column> IS NOT NULL",
	"CREATE VIEW <new> AS SELECT <function>(<int>) AS f FROM <table>",
	"CREATE VIEW <new> WITH (security_barrier) AS TABLE <view>",
	"CREATE FUNCTION <new>(bigint) RETURNS int LANGUAGE sql IMMUTABLE RETURN $1 % 1<n>",
	"CREATE OR REPLACE FUNCTION <handler>() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM <n>; RETURN NULL; END'",
	"ALTER FUNCTION <function> COST 1<n>",
	"CREATE FUNCTION <new>() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO <home>.anchor VALUES (1); RETURN NULL; END'",
	"CREATE TRIGGER <new> AFTER INSERT OR UPDATE OF <column> ON <table> FOR EACH ROW EXECUTE FUNCTION <handler>()",
	"ALTER TABLE <table> DISABLE TRIGGER <trigger>",
	"ALTER TRIGGER <trigger> ON <table> RENAME TO <new>",
	"DROP TRIGGER <trigger> ON <table>",
	"CREATE POLICY <new> ON <table> TO <grantee> USING (<column> IS NULL); ALTER TABLE <table> ENABLE ROW LEVEL SECURITY",
	"ALTER POLICY <policy> ON <table> USING (<function>(<int>) > 0)",
	"DROP POLICY <policy> ON <table>",
	// Comments, owners and grants.
	"COMMENT ON <object> IS <remark>",
	"COMMENT ON COLUMN <table>.<column> IS <remark>",
	"COMMENT ON CONSTRAINT <constraint> ON <table> IS <remark>",
	"COMMENT ON INDEX <index> IS <remark>",
	"ALTER <object> OWNER TO <role>",
	"GRANT ALL ON <granted> TO <grantee>",
	"REVOKE ALL ON <granted> FROM <grantee>",
	"GRANT <privilege> ON <table> TO <grantee>",
	"REVOKE <privilege> ON <table> FROM <grantee>",
	"ALTER DEFAULT PRIVILEGES IN SCHEMA <home> GRANT SELECT ON TABLES TO <grantee>",
}

// laterChanges need PostgreSQL 18.
var laterChanges = []string{
	"ALTER TABLE <table> ALTER <generated> SET EXPRESSION AS (<int> * 3)",
	"ALTER TABLE <table> ADD CONSTRAINT <new> NOT NULL <column> <valid>",
	"ALTER TABLE <table> ADD NOT NULL <column> NO INHERIT",
	"ALTER TABLE <table> ADD CHECK (<int> < <n>) NOT ENFORCED",
	"ALTER TABLE <table> ADD FOREIGN KEY (<int>) REFERENCES <table1> NOT ENFORCED",
	"ALTER TABLE <table> ADD <new> int4range NOT NULL DEFAULT '[1,5)', ADD UNIQUE (<int>, <new> WITHOUT OVERLAPS)",
	"CREATE TABLE <new> (id int, org int, during int4range, PRIMARY KEY (id, during WITHOUT OVERLAPS))",
}

// virtualColumns need 18 too, and a tenant that no row can leave.
var virtualColumns = []string{
	"ALTER TABLE <table> ADD <new> bigint GENERATED ALWAYS AS (<int> + 1) VIRTUAL",
	"ALTER TABLE <table> ADD <new> bigint GENERATED ALWAYS AS (<int> + 1) VIRTUAL NOT NULL",
	"CREATE TABLE <new> (id int PRIMARY KEY, n int, next bigint GENERATED ALWAYS AS (n + 1) VIRTUAL, doc text)",
}

// ownSchemaChanges are for a tenant with a schema of its own.
var ownSchemaChanges = []string{
	"CREATE MATERIALIZED VIEW <new> AS SELECT <column> FROM <table>",
	"CREATE INDEX ON <matview> ((1))",
	"ALTER MATERIALIZED VIEW <matview> RENAME TO <new>",
	"DROP MATERIALIZED VIEW <matview>",
}

// sharedChanges are for tenants of shared tables.
var sharedChanges = []string{
	"UPDATE <table> SET org = <tenant> WHERE <some>",
	"UPDATE <table> SET org = <tenant>, <assignment> WHERE <some>",
	"ALTER TABLE <table> ADD org int DEFAULT <tenant>",
	"TRUNCATE <table> CASCADE; <insert>",
}
