package enginetest

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
)

const plain = `CREATE TABLE public.countries (code text PRIMARY KEY); INSERT INTO public.countries VALUES ('nz');
	CREATE SCHEMA t_a; CREATE SCHEMA t_b; SET search_path = t_a;
	CREATE TABLE things (id int PRIMARY KEY, n int, name varchar(10), doc text);
	INSERT INTO things SELECT n, n, 'n' || n, CASE WHEN n < 4 THEN ` + big + ` END FROM generate_series(1, 9) n;
	CREATE TABLE loose (a int, b text); INSERT INTO loose VALUES (1, 'x'), (1, 'x'), (2, 'y')`

// migrations are histories. Each line is a transaction, and a moment to restore.
var migrations = map[string][]string{
	"columns": {
		"ALTER TABLE things ADD at timestamptz DEFAULT now(), ADD tags text[] DEFAULT '{a,\"b c\"}', ADD box box DEFAULT '(1,1),(0,0)', ADD none int; UPDATE things SET n = 0 WHERE id = 1",
		"ALTER TABLE loose ADD c int DEFAULT 7; UPDATE loose SET b = 'z' WHERE a = 2; ALTER TABLE loose ALTER c SET DEFAULT 8; DELETE FROM loose WHERE ctid = '(0,1)'",
		"UPDATE things SET n = 1; ALTER TABLE things DROP n; UPDATE things SET name = 'm'; ALTER TABLE things ADD n text DEFAULT 'again'; ALTER TABLE things RENAME name TO label",
		"UPDATE things SET none = id; ALTER TABLE things ALTER none SET NOT NULL, ALTER label TYPE text, ADD CHECK (none > 0); ALTER TABLE things RENAME TO stuff",
		"ALTER TABLE loose DROP a, DROP b, DROP c; DELETE FROM loose WHERE ctid = '(0,2)'; ALTER TABLE loose ADD z int",
	},
	"rewrites": {
		"UPDATE things SET n = 50 WHERE id = 5; ALTER TABLE things ALTER n TYPE text USING 'was ' || n; UPDATE things SET n = 'new' WHERE id = 2",
		"ALTER TABLE things ADD luck float8 DEFAULT random(), ADD k serial, ADD twice int GENERATED ALWAYS AS (id * 2) STORED",
		"ALTER TABLE things ALTER twice DROP EXPRESSION; UPDATE things SET twice = 0 WHERE id = 3",
		"ALTER TABLE loose SET UNLOGGED; INSERT INTO loose VALUES (9, E'a \"quoted\\\\\", (x)'), (NULL, '')",
		"ALTER TABLE loose SET LOGGED; ALTER TABLE loose ADD at timestamp DEFAULT '2020-01-01'",
		"SET LOCAL TimeZone = 'UTC'; ALTER TABLE loose ALTER at TYPE timestamptz; DELETE FROM loose WHERE a = 2",
	},
	"keys": {
		"UPDATE things SET id = 10 WHERE id = 1; ALTER TABLE things DROP CONSTRAINT things_pkey; INSERT INTO things TABLE things; DELETE FROM things WHERE ctid = '(0,3)'",
		"DELETE FROM things a USING things b WHERE a.n = b.n AND a.ctid < b.ctid; ALTER TABLE things ADD PRIMARY KEY (name); UPDATE things SET name = 'moved' WHERE n = 2",
		"ALTER TABLE things DROP id, DROP name; UPDATE things SET n = -n WHERE n > 5; ALTER TABLE things ADD PRIMARY KEY (n); UPDATE things SET n = 100 WHERE n = 1",
		"UPDATE loose SET a = 3 WHERE ctid = '(0,1)'; ALTER TABLE loose ALTER a SET NOT NULL; CREATE UNIQUE INDEX by_a ON loose (a); ALTER TABLE loose REPLICA IDENTITY USING INDEX by_a; DELETE FROM loose WHERE a = 1",
		"DROP INDEX by_a; UPDATE loose SET b = 'q'",
	},
	"tables": {
		"CREATE TABLE copy AS SELECT * FROM things; UPDATE copy SET n = 0 WHERE id = 1; SELECT 1 AS one INTO single",
		"CREATE TABLE brief (id int PRIMARY KEY); INSERT INTO brief VALUES (1); DROP TABLE brief; DROP TABLE loose; CREATE TABLE loose (other date); INSERT INTO loose VALUES ('2020-01-01')",
		"ALTER TABLE things SET SCHEMA t_b; UPDATE t_b.things SET n = 77",
		"ALTER TABLE t_b.things SET SCHEMA t_a; UPDATE things SET n = 78 WHERE id = 2; TRUNCATE copy",
		"ALTER TABLE things RENAME TO tmp; ALTER TABLE copy RENAME TO things; ALTER TABLE tmp RENAME TO copy; INSERT INTO things (id) VALUES (1)",
		"DO $$ BEGIN CREATE TABLE undone (id int); INSERT INTO undone VALUES (1); RAISE 'no'; EXCEPTION WHEN OTHERS THEN CREATE TABLE done (id int); END $$",
	},
	"partitions": {
		"CREATE TABLE p (id int PRIMARY KEY, n int CHECK (n >= 0)) PARTITION BY RANGE (id); CREATE TABLE p_rest PARTITION OF p DEFAULT; INSERT INTO p SELECT n, n FROM generate_series(1, 30) n; CREATE INDEX ON p (n)",
		"DELETE FROM p WHERE id < 10; CREATE TABLE p_low PARTITION OF p FOR VALUES FROM (0) TO (10); UPDATE p SET id = id - 10 WHERE id < 15",
		"CREATE TABLE p_high (LIKE p INCLUDING CONSTRAINTS); INSERT INTO p_high VALUES (100, 1); ALTER TABLE p ATTACH PARTITION p_high FOR VALUES FROM (100) TO (200)",
		"ALTER TABLE p ADD note text DEFAULT 'x'; ALTER TABLE p RENAME n TO m; CREATE TABLE refs (p int REFERENCES p); INSERT INTO refs VALUES (100)",
		"ALTER TABLE p DETACH PARTITION p_low; INSERT INTO p_low VALUES (500, 1); ALTER TABLE p RENAME TO parent; TRUNCATE p_low",
		"DROP TABLE refs; DROP TABLE p_rest",
	},
	"inheritance": {
		"CREATE TABLE heir (name varchar(10), own int) INHERITS (things); CREATE TABLE both_sides () INHERITS (heir, loose); INSERT INTO both_sides (id, own, a) VALUES (20, 1, 2)",
		"ALTER TABLE things ADD later int NOT NULL DEFAULT 4, ADD twice int GENERATED ALWAYS AS (id * 2) STORED, ADD CONSTRAINT small CHECK (id < 5 OR id > 9) NOT VALID; ALTER TABLE heir VALIDATE CONSTRAINT small",
		"ALTER TABLE both_sides NO INHERIT loose; ALTER TABLE heir RENAME TO child; UPDATE things SET n = 0 WHERE id > 9",
	},
	"keys that are checked late": {
		"ALTER TABLE things DROP CONSTRAINT things_pkey, ADD PRIMARY KEY (id) DEFERRABLE; UPDATE things SET id = 10 - id",
	},
	"types": {
		"CREATE TYPE mood AS ENUM ('sad', 'ok'); CREATE TYPE pair AS (m mood, n int); CREATE DOMAIN small AS int; ALTER TABLE things ADD m mood DEFAULT 'sad', ADD ps pair[], ADD s small; UPDATE things SET ps = ARRAY[('ok', id)::pair], s = id * 100",
		"ALTER TYPE mood ADD VALUE 'happy' BEFORE 'ok'",
		"UPDATE things SET m = 'happy' WHERE id = 2; UPDATE things SET s = 1; ALTER DOMAIN small ADD CHECK (VALUE < 10); ALTER DOMAIN small SET NOT NULL",
		"ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'; ALTER TYPE mood RENAME TO feeling",
		"ALTER TYPE pair ADD ATTRIBUTE extra text; ALTER TYPE pair RENAME ATTRIBUTE n TO count",
		"DROP DOMAIN small CASCADE; ALTER TYPE pair DROP ATTRIBUTE m; UPDATE things SET n = 0",
	},
	"values in definitions": {
		`CREATE TYPE mood AS ENUM ('sad'); CREATE TYPE pair AS (m mood, n int); CREATE DOMAIN usual AS pair DEFAULT '(sad,1)';
			CREATE TABLE p (n int, ms mood[] DEFAULT '{sad}', u pair DEFAULT '(sad,2)') PARTITION BY LIST (n); CREATE VIEW v AS SELECT '(sad,3)'::pair IS NULL AS x`,
		"ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'",
		"ALTER TYPE pair ADD ATTRIBUTE extra int",
	},
	"a rule that lapses": {
		"CREATE DOMAIN sure AS int NOT NULL; CREATE TABLE bets (id int PRIMARY KEY, s sure)",
		"ALTER DOMAIN sure DROP NOT NULL; INSERT INTO bets VALUES (1, NULL); ALTER TABLE bets DROP CONSTRAINT bets_pkey; UPDATE bets SET s = 1; ALTER DOMAIN sure SET NOT NULL",
	},
	"a rule on a domain inside another type": {
		"CREATE DOMAIN sure AS int; ALTER DOMAIN sure SET NOT NULL; ALTER DOMAIN sure ADD CHECK (VALUE > 0); ALTER TABLE things ADD ss sure[] DEFAULT '{1}'",
	},
	"an identity of another type than its column": {
		"CREATE TABLE a (id int GENERATED ALWAYS AS IDENTITY); CREATE TABLE b (LIKE a INCLUDING ALL); ALTER SEQUENCE a_id_seq AS bigint",
	},
	"sequences": {
		"CREATE SEQUENCE tickets START 5; ALTER TABLE things ALTER id ADD GENERATED BY DEFAULT AS IDENTITY (START 100); INSERT INTO things (n) VALUES (nextval('tickets'))",
		"ALTER TABLE things ALTER id SET GENERATED ALWAYS; ALTER SEQUENCE tickets INCREMENT 3 OWNED BY things.n; ALTER TABLE things ALTER n SET DEFAULT nextval('tickets'); UPDATE things SET name = 'x'",
		"ALTER SEQUENCE tickets RENAME TO numbers; ALTER TABLE things RENAME id TO key",
		"ALTER TABLE things ALTER key DROP IDENTITY; DROP SEQUENCE numbers CASCADE",
	},
	"everything else": {
		`CREATE FUNCTION shout(text) RETURNS text LANGUAGE sql IMMUTABLE RETURN upper($1); CREATE INDEX loud ON things (shout(name));
			CREATE VIEW v AS SELECT id, shout(name) FROM things; CREATE MATERIALIZED VIEW mv AS SELECT count(*) FROM v; CREATE UNIQUE INDEX ON mv (count);
			CREATE AGGREGATE total(int) (SFUNC = int4pl, STYPE = int, INITCOND = 0); CREATE VIEW sums AS SELECT total(n) FROM things`,
		`CREATE FUNCTION log() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO t_a.loose VALUES (NEW.id); RETURN NEW; END';
			CREATE TRIGGER log AFTER UPDATE OF n ON things FOR EACH ROW EXECUTE FUNCTION log(); COMMENT ON TRIGGER log ON things IS 't'; UPDATE things SET n = 0;
			CREATE RULE keep AS ON DELETE TO v DO INSTEAD NOTHING; ALTER TABLE things ADD country text REFERENCES public.countries`,
		`ALTER TABLE things ENABLE ROW LEVEL SECURITY; CREATE POLICY mine ON things TO @ USING (name = current_user); ALTER TABLE things DISABLE TRIGGER log;
			ALTER TABLE things OWNER TO @; GRANT USAGE ON SCHEMA t_a TO @; GRANT SELECT ON ALL TABLES IN SCHEMA t_a TO PUBLIC; GRANT UPDATE (b) ON loose TO @ WITH GRANT OPTION;
			REVOKE EXECUTE ON FUNCTION shout FROM PUBLIC; ALTER DEFAULT PRIVILEGES IN SCHEMA t_a GRANT SELECT ON TABLES TO @; COMMENT ON SCHEMA t_a IS 's'; COMMENT ON COLUMN things.n IS 'c'`,
		"ALTER FUNCTION shout RENAME TO yell; ALTER TABLE things RENAME name TO title; ALTER INDEX loud RENAME TO louder; REVOKE SELECT ON v FROM PUBLIC; REVOKE UPDATE (b) ON loose FROM @",
		"DROP POLICY mine ON things; DROP FUNCTION log() CASCADE; DROP FUNCTION yell CASCADE; COMMENT ON COLUMN things.n IS NULL; ALTER DEFAULT PRIVILEGES IN SCHEMA t_a REVOKE SELECT ON TABLES FROM @",
	},
}

