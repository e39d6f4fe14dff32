package enginetest

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/ops/setup"
)

// unusable are the ways for a table to have no key that the log can use.
var unusable = []string{
	"CREATE TABLE @ (id int, n int)",
	"CREATE TABLE @ (id int PRIMARY KEY DEFERRABLE, n int)",
	"CREATE TABLE @ (id int PRIMARY KEY, n int); ALTER TABLE @ REPLICA IDENTITY NOTHING",
	"CREATE TABLE @ (id int UNIQUE, n int)",
	"CREATE TABLE @ (id int, n int, k int GENERATED ALWAYS AS (id * 2) STORED PRIMARY KEY)",
	"CREATE TABLE @ (id int, n int) PARTITION BY LIST (id); CREATE TABLE @_rest PARTITION OF @ DEFAULT",
	"CREATE TABLE @ (id int, n int, k serial PRIMARY KEY); ALTER TABLE @ DROP COLUMN k",
	"CREATE DOMAIN @_k AS int; CREATE TABLE @ (id int, n int, k @_k PRIMARY KEY); DROP DOMAIN @_k CASCADE",
	"CREATE TABLE @ (id int NOT NULL, n int); CREATE UNIQUE INDEX #_i ON @ (id); ALTER TABLE @ REPLICA IDENTITY USING INDEX #_i; DROP INDEX @_i",
	"CREATE TABLE @ AS SELECT 0 AS id, 0 AS n",
	"CREATE UNLOGGED TABLE @ (id int, n int); ALTER TABLE @ SET LOGGED",
	"CREATE TABLE public.# (id int, n int); ALTER TABLE public.# SET SCHEMA t_a",
	"DO $$ BEGIN EXECUTE 'CREATE TABLE @ (id int, n int)'; END $$",
	"SET LOCAL session_replication_role = replica; CREATE TABLE @ (id int, n int)",
}

func eachUnusable(prefix, then string) (transactions []string) {
	for i, create := range unusable {
		name := prefix + string(rune('a'+i))
		transactions = append(transactions, strings.NewReplacer("@", "t_a."+name, "#", name).Replace(strings.ReplaceAll(then, "CREATE", create)))
	}
	return transactions
}

const writes = "INSERT INTO @ (id, n) VALUES (1, 1), (2, 2), (3, 3); UPDATE @ SET n = 7 WHERE id = 1; DELETE FROM @ WHERE id = 2"

func TestTablesWithoutAKeyKeepWorking(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a;"+strings.Join(eachUnusable("before_", "CREATE"), ";"))
	r.exec(eachUnusable("before_", writes)...)
	r.exec(eachUnusable("after_", "CREATE;"+writes)...)
	r.exec("CREATE SCHEMA t_new CREATE TABLE x (id int, n int);"+strings.ReplaceAll(writes, "@", "t_new.x"),
		"CREATE SCHEMA plain CREATE TABLE x (id int, n int)", "ALTER SCHEMA plain RENAME TO t_renamed;"+strings.ReplaceAll(writes, "@", "t_renamed.x"))
	r.archive()
	r.exec(eachUnusable("after_", "UPDATE @ SET n = 8 WHERE id = 3; DELETE FROM @ WHERE id = 1")...)
	moments := []moment{r.moment("t_a"), r.moment("t_new"), r.moment("t_renamed")}
	r.archive()
	for _, m := range moments {
		r.restore(m)
	}
}

func TestTeardownLeavesTheDatabaseAsItWas(t *testing.T) {
	const identities = "SELECT string_agg(relname || relreplident::text, ' ' ORDER BY relname) FROM pg_class WHERE relnamespace = 't_a'::regnamespace AND relkind = 'r'"
	r := newRig(t, `CREATE SCHEMA t_a; CREATE TABLE t_a.a (id int); CREATE TABLE t_a.b (id int); ALTER TABLE t_a.b REPLICA IDENTITY FULL;
		CREATE TABLE t_a.c (id int PRIMARY KEY); ALTER TABLE t_a.c REPLICA IDENTITY NOTHING; CREATE TABLE t_a.d (id int)`)
	r.want(identities, "af bf cf df")
	r.exec("CREATE PUBLICATION theirs FOR TABLE t_a.d")
	for range 2 {
		_, err := setup.Remove(t.Context(), r.site, setup.Options{})
		r.must(err)
	}
	r.want(identities, "ad bf cn df")
	r.want(`SELECT (SELECT count(*) FROM pg_event_trigger) + (SELECT count(*) FROM pg_namespace WHERE nspname = 'tidemark')
		+ (SELECT count(*) FROM pg_publication WHERE pubname <> 'theirs') + (SELECT count(*) FROM pg_replication_slots WHERE database = current_database())`, "0")
}

func TestABrokenTriggerIsAGapAndNoErrorForTheApplication(t *testing.T) {
	r := newRig(t, shop)
	before := r.moment("t_a")
	r.archive()
	r.exec("ALTER TABLE tidemark.homes RENAME TO lost", "ALTER TABLE t_a.things ALTER n TYPE int USING n * 2")
	during := r.moment("t_a")
	r.exec("ALTER TABLE tidemark.lost RENAME TO homes")
	r.wantGap(before, during)
}
