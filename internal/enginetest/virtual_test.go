package enginetest

import (
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const virtual = "v int GENERATED ALWAYS AS (n + 1) VIRTUAL"

func (r *rig) needs(version int) {
	if r.version() < version {
		r.Skipf("needs PostgreSQL %d; run `make test-pg18`", version)
	}
}

func TestAVirtualColumnWithoutAKeyStopsTheArchiveAndNotTheApplication(t *testing.T) {
	for name, c := range map[string]struct{ harm, mend string }{
		"new table":     {"CREATE TABLE @ (id int, n int, " + virtual + ")", "DROP TABLE @"},
		"new column":    {"CREATE TABLE @ (id int, n int); ALTER TABLE @ ADD " + virtual, "ALTER TABLE @ DROP v"},
		"key dropped":   {"CREATE TABLE @ (id int PRIMARY KEY, n int, " + virtual + "); ALTER TABLE @ DROP CONSTRAINT x_pkey", "ALTER TABLE @ ADD PRIMARY KEY (id)"},
		"full identity": {"CREATE TABLE @ (id int PRIMARY KEY, n int, " + virtual + "); ALTER TABLE @ REPLICA IDENTITY FULL", "ALTER TABLE @ REPLICA IDENTITY DEFAULT"},
		"partition":     {"CREATE TABLE @ (id int, n int) PARTITION BY LIST (id); CREATE TABLE @_rest PARTITION OF @ DEFAULT; ALTER TABLE @ ADD " + virtual, "ALTER TABLE @ ADD PRIMARY KEY (id)"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, shop)
			r.needs(18)
			before := r.moment("t_a")
			r.exec(strings.ReplaceAll(c.harm+";"+writes, "@", "t_a.x"))
			during := r.moment("t_a")
			r.doctorSays(schemas.Problem, "t_a.x")
			r.refused(r.tryArchive(), fault.Usage, "t_a.x", "virtual generated column")
			r.setup()
			r.exec("UPDATE t_a.x SET n = 0", strings.ReplaceAll(c.mend, "@", "t_a.x"))
			r.wantGap(before, during)
			r.noGap("t_b")
		})
	}
}

func TestASharedTableWithAVirtualColumnMakesDoWithItsKey(t *testing.T) {
	r := columnRig(t, "CREATE TABLE docs (org int, id int, n int, doc text, PRIMARY KEY (org, id)); INSERT INTO docs SELECT n % 2, n, n, 'd' FROM generate_series(1, 6) n")
	r.needs(18)
	r.exec("ALTER TABLE docs ADD " + virtual + "; UPDATE docs SET n = 0; UPDATE docs SET org = 1 WHERE id = 2; DELETE FROM docs WHERE id = 1")
	m := r.share("1")
	r.archive()
	r.noGap("1")
	r.restore(m)
}

func TestSetupMendsAPublicationFromBeforeAnUpgrade(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a; CREATE TABLE t_a.x (id int, n int, s int GENERATED ALWAYS AS (n + 1) STORED)")
	r.needs(18)
	r.exec("ALTER PUBLICATION tidemark_shop SET (publish_generated_columns = none)")
	r.setup()
	r.exec(strings.ReplaceAll(writes, "@", "t_a.x"))
	r.archive()
	m := r.moment("t_a")
	r.archive()
	r.restore(m)
}