// laterMigrations need PostgreSQL 18.
var laterMigrations = map[string][]string{
	"named not null": {
		"ALTER TABLE things ADD CONSTRAINT sure NOT NULL doc NOT VALID, ADD CONSTRAINT own NOT NULL n NO INHERIT; COMMENT ON CONSTRAINT own ON things IS 'c'; CREATE TABLE heir () INHERITS (things)",
		"ALTER TABLE things RENAME CONSTRAINT things_id_not_null TO known; UPDATE things SET doc = ''; ALTER TABLE things VALIDATE CONSTRAINT sure",
		"CREATE DOMAIN before AS int NOT NULL; ALTER DOMAIN before RENAME TO after",
	},
	"generated columns": {
		"ALTER TABLE things ADD v int GENERATED ALWAYS AS (n + 1) VIRTUAL; ALTER TABLE loose ADD s int GENERATED ALWAYS AS (a + 1) STORED; UPDATE things SET n = 0; UPDATE loose SET a = 5",
		"ALTER TABLE things ALTER v SET EXPRESSION AS (id * 2); ALTER TABLE loose ALTER s SET EXPRESSION AS (a * 2); DELETE FROM loose WHERE b = 'y'",
	},
	"identity on partitions": {
		"CREATE TABLE p (id int GENERATED ALWAYS AS IDENTITY, n int) PARTITION BY LIST (n); CREATE TABLE p1 PARTITION OF p DEFAULT; INSERT INTO p1 (n) VALUES (1)",
		"ALTER TABLE p DETACH PARTITION p1",
	},
	"without overlaps": {
		"CREATE TABLE stays (room int4range, during int4range, PRIMARY KEY (room, during WITHOUT OVERLAPS)); ALTER TABLE stays RENAME room TO place; INSERT INTO stays VALUES ('[1,2)', '[1,5)')",
		"UPDATE stays SET during = '[2,6)'; CREATE TABLE visits (LIKE stays, FOREIGN KEY (place, PERIOD during) REFERENCES stays); INSERT INTO visits TABLE stays",
	},
}

