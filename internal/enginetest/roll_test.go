package enginetest

import (
	"context"
	"testing"

	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/promote"
	"github.com/tidemark-backup/tidemark/ops/restore"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const family = `CREATE SCHEMA t_a; SET search_path = t_a;
	CREATE TABLE parents (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n int UNIQUE DEFERRABLE, doc text);
	CREATE TABLE children (parent int REFERENCES parents ON DELETE CASCADE);
	INSERT INTO parents (n, doc) SELECT n, ` + big + ` FROM generate_series(1, 3) n; INSERT INTO children VALUES (1), (2), (2);
	CREATE MATERIALIZED VIEW counted AS SELECT count(*) FROM children`

func TestRollingForward(t *testing.T) {
	r := newRig(t, family)
	first := r.moment("t_a")
	moments, statuses := []moment{first}, []string{"restored"}
	for _, step := range [][2]string{
		{"UPDATE parents SET n = 4 - n; DELETE FROM parents WHERE id = 1; INSERT INTO parents (n) VALUES (9)", "rolled_forward"},
		{"TRUNCATE parents CASCADE; INSERT INTO parents (n) VALUES (1)", "rolled_forward"},
		{"ALTER TABLE parents DROP doc; INSERT INTO children SELECT id FROM parents", "restored"},
		{"UPDATE parents SET n = 2", "rolled_forward"},
	} {
		r.exec("SET search_path = t_a;" + step[0] + "; REFRESH MATERIALIZED VIEW counted")
		moments, statuses = append(moments, r.moment("t_a")), append(statuses, step[1])
	}
	r.archive()
	to := func(m moment) (*restore.Result, error) {
		return restore.Run(t.Context(), r.site, restore.Options{Tenant: "t_a", Standby: "s", Request: plan.Request{At: m.time}})
	}
	for i, m := range moments {
		result, err := to(m)
		r.must(err)
		if result.Status != statuses[i] || !result.Verification.Passed {
			t.Errorf("step %d: %+v", i, result)
		}
		r.sameRows(rowsOf(t, r.url, "s"), m.rows)
	}
	_, err := to(first)
	r.refused(err, fault.Unsafe, "taken")
	r.promote(promote.Options{Standby: "s"})
	r.want("INSERT INTO t_a.parents DEFAULT VALUES RETURNING id", "6")
}

func TestFollowing(t *testing.T) {
	r := newRig(t, family)
	r.daemon()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	done := make(chan error, 1)
	go func() {
		result, err := restore.Run(ctx, r.site, restore.Options{Tenant: "t_a", Standby: "s", Follow: true})
		if err == nil {
			err = result.Verification.Err()
		}
		done <- err
	}()
	peek := r.session(r.url)
	for _, step := range [][2]string{
		{"INSERT INTO t_a.parents (n) VALUES (10)", "n = 10"},
		{"UPDATE t_a.parents SET n = 11 WHERE n = 10", "n = 11"},
		{"ALTER TABLE t_a.parents ADD more int DEFAULT 5", "more = 5"},
		{"UPDATE t_a.parents SET more = 6", "more = 6"},
		{"ALTER SCHEMA t_a RENAME TO away; UPDATE away.parents SET more = 7; ALTER SCHEMA away RENAME TO t_a", "more = 7"},
		{"UPDATE t_a.parents SET more = 8", "more = 8"},
	} {
		r.exec(step[0])
		r.eventually(step[1], func() bool {
			select {
			case err := <-done:
				t.Fatalf("following ended: %v", err)
			default:
			}
			return peek("SELECT 1 / count(*) FROM s.parents WHERE "+step[1]) == nil
		})
	}
	stop()
	r.must(<-done)
	r.sameRows(rowsOf(t, r.url, "s"), rowsOf(t, r.url, "t_a"))
}
