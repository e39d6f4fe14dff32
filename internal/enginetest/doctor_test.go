package enginetest

import (
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
	"github.com/tidemark-backup/tidemark/internal/pgtest"
	"github.com/tidemark-backup/tidemark/ops/doctor"
	"github.com/tidemark-backup/tidemark/schemas"
)

// doctorSays checks that doctor has a finding that mentions each of the texts.
func (r *rig) doctorSays(severity schemas.Severity, texts ...string) {
	r.Helper()
	var said []string
	for _, f := range doctor.Run(r.Context(), r.site).Findings {
		if f.Severity == severity {
			said = append(said, f.Message)
		}
	}
	for _, text := range texts {
		if !slices.ContainsFunc(said, func(s string) bool { return strings.Contains(s, text) }) {
			r.Errorf("doctor has no %s about %q: %q", severity, text, said)
		}
	}
}

func TestDoctorListsWhatIsNotCovered(t *testing.T) {
	r := newRig(t, "CREATE SCHEMA t_a; CREATE UNLOGGED TABLE t_a.cache (id int); CREATE MATERIALIZED VIEW t_a.totals AS SELECT 1; SELECT lo_create(0)")
	r.doctorSays(schemas.NotCovered, "unlogged table t_a.cache", "t_a.totals", "large objects", "roles and tablespaces")
	r.doctorSays(schemas.Warning, "could fill the disk")
}

func TestDoctorWarnsBeforeSlotsOrTheirLogRunOut(t *testing.T) {
	t.Parallel()
	server := pgtest.Private(t, pgserver.Options{Settings: map[string]string{"max_slot_wal_keep_size": "64MB", "max_replication_slots": "2"}})
	r := rigOn(t, server.URL("postgres"), shop)
	for range 4 {
		r.exec("UPDATE t_a.things SET n = n + 1", "SELECT pg_switch_wal()")
	}
	r.exec("SELECT pg_create_physical_replication_slot('theirs')")
	r.doctorSays(schemas.Warning, "is close to max_slot_wal_keep_size")
	r.doctorSays(schemas.Problem, "1 of 2 replication slots")
}