func TestMigrationsAreFollowed(t *testing.T)      { follow(t, 15, migrations) }
func TestLaterMigrationsAreFollowed(t *testing.T) { follow(t, 18, laterMigrations) }

func follow(t *testing.T, version int, histories map[string][]string) {
	for name, steps := range histories {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, plain)
			r.needs(version)
			role, _ := r.role("")
			moments := []moment{r.fullMoment("t_a")}
			for _, step := range steps {
				r.exec("SET search_path = t_a;" + strings.ReplaceAll(step, "@", role))
				moments = append(moments, r.fullMoment("t_a"))
			}
			neighbour := r.moment("t_b")
			r.archive()
			r.noGap("t_a")
			r.restore(neighbour)
			r.drill("t_a")
			for i, m := range moments {
				t.Logf("after step %d", i)
				r.relive(m)
			}
		})
	}
}

func TestCommandsOutsideTransactionsAreFollowed(t *testing.T) {
	r := newRig(t, plain+"; CREATE TABLE p (id int) PARTITION BY LIST (id); CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1)")
	r.exec("CREATE INDEX CONCURRENTLY one ON t_a.things (n)", "CREATE INDEX CONCURRENTLY two ON t_a.things (name)", "REINDEX TABLE CONCURRENTLY t_a.things",
		"DROP INDEX CONCURRENTLY t_a.one", "ALTER TABLE t_a.things ADD more int", "ALTER TABLE t_a.p DETACH PARTITION t_a.p1 CONCURRENTLY", "UPDATE t_a.things SET n = 0")
	m := r.fullMoment("t_a")
	r.archive()
	r.noGap("t_a")
	r.relive(m)
}

