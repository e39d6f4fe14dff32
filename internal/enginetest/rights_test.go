package enginetest

import (
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/setup"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// lesserRig gives Tidemark a role of its own, with the rights that the manual lists
// for each step, and the tenants to another.
func lesserRig(t *testing.T) (r *rig, backup, owner string) {
	t.Parallel()
	r = &rig{T: t, url: pgtest.Database(t)}
	owner, _ = r.role("")
	backup, url := r.role("REPLICATION")
	r.exec("GRANT CREATE ON DATABASE "+r.one("SELECT current_database()")+" TO "+backup+", "+owner+"; GRANT pg_read_all_data TO "+backup,
		"SET ROLE "+owner+`; CREATE SCHEMA t_a; CREATE TABLE t_a.things (id serial PRIMARY KEY, n int); CREATE TABLE t_a.child (n int);
		INSERT INTO t_a.things (n) VALUES (1), (2); CREATE SCHEMA t_b; CREATE TABLE t_b.things (id int PRIMARY KEY)`)
	r.open(url, `{by: schema, match: "t_*"}`)
	return r, backup, owner
}

func TestLeastPrivileges(t *testing.T) {
	r, backup, owner := lesserRig(t)
	_, err := setup.Install(t.Context(), r.site, setup.Options{AdminURL: r.url})
	r.must(err)
	r.must(doctor.Run(t.Context(), r.site).Err())
	r.archive()
	r.exec("SET ROLE " + owner + "; ALTER TABLE t_a.things ADD luck float8 DEFAULT random(); INSERT INTO t_a.things (n) VALUES (3)")
	m := r.fullMoment("t_a")
	r.archive()
	r.noGap("t_a")
	_, err = r.tryPromote(promote.Options{Standby: r.restore(m)})
	r.refused(err, fault.Usage, "member")
	r.exec("GRANT " + owner + " TO " + backup)
	r.relive(m)
}

func TestRowSecurityFailsABaseline(t *testing.T) {
	r, backup, _ := lesserRig(t)
	r.exec("ALTER TABLE t_a.things ENABLE ROW LEVEL SECURITY")
	_, err := setup.Install(t.Context(), r.site, setup.Options{AdminURL: r.url})
	r.must(err)
	r.refused(doctor.Run(t.Context(), r.site).Err(), fault.Usage)
	r.refused(r.tryArchive(), fault.Usage, "row-level security")
	r.exec("ALTER ROLE " + backup + " BYPASSRLS")
	r.archive()
	m := r.moment("t_a")
	r.archive()
	r.restore(m)
}

func TestWithoutEventTriggersDriftClosesTheWindow(t *testing.T) {
	for _, ddl := range []string{
		"ALTER TABLE t_a.things ALTER n TYPE int USING n * 2",
		"ALTER TABLE t_a.things DROP CONSTRAINT things_pkey; UPDATE t_a.things SET n = 0",
		"CREATE TABLE t_a.newer AS SELECT 1 AS id; DELETE FROM t_a.newer",
	} {
		t.Run(ddl, func(t *testing.T) {
			r, backup, owner := lesserRig(t)
			_, err := setup.Install(t.Context(), r.site, setup.Options{})
			r.refused(err, fault.Usage, "owner of t_a.child")
			r.exec("GRANT " + owner + " TO " + backup)
			r.setup()
			r.want("SELECT count(*) FROM pg_event_trigger", "0")
			r.archive()
			r.exec("TRUNCATE t_a.things; INSERT INTO t_a.things (n) VALUES (5)", "VACUUM FULL t_a.things")
			before := r.moment("t_a")
			r.archive()
			r.noGap("t_a")

			// The change is only noticed later, and the gap must reach back to it.
			r.exec("SET ROLE " + owner + ";" + ddl)
			r.wantGap(before, r.moment("t_a"))
			r.noGap("t_b")
			_, err = setup.Remove(t.Context(), r.site, setup.Options{})
			r.must(err)
			r.want("SELECT count(*) FROM pg_class WHERE relreplident = 'f' AND relnamespace = 't_a'::regnamespace", "0")
		})
	}
}
