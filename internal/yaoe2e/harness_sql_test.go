package yaoe2e

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/bintest"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
)

var maria = bintest.Server(mariaserver.ErrNotInstalled, func() (*mariaserver.Server, func() error, error) {
	s, err := mariaserver.Start(context.Background(), mariaserver.Options{ANSIQuotes: true})
	return s, s.Stop, err
})

// readBack reads a database by plain SQL, and spells its values as an export does.
func readBack(t *testing.T, server *mariaserver.Server, database string) (rows []cluster.Row) {
	t.Helper()
	for _, table := range server.Rows(t, "SELECT table_name FROM information_schema.tables WHERE table_schema = ? AND table_name <> 'tidemark_standby'", database) {
		columns := server.Rows(t, "SELECT column_name, data_type FROM information_schema.columns WHERE table_schema = ? AND table_name = ? AND extra NOT LIKE '%INVISIBLE%'", database, table[0])
		var list []string
		for _, c := range columns {
			if c[1] == "float" {
				// The server would print only six digits.
				list = append(list, fmt.Sprintf("CAST(%q AS DOUBLE)", c[0]))
			} else {
				list = append(list, fmt.Sprintf("%q", c[0]))
			}
		}
		for _, fields := range server.Rows(t, fmt.Sprintf("SELECT %s FROM %q.%q", strings.Join(list, ", "), database, table[0])) {
			r := cluster.Row{Database: database, Table: table[0], Values: map[string]*string{}}
			for i, c := range columns {
				if r.Values[c[0]] = nil; fields[i] != mariaserver.Null {
					r.Values[c[0]] = new(spell(t, c[1], fields[i]))
				}
			}
			rows = append(rows, r)
		}
	}
	return rows
}

func spell(t *testing.T, sqlType, text string) string {
	t.Helper()
	switch sqlType {
	case "tinyint":
		return map[string]string{"0": "false", "1": "true"}[text]
	case "datetime":
		return strings.Replace(text, " ", "T", 1) + "Z"
	case "date":
		return text + "T00:00:00.000000Z"
	case "time":
		if !strings.Contains(text, ".") {
			return text + ".000000"
		}
	case "float", "double":
		f, err := strconv.ParseFloat(text, 64)
		must(t, err)
		return strconv.FormatFloat(f, 'g', -1, map[string]int{"float": 32, "double": 64}[sqlType])
	}
	return text
}

// restored is the report of restore.
type restored struct {
	Status, Standby string
	Verification    *struct{ Passed bool }
}

// restore wants a new standby that is verified, and returns its name.
func (s *site) restore(tenant string, flags ...string) string {
	s.t.Helper()
	r := s.ok(append([]string{"restore", tenant, "--json"}, flags...)...)
	report := bintest.Decode[restored](r)
	if report.Status != "restored" || report.Verification == nil || !report.Verification.Passed {
		s.t.Errorf("want a verified standby: %s", r)
	}
	return report.Standby
}

// wantRestore restores into the shared MariaDB under a new name.
func (s *site) wantRestore(tenant string, want []cluster.Row, flags ...string) {
	s.t.Helper()
	server := maria(s.t)
	standby := s.restore(tenant, append(flags, "--as", unique("standby_"), "--into", server.URL())...)
	wantRows(s.t, fmt.Sprint("restore ", tenant, flags), readBack(s.t, server, standby), want)
}