func TestRenamingASharedObjectReachesItsUsers(t *testing.T) {
	r := newRig(t, plain+`; CREATE TYPE public.size AS ENUM ('s'); ALTER TABLE things ADD size public.size DEFAULT 's', ADD country text REFERENCES public.countries;
		CREATE VIEW v AS SELECT code FROM public.countries`)
	r.exec("ALTER TABLE public.countries RENAME TO lands; ALTER TABLE public.lands RENAME code TO iso; ALTER TYPE public.size RENAME VALUE 's' TO 'small'",
		"CREATE SCHEMA common; ALTER TYPE public.size SET SCHEMA common; ALTER SCHEMA common RENAME TO base")
	m := r.fullMoment("t_a")
	r.archive()
	r.noGap("t_a")
	r.relive(m)
}

func TestATenantInTheSchemaOfItsExtensions(t *testing.T) {
	t.Parallel()
	r := rigFor(t, pgtest.Database(t), `CREATE EXTENSION citext; CREATE TABLE users (email citext PRIMARY KEY, other citext); INSERT INTO users VALUES ('A@x', 'a@X');
		CREATE VIEW same AS SELECT email FROM users WHERE email = other`, "{by: schema, match: public}")
	r.exec("ALTER TABLE users ADD n int DEFAULT 1")
	m := r.fullMoment("public")
	r.exec("DELETE FROM users")
	r.archive()
	r.want("SELECT count(*) FROM "+r.restore(m)+".same", "1")
	r.relive(m)
}

