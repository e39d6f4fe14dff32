package sqlserver

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestParseURL(t *testing.T) {
	a, err := ParseURL("mysql://u:p%40ss@db.invalid/shop?dialect=yaobase&time_zone=+08:00&tls=preferred")
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintln(a.config.User, a.config.Passwd, a.config.Addr, a.config.DBName, a.dialect, a.zone); got != "u p@ss db.invalid:3100 shop yaobase +08:00\n" {
		t.Errorf("got %s", got)
	}
	for _, url := range []string{
		"", "postgres://u:hunter2@h/", "u:hunter2@tcp(h:1)/", "mysql://u:hunter2@/", "mysql://u:hunter2@:1/", "mysql://h/", "mysql://u:hunter2%@h/", "mysql://u:hunter2@h:99999/",
		"mysql://u:1/hunter2@h/", "mysql://u:p@h?hunter2@h/", "mysql://u:p@h#hunter2", "mysql://u@h/?password=hunter2", "mysql://u@h/?allowAllFiles=true",
		"mysql://u@h/?dialect=hunter2", "mysql://u@h/?time_zone=hunter2", "mysql://u@h/?time_zone=Local", "mysql://u@h/?tls=hunter2",
	} {
		if _, err := ParseURL(url); fault.KindOf(err) != fault.Usage || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gives %v", url, err)
		}
	}
}

func TestAmbiguous(t *testing.T) {
	zone, err := LoadZone("America/New_York")
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]bool{
		"2026-11-01T04:59:59.999999Z": false, "2026-11-01T05:00:00Z": true, "2026-11-01T06:59:59.999999Z": true, "2026-11-01T07:00:00Z": false,
		"2026-03-08T06:59:59Z": false, "2026-03-08T07:00:00Z": false,
	} {
		if instant, _ := time.Parse(time.RFC3339, text); ambiguous(instant.In(zone)) != want {
			t.Errorf("%s should be %v", text, want)
		}
	}
}

// YaoBase leaves out what MariaDB pads with.
func TestTextOfShortResults(t *testing.T) {
	values := Values{Dialect: YaoBase, Zone: time.FixedZone("", 8*3600)}
	for _, c := range []struct {
		kind        yaobase.Type
		given, want string
	}{
		{yaobase.Decimal, "-.5", "-0.50"}, {yaobase.Decimal, "12", "12.00"}, {yaobase.Decimal, "-0.001", "0.00"}, {yaobase.Decimal, "x", ""},
		{yaobase.Timestamp, "2026-01-31 12:00:00", "2026-01-31T04:00:00.000000Z"}, {yaobase.Date, "2026-01-31", "2026-01-30T16:00:00.000000Z"},
		{yaobase.Date, "0000-00-00", ""}, {yaobase.Time, "01:02:03", "01:02:03.000000"},
	} {
		if got, err := values.AppendText(nil, &yaobase.Column{Type: c.kind, Scale: 2}, []byte(c.given), false); string(got) != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v gives %s, %v", c, got, err)
		}
	}
}

func TestConnect(t *testing.T) {
	maria := mariaserver.ForTest(t, mariaserver.Options{})
	for url, want := range map[string]Dialect{maria.URL(): MySQL, maria.URL() + "?dialect=yaobase": YaoBase, standin.Start(t, maria, standin.Options{}).URL(): YaoBase} {
		s, err := Connect(t.Context(), url)
		if err != nil || s.Dialect != want || s.Close() != nil {
			t.Errorf("got %v, %v; want %s", s, err, want)
		}
	}
	_, err := Connect(t.Context(), strings.Replace(maria.URL(), maria.Password, "hunter2", 1))
	if fault.KindOf(err) != fault.Usage || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a wrong password gives %v", err)
	}

	rude, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = rude.Close() }()
	go func() {
		if conn, err := rude.Accept(); err == nil {
			_ = conn.Close()
		}
	}()
	_, err = Connect(t.Context(), "mysql://u:hunter2@"+rude.Addr().String()+"/")
	if err == nil || fault.KindOf(err) != fault.Transient || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a server that hangs up gives %v", err)
	}
}

func TestDescribe(t *testing.T) {
	maria := mariaserver.ForTest(t, mariaserver.Options{})
	maria.Exec(t, `CREATE DATABASE acme; CREATE DATABASE bare; CREATE TABLE acme.a (id INT PRIMARY KEY, n INT, KEY by_n (n)); CREATE VIEW acme.v AS SELECT 1 one;
		CREATE USER app IDENTIFIED BY 'secret'; GRANT SELECT ON acme.* TO app; GRANT UPDATE, DELETE ON acme.a TO app; GRANT INSERT ON "ACME".* TO app`)
	tables := []*yaobase.Table{
		{ID: 3001, Name: "a", IndexOf: yaobase.None}, {ID: 3002, Name: "missing", IndexOf: yaobase.None},
		{ID: 3003, Name: "v", IndexOf: yaobase.None, Kind: yaobase.KindView}, {ID: 3004, Name: "__3001__idx__by_n", IndexOf: 3001},
	}
	for _, mysql := range []bool{false, true} {
		url := standin.Start(t, maria, standin.Options{MySQL: mysql}).URL()
		describe := func(database string) *schemas.Catalog {
			objects, err := Describe(t.Context(), url, database, tables)
			if err != nil {
				t.Fatal(err)
			}
			return &schemas.Catalog{Objects: objects, Tables: []schemas.Table{{ID: 3001, Name: "renamed"}}}
		}
		c := describe("acme")
		var listed []string
		for _, o := range c.Objects {
			listed = append(listed, fmt.Sprintf("%s %s %v", o.ID, o.Stage, o.Unlogged))
			if strings.Contains(o.Definition, "secret") || strings.Contains(o.Definition, "*") || o.Stage == schemas.StageNote && !strings.HasPrefix(o.Definition, "CREATE ") {
				t.Errorf("%s is %s", o.ID, o.Definition)
			}
		}
		if got := strings.Join(listed, ", "); got != "grants/0 promote true, statement/3001 note true, grants/3001 promote true, statement/3003 note true" {
			t.Errorf("got %s", got)
		}
		for database, want := range map[string]string{"acme": "[{app %  [SELECT]} {app % renamed [DELETE UPDATE]}] true <nil>", "bare": "[] true <nil>", "absent": "[] false <nil>"} {
			if got := fmt.Sprint(SavedGrants(describe(database))); got != want {
				t.Errorf("%s has %s", database, got)
			}
		}
	}
}
