package yaobase

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// edges has values of a type: Tidemark's text, and after a bar MariaDB's, if it differs.
type edges struct {
	column yaobase.Column
	values []string
}

func edgesOf(yaoBase bool) []edges {
	every := make([]byte, 0, 256)
	for b := range 256 {
		if b != '|' {
			every = append(every, byte(b))
		}
	}
	dates := []string{"0001-01-01T00:00:00.000000Z|0001-01-01", "9999-12-31T00:00:00.000000Z|9999-12-31"}
	times := []string{"00:00:00.000000|00:00:00", "23:59:59.000000|23:59:59"}
	if !yaoBase {
		dates = []string{"2026-01-30T16:00:00.000001Z|2026-01-30 16:00:00.000001"}
		times = []string{"00:00:00.000000", "-00:00:00.000001", "-25:00:00.500000", "838:59:59.999999"}
	}
	nines := strings.Repeat("9", 38)
	return []edges{
		{column("v", yaobase.Int), []string{"0", "-9223372036854775808", "-9223372036854775807", "9223372036854775807", "9223372036854775806"}},
		{column("v", yaobase.Int32), []string{"-2147483648", "2147483647"}},
		{column("v", yaobase.Float), []string{"0", "1.1|1.100000023841858", "1.6777216e+07", "1.0000001|1.0000001192092896", "-3.4028235e+38|-3.4028234663852886e+38", "1e-45|1.401298464324817e-45"}},
		{column("v", yaobase.Double), []string{"0", "0.1", "0.30000000000000004", "5e-324", "-1.7976931348623157e+308", "1e+21"}},
		{decimal("v", 38, 0), []string{"0", nines, nines[1:] + "8", "-" + nines, "9223372036854775808", "7"}},
		{decimal("v", 38, 37), []string{"9." + nines[1:], "-0." + strings.Repeat("0", 36) + "1"}},
		{decimal("v", 9, 2), []string{"0.00", "-0.50", "9999999.99"}},
		{column("v", yaobase.Bool), []string{"true|1", "false|0"}},
		{column("v", yaobase.Timestamp), []string{
			"0001-01-01T00:00:00.000000Z|0001-01-01 00:00:00.000000", "1969-12-31T23:59:59.999999Z|1969-12-31 23:59:59.999999", "9999-12-31T23:59:59.999999Z|9999-12-31 23:59:59.999999",
		}},
		{column("v", yaobase.Date), dates},
		{column("v", yaobase.Time), times},
		{varchar("v", 300), []string{"", "a", "A", "á", " a", "a\x00", "a\t", "\x00", `\N`, `\`, `\0`, "' '", "''", `"`, "%_?", "客户😀", "\xbf'", "縗'", "\r\n", "NULL", "'); DROP TABLE x; --", string(every)}},
	}
}

// Each value is a key and a column, and is loaded, read, written by a merge and deleted.
func TestValues(t *testing.T) {
	eachServer(t, func(r *rig) {
		all := edgesOf(r.yaoBase)
		var tables []*yaobase.Table
		for i, e := range all {
			key := e.column
			key.Name = "k"
			tables = append(tables, tableOf(int64(3000+i), fmt.Sprint("t", i), 1, key, e.column, column("n", yaobase.Int)))
		}
		s := r.connect()
		for i, e := range all {
			b := r.create(s, "edges", catalogOf(tables[i]))
			r.sound(b)
			var loaded, merged, shown []string
			var merges, deletes []applier.Merge
			for _, value := range e.values {
				text, plain, differs := strings.Cut(value, "|")
				if !differs {
					plain = text
				}
				f := field(text)
				loaded, merged, shown = append(loaded, f+"\t"+f+"\t"+row.Null), append(merged, f+"\t"+f+"\t5"), append(shown, fmt.Sprint([]string{plain, plain}))
				merges, deletes = append(merges, write(f, plus(18, "5"))), append(deletes, applier.Merge{Key: f, Clear: true})
			}
			r.ok(load(r.Context(), b, tables[i].Name, tables[i].ID, loaded...))
			r.same("loaded", r.scan(b, tables[i].ID), sorted(loaded))
			r.ok(commit(r.Context(), b, 0, tables[i].ID, merges))
			r.same("merged", r.scan(b, tables[i].ID), sorted(merged))
			selected := "k, v"
			if e.column.Type == yaobase.Float {
				selected = "k + 0e0, v + 0e0"
			}
			var got []string
			for _, values := range r.sql("SELECT " + selected + " FROM edges." + tables[i].Name) {
				got = append(got, fmt.Sprint(values))
			}
			r.same("by plain SQL", sorted(got), sorted(shown))
			r.ok(commit(r.Context(), b, 1, tables[i].ID, deletes[1:]))
			r.same("deleted", r.scan(b, tables[i].ID), merged[:1])
			r.ok(s.Discard(r.Context(), "edges", false))
		}
	})
}

func TestLargeRows(t *testing.T) {
	eachServer(t, func(r *rig) {
		wide := []yaobase.Column{column("id", yaobase.Int)}
		for i := range 495 {
			wide = append(wide, varchar(fmt.Sprint("c", i), 10))
		}
		c := catalogOf(tableOf(1001, "long", 1, column("id", yaobase.Int), varchar("a", 65536), varchar("b", 65536), column("n", yaobase.Int)), tableOf(1002, "wide", 1, wide...))
		b := r.create(r.connect(), "large", c)
		var lines []string
		var merges []applier.Merge
		for i := range 40 {
			lines = append(lines, fmt.Sprint(i, "\t", strings.Repeat("\xff", 65536), "\t", strings.Repeat("' ", 32768), "\t1"))
			merges = append(merges, write(fmt.Sprint(i), plus(19, "1")))
		}
		r.ok(load(r.Context(), b, "a", 1001, lines...))
		r.same("rows", slices.Equal(r.scan(b, 1001), sorted(lines)), true)
		r.ok(commit(r.Context(), b, 0, 1001, merges))
		r.same("lengths", r.sql("SELECT COUNT(*), MIN(LENGTH(a)), MIN(LENGTH(b)), SUM(n) FROM large.long"), "[[40 65536 65536 80]]")
		size := 0
		for _, statement := range r.proxy.Statements() {
			if size += len(statement); statement == "BEGIN" {
				size = 0
			} else if size > 1_500_000 && statement == "COMMIT" || len(statement) > 1<<20 {
				r.Fatalf("a transaction has %d bytes, with a statement of %d", size, len(statement))
			}
		}
		r.ok(commit(r.Context(), b, 1, 1002, []applier.Merge{write("1", set(511, "last"))}))
		r.same("wide", r.sql("SELECT c0, c494 FROM large.wide"), "[[<null> last]]")
	})
}

func TestKeysLongerThanInnoDBs(t *testing.T) {
	r := newRig(t, mariaserver.Options{}, standin.Options{MySQL: true})
	c := catalogOf(tableOf(1001, "t", 3, varchar("a", 8000), column("f", yaobase.Float), varchar("tidemark_key", 8000), column("n", yaobase.Int)))
	b := r.create(r.connect(), "long", c)
	r.sound(b)
	long := strings.Repeat("k", 7999)
	keys := []string{long + "a\t1\t", long + "b\t1\t", long + "b\t1.0000001\t", long + "\t1\tb"}
	for _, step := range []string{"once", "twice"} {
		r.ok(load(r.Context(), b, step, 1001, keys[0]+"\t1", keys[1]+"\t2", keys[2]+"\t3", keys[3]+"\t4"))
	}
	r.ok(commit(r.Context(), b, 0, 1001, []applier.Merge{write(keys[1], plus(19, "10")), {Key: keys[0], Clear: true}}))
	r.same("rows", r.scan(b, 1001), sorted([]string{keys[1] + "\t12", keys[2] + "\t3", keys[3] + "\t4"}))
	r.same("columns that a client sees", len(r.sql("SELECT * FROM long.t")[0]), 4)
}

func TestWhatSQLCannotCarry(t *testing.T) {
	eachServer(t, func(r *rig) {
		s := r.connect()
		c := catalogOf(tableOf(1001, "t", 1, column("k", yaobase.Int), column("f", yaobase.Float), column("t", yaobase.Time), column("d", yaobase.Date), decimal("n", 4, 2)))
		b := r.create(s, "odd", c)
		cases := [][]string{{"f", "NaN"}, {"f", "-Inf"}, {"k", row.Null}, {"t", "839:00:00.000000"}, {"d", "0000-06-01T00:00:00.000000Z"}, {"n", "123.45"}}
		if r.yaoBase {
			cases = append(cases, []string{"t", "12:00:00.500000"}, []string{"t", "24:00:00.000000"}, []string{"d", "2026-01-30T16:00:00.000000Z"})
		} else {
			cases = append(cases, []string{"f", "-0"})
		}
		for _, bad := range cases {
			fields := []string{"1", row.Null, row.Null, row.Null, row.Null}
			fields[strings.Index("kftdn", bad[0])] = bad[1]
			r.refused(load(r.Context(), b, "a", 1001, strings.Join(fields, "\t")), fault.NotRestorable, fmt.Sprintf("column %q", bad[0]))
		}
		for _, line := range []string{"1\t2", "1); DROP TABLE t\t\\N\t\\N\t\\N\t\\N", "1\t\\U\t\\N\t\\N\t\\N", "1\t\\N\t1' OR '\t\\N\t\\N", "1\t\\N\t\\N\t\\N\t1+1"} {
			r.refused(load(r.Context(), b, "a", 1001, line), fault.Damage, "tidemark check")
		}
		r.refused(commit(r.Context(), b, 0, 1001, []applier.Merge{write("1", set(17, "3e+38"), plus(17, "3e+38"))}), fault.NotRestorable, "infinity")
		r.refused(commit(r.Context(), b, 0, 1001, []applier.Merge{write("1", set(99, "1"))}), fault.Damage, "a cell")
		r.same("rows", r.scan(b, 1001), "[]")

		for _, kind := range []yaobase.Type{yaobase.Interval, yaobase.DateTime} {
			c := catalogOf(tableOf(1001, "t", 1, column("k", yaobase.Int), column("v", kind)))
			r.refused(s.Create(r.Context(), "never", "job", c, true), fault.Usage, "no SQL column")
		}

		// The server's own words would quote the value.
		r.exec("ALTER TABLE odd.t ADD UNIQUE (n)")
		r.ok(commit(r.Context(), b, 0, 1001, []applier.Merge{write("1", set(20, "77.77")), write("2", set(20, "1.00"))}))
		w, err := b.Begin(r.Context(), at(1))
		r.ok(err)
		w.(*writer).slack = -1
		err = w.Write(r.Context(), &applier.Run{Table: b.Mapping().Tables[1001].ID, Merges: []applier.Merge{write("2", set(20, "77.77"))}})
		if err == nil || strings.Contains(err.Error(), "77") || w.Commit(r.Context(), at(2)) == nil {
			r.Errorf("got %v, and then perhaps a commit", err)
		}
	})
}

func TestNames(t *testing.T) {
	eachServer(t, func(r *rig) {
		names := []string{`a"b`, `back\slash\`, "new\nline", "`tick`", "it's", "select", "客户", "a.b c", "?%_", `"; DROP DATABASE tidemark; --`}
		var tables []*yaobase.Table
		for i, name := range names {
			tables = append(tables, tableOf(int64(1001+i), name, 1, column(name, yaobase.Int), column(names[(i+1)%len(names)], yaobase.Int)))
		}
		s := r.connect()
		const name = "客\"`% ;-?"
		b := r.create(s, name, catalogOf(tables...))
		r.sound(b)
		for _, table := range tables {
			r.ok(load(r.Context(), b, table.Name, table.ID, "1\t2", "3\t4"))
		}
		for i, table := range tables {
			r.ok(commit(r.Context(), b, i, table.ID, []applier.Merge{write("1", plus(17, "5")), {Key: "3", Clear: true}}))
			r.same(table.Name, r.scan(b, table.ID), "[1\t7]")
			quote := func(name string) string { return "`" + strings.ReplaceAll(name, "`", "``") + "`" }
			r.same("by plain SQL", r.sql("SELECT "+quote(table.Columns[1].Name)+" FROM "+quote(name)+"."+quote(table.Name)), "[[7]]")
		}
		r.ok(s.Discard(r.Context(), name, false))

		bad := []string{"", "a\x00", "sixteen_bytes_16", "客户客户客户", "tidemark", "MySQL", "sys", "TANG", "space "}
		if r.yaoBase {
			bad = append(bad, "a.b", "it's")
		} else {
			bad = append(bad, "\xff", "😀")
			for _, table := range []*yaobase.Table{tableOf(1001, "\xff", 1, column("a", yaobase.Int)), tableOf(1001, "t", 1, column("a", yaobase.Int), column("A", yaobase.Int))} {
				r.refused(s.Create(r.Context(), "x", "job", catalogOf(table), true), fault.Usage, "cannot be made")
			}
		}
		for _, name := range bad {
			r.refused(s.CheckName(name), fault.Usage, "give")
		}
	})
}

func TestTimeZones(t *testing.T) {
	zone, err := time.LoadLocation("America/New_York")
	if err != nil {
		t.Fatal(err)
	}
	c := catalogOf(tableOf(1001, "t", 1, column("at", yaobase.Timestamp), column("day", yaobase.Date)))
	const line = "2026-07-01T12:00:00.000001Z\t2026-01-31T05:00:00.000000Z"
	for _, mysql := range []bool{false, true} {
		r := newRig(t, mariaserver.Options{}, standin.Options{Zone: zone, MySQL: mysql})
		plain := r.connect()
		if !mysql {
			r.refused(plain.Create(t.Context(), "z", "job", c, true), fault.Usage, "time_zone=")
		}
		r.url += "?time_zone=America/New_York"
		b := r.create(r.connect(), "z", c)
		r.ok(load(t.Context(), b, "a", 1001, line))
		r.same("local text", r.sql("SELECT at, DATE(day) FROM z.t"), "[[2026-07-01 08:00:00.000001 2026-01-31]]")
		r.same("rows", r.scan(b, 1001), []string{line})
		for _, twice := range []string{"2026-11-01T05:30:00.000000Z", "2026-11-01T06:30:00.000000Z"} {
			r.refused(load(t.Context(), b, "b", 1001, twice+"\t\\N"), fault.NotRestorable, "comes twice")
		}
		if mysql {
			r.same("rows without the parameter", r.scan(r.open(plain, "z", c), 1001), []string{line})
		} else {
			_, err := plain.Open(t.Context(), "z", c, 1)
			r.refused(err, fault.Usage, "time_zone=")
		}
	}
}