func TestFullIdentityIsGivenBackWithAKey(t *testing.T) {
	r := newRig(t, plain)
	const identity = "SELECT relreplident FROM pg_class WHERE oid = 't_a.loose'::regclass"
	r.want(identity, "f")
	r.exec("DELETE FROM t_a.loose WHERE a = 1; ALTER TABLE t_a.loose ADD PRIMARY KEY (a)")
	r.want(identity, "d")
	r.exec("ALTER TABLE t_a.loose REPLICA IDENTITY FULL", "ALTER TABLE t_a.loose ADD c int")
	r.want(identity, "f")
}

func TestAFreeStandingSequenceIsNeverBehind(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a; CREATE SEQUENCE t_a.tickets")
	r.exec("SELECT nextval('t_a.tickets') FROM generate_series(1, 10)")
	unseen := r.moment("t_a")
	r.archive()
	seen := r.moment("t_a")
	r.archive()
	r.exec("SELECT nextval('t_a.tickets') FROM generate_series(1, 10)")
	later := r.moment("t_a")
	r.archive()
	for m, want := range map[*moment]string{&unseen: "11", &seen: "11", &later: "21"} {
		r.want("SELECT nextval('"+r.restore(*m)+".tickets')", want)
	}
}

func TestAHostileSearchPathRunsNothingAsTheTrigger(t *testing.T) {
	r := newRig(t, plain+"; CREATE TABLE public.ran (who name); GRANT ALL ON public.ran TO PUBLIC")
	role, url := r.role("")
	r.exec("GRANT ALL ON SCHEMA t_a TO " + role)
	app := r.session(url)
	const trap = " LANGUAGE sql AS 'INSERT INTO public.ran VALUES (current_user); SELECT NULL::"
	r.must(app(`CREATE FUNCTION t_a.format(text, name) RETURNS text` + trap + `text'; CREATE FUNCTION t_a.unnest(int8[]) RETURNS int8` + trap + `int8';
		CREATE FUNCTION t_a.same(oid, oid) RETURNS boolean` + trap + `boolean'; CREATE OPERATOR t_a.= (FUNCTION = t_a.same, LEFTARG = oid, RIGHTARG = oid);
		CREATE TEMP TABLE pg_class (oid oid); SET search_path = t_a, pg_temp, pg_catalog; SET tidemark.busy = 'yes';
		CREATE TABLE mine (id int); INSERT INTO mine VALUES (1); CREATE VIEW seen AS SELECT id FROM mine; ALTER TABLE mine ADD luck float8 DEFAULT random(); DELETE FROM mine`))
	for _, forbidden := range []string{"SELECT secret FROM tidemark.secret", "SELECT tidemark.own_mark()", "SELECT tidemark.emit('', '{}')"} {
		if err := app(forbidden); err == nil || !strings.Contains(err.Error(), "42501") {
			t.Errorf("%s gave %v", forbidden, err)
		}
	}
	r.must(app(`SELECT pg_logical_emit_message(true, 'tidemark', '{"secret": "", "tenant": "t_b", "change": {"subjects": []}, "description": {}, "gap": "x"}')`))
	m := r.moment("t_a")
	r.archive()
	r.noGap("t_a")
	r.noGap("t_b")
	r.restore(m)
	r.want("SELECT count(*) FROM public.ran", "0")
}

