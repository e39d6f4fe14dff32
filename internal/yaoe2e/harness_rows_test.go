package yaoe2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
)

func parseRows(t *testing.T, lines string) (rows []cluster.Row) {
	t.Helper()
	for line := range strings.Lines(lines) {
		var r cluster.Row
		must(t, json.Unmarshal([]byte(line), &r))
		rows = append(rows, r)
	}
	return rows
}

// wantRows compares tables and values, in any order.
func wantRows(t *testing.T, what string, got, want []cluster.Row) {
	t.Helper()
	surplus := map[string]int{}
	for _, r := range got {
		surplus[cluster.Row{Table: r.Table, Values: r.Values}.String()]++
	}
	for _, r := range want {
		surplus[cluster.Row{Table: r.Table, Values: r.Values}.String()]--
	}
	var differences []string
	for line, n := range surplus {
		if n != 0 {
			differences = append(differences, fmt.Sprintf("%.700s %+d", line, n))
		}
	}
	if slices.Sort(differences); len(differences) > 0 {
		t.Fatalf("%s: %d rows for %d, with these too many or too few:\n%s", what, len(got), len(want), strings.Join(differences[:min(6, len(differences))], "\n"))
	}
}

func (s *site) wantExport(tenant string, want []cluster.Row, flags ...string) {
	s.t.Helper()
	r := s.ok(append([]string{"export", tenant}, flags...)...)
	got := parseRows(s.t, r.Stdout)
	wantRows(s.t, r.Name, got, want)
	if slices.ContainsFunc(got, func(r cluster.Row) bool { return r.Database != tenant }) {
		s.t.Errorf("a row is not the tenant's: %s", r)
	}
}

// rowsOf returns what the model says of a tenant.
func (s *site) rowsOf(tenant string, m cluster.Moment) []cluster.Row {
	if tenants, _ := s.source["tenants"].(keys); tenants["by"] == "column" {
		return m.RowsWhere(fmt.Sprint(tenants["in"]), fmt.Sprint(tenants["column"]), tenant)
	}
	return m.Rows(tenant)
}

// exports wants a tenant's export to equal the model at each moment.
func (s *site) exports(tenant string, moments ...cluster.Moment) {
	s.t.Helper()
	for _, m := range moments {
		s.wantExport(tenant, s.rowsOf(tenant, m), "--at", m.At())
	}
}

// refuses wants each moment to lie outside a tenant's windows.
func (s *site) refuses(tenant string, moments ...cluster.Moment) {
	s.t.Helper()
	for _, m := range moments {
		s.run("export", tenant, "--at", m.At()).Fails(bintest.ExitNotRestorable)
	}
}

func (s *site) exportAt(tenant, at string) []cluster.Row {
	s.t.Helper()
	return parseRows(s.t, s.ok("export", tenant, "--at", at).Stdout)
}

// wantNamed wants the last message to name one of the files.
func wantNamed(r bintest.Result, paths ...string) {
	r.T.Helper()
	_, message, _ := strings.Cut("\n"+r.Stderr, "\ntidemark: ")
	if !slices.ContainsFunc(paths, func(path string) bool { return strings.Contains(message, path) }) {
		r.T.Errorf("the message names none of %q: %s", paths, r)
	}
}