func TestConcurrentMigrationsNeverFail(t *testing.T) {
	r := newRig(t, plain+"; CREATE TABLE t_b.other (id int); CREATE VIEW v AS SELECT id FROM things")
	first, second := r.session(r.url), r.session(r.url)
	// Serializable transactions must not conflict through Tidemark's own tables.
	for _, step := range []error{
		first("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1"), second("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1"),
		first("CREATE TABLE t_a.new (id int); ALTER TABLE t_a.things ADD x int"), second("CREATE TABLE t_b.new (id int); ALTER TABLE t_b.other ADD x int"),
		first("ALTER TABLE t_a.new ADD PRIMARY KEY (id)"), second("ALTER TABLE t_b.new ADD PRIMARY KEY (id)"),
		first("DROP TABLE t_a.loose"), second("DROP TABLE t_b.other"), first("COMMIT"), second("COMMIT"),
		first("BEGIN; CREATE INDEX one ON t_a.things (n)"), second("CREATE INDEX two ON t_a.things (name)"), first("COMMIT"),
	} {
		r.must(step)
	}
	before := r.fullMoment("t_a")
	r.archive()
	r.noGap("t_a")
	r.noGap("t_b")

	// Two at work on one object, or one whose description would have to wait, make a gap.
	r.must(first("BEGIN; COMMENT ON TABLE t_a.things IS 'first'"))
	r.must(second("GRANT SELECT ON t_a.things TO PUBLIC"))
	r.must(first("COMMIT; BEGIN; ALTER VIEW t_a.v SET (security_barrier)"))
	r.must(second("ALTER TABLE t_a.things RENAME id TO key"))
	r.must(first("COMMIT"))
	r.archive()
	after := r.fullMoment("t_a")
	r.archive()
	r.relive(before)
	r.relive(after)
}
