package yaobase

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// holed has lost columns 17, 18 and 21, and has two that are derived.
func holed() *yaobase.Table {
	numbered := func(id int32, name string, t yaobase.Type) yaobase.Column {
		return yaobase.Column{ID: id, Name: name, Type: t, Nullable: true}
	}
	t := tableOf(3002, "holed", 0, numbered(2, "made", yaobase.CreateTime), numbered(16, "id", yaobase.Int),
		numbered(19, "changed", yaobase.ModifyTime), numbered(20, "tidemark_dropped_17", yaobase.Int))
	t.Key, t.MaxColumnID = []int32{16}, 21
	return t
}

func TestRecordAndMapping(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, s, c := r.Context(), r.connect(), catalogOf(accounts(), holed())
		r.ok(s.Lock(ctx, "copy"))
		r.ok(s.Create(ctx, "tidemark_trial_of_any_length", "dry run", c, true))
		r.same("occupant", r.occupant(s, "copy"), applier.Occupant{})
		r.same("after a dry run", r.sql("SHOW DATABASES LIKE 'tidemark%'"), "[]")

		b := r.create(s, "copy", c)
		r.sound(b)
		m := b.Mapping().Tables[3002]
		if r.yaoBase {
			r.same("columns", m.Columns, map[int32]int32{2: 22, 16: 16, 19: 19, 20: 20})
			creates := slices.DeleteFunc(r.proxy.Statements(), func(s string) bool { return !strings.HasPrefix(s, "CREATE TABLE") || !strings.Contains(s, `"copy".`) })
			r.same("the marker is first", strings.Contains(creates[0], yaobase.StandbyMarker), true)
		} else {
			r.same("tables", r.tablesIn("copy"), "[[accounts] [holed]]")
		}
		r.same("ids and versions", []bool{m.ID != 0, m.ID != 3002, m.Version != 0, m.SourceVersion == 3}, "[true true true true]")
		r.same("mapping", r.open(r.connect(), "copy", c).Mapping(), b.Mapping())
		r.ok(load(ctx, b, "a", 3002, "1\t2"))
		r.ok(commit(ctx, b, 0, 3002, []applier.Merge{write("1", plus(20, "1"))}))
		r.same("rows", r.scan(b, 3002), "[1\t3]")

		r.same("occupant", r.occupant(s, "copy"), applier.Occupant{Taken: true, Job: "job-copy"})
		r.ok(b.Finish(ctx, nil))
		r.same("settled", r.occupant(s, "copy").Settled, true)
		r.ok(b.Aim(ctx, `{"it's": "\\"}`))
		r.same("occupant", r.occupant(s, "copy"), applier.Occupant{Taken: true, Job: "job-copy", Goal: `{"it's": "\\"}`})
		r.refused(s.Create(ctx, "copy", "another", c, false), fault.Unsafe, "taken")
	})
}

func TestCheckSchema(t *testing.T) {
	eachServer(t, func(r *rig) {
		s, c := r.connect(), catalogOf(accounts(), holed())
		r.create(s, "copy", c)
		// The comments are what the stand-in's system tables show.
		r.exec(`DROP TABLE copy.holed; CREATE TABLE copy.stray (a INT);
			ALTER TABLE copy.accounts DROP owner, ADD more INT, MODIFY balance INT COMMENT '[18,2,16,0,0,0]', DROP PRIMARY KEY, ADD PRIMARY KEY (id, balance)`)
		problems, err := r.open(s, "copy", c).CheckSchema(r.Context())
		r.ok(err)
		r.same("problems", strings.Join(problems, "\n"), `column "balance" of table "accounts" is int, and should be bigint
column "more" of table "accounts" should not be there
column "owner" of table "accounts" is missing
table "accounts" does not have the key ("id")
table "holed" is missing
table "stray" should not be there`)
	})
}

func TestCreateKilledAnywhere(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, c := r.Context(), catalogOf(accounts(), holed())
		for n, killed := 1, true; killed; n++ {
			for _, then := range []string{"resume", "discard"} {
				r.exec("DROP DATABASE IF EXISTS tidemark")
				killed = r.killAfter(n, func(s applier.Server) error { return s.Create(ctx, "copy", "first", c, false) })
				// This is what a restore does.
				s := r.connect()
				r.ok(s.Lock(ctx, "copy"))
				if o := r.occupant(s, "copy"); o.Job == "" {
					r.same("taken", o.Taken, false)
					r.ok(s.Create(ctx, "copy", "second", c, false))
				}
				if then == "resume" {
					b := r.open(s, "copy", c)
					r.sound(b)
					r.same("a column's id", b.Mapping().Tables[3002].Columns[20], 20)
				}
				r.ok(s.Discard(ctx, "copy", false))
				r.ok(s.Close())
				r.nothingLeft("copy")
			}
		}
	})
}

func (r *rig) nothingLeft(name string) {
	r.Helper()
	r.same("databases", r.sql("SHOW DATABASES LIKE '"+name+"'"), "[]")
	r.same("records", r.sql("SELECT job FROM tidemark.standbys UNION SELECT job FROM tidemark.standby_steps"), "[]")
}

func TestDiscardKilledAnywhere(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx := r.Context()
		for n, killed := 1, true; killed; n++ {
			s := r.connect()
			r.ok(load(ctx, r.create(s, "copy", catalogOf(accounts(), holed())), "a", accountsID, "1\ta\t1"))
			r.ok(s.Close())
			killed = r.killAfter(n, func(s applier.Server) error { return s.Discard(ctx, "copy", false) })
			if tables := fmt.Sprint(r.tablesIn("copy")); r.yaoBase && tables != "[]" && !strings.Contains(tables, yaobase.StandbyMarker) {
				r.Fatalf("the marker went before %s", tables)
			}
			if s = r.connect(); r.occupant(s, "copy").Job != "" {
				r.ok(s.Discard(ctx, "copy", false))
			}
			r.ok(s.Close())
			r.nothingLeft("copy")
		}
	})
}

func TestWhatIsNotOursIsLeftAlone(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, s, c := r.Context(), r.connect(), catalogOf(accounts())
		leftAlone := func(name string) {
			r.Helper()
			before := r.tablesIn(name)
			r.same("occupant", r.occupant(s, name), applier.Occupant{Taken: true})
			r.refused(s.Create(ctx, name, "job-"+name, c, false), fault.Unsafe, "taken")
			r.refused(s.Discard(ctx, name, false), fault.Unsafe, "left alone")
			_, err := s.Open(ctx, name, c, 1)
			r.refused(err, fault.Unsafe, "left alone")
			r.same("tables", r.tablesIn(name), before)
		}
		r.exec("CREATE DATABASE theirs")
		leftAlone("theirs")

		r.create(s, "reused", c)
		r.exec("DROP DATABASE reused; CREATE DATABASE reused")
		leftAlone("reused")
		r.exec("CREATE TABLE reused.accounts (id INT)")
		leftAlone("reused")
		r.exec("DROP DATABASE reused")
		r.same("occupant", r.occupant(s, "reused"), applier.Occupant{})
		r.sound(r.create(s, "reused", c))

		// Killed once its record is written, and the name is then taken.
		r.killAfter(1, func(s applier.Server) error { return s.Create(ctx, "raced", "job-raced", c, false) })
		r.exec("CREATE DATABASE raced; CREATE TABLE raced.accounts (id INT)")
		leftAlone("raced")

		s = r.connect()
		r.create(s, "shared", c)
		r.exec("CREATE TABLE shared.notes (id INT)")
		r.refused(s.Discard(ctx, "shared", false), fault.Unsafe, `"notes"`)
		if r.exec("DROP TABLE shared.notes"); !r.yaoBase {
			r.exec("CREATE PROCEDURE shared.p() DO 0")
			r.refused(s.Discard(ctx, "shared", false), fault.Unsafe, `routine "p"`)
			r.exec("DROP PROCEDURE shared.p")
		}
		r.ok(s.Discard(ctx, "shared", true))
		r.sound(r.open(s, "shared", c))
	})
}

func TestARefusedTableLeavesNothing(t *testing.T) {
	r := newRig(t, mariaserver.Options{}, standin.Options{MySQL: true})
	c := catalogOf(accounts(), tableOf(3003, "bad", 1, column("id", yaobase.Int), decimal("n", 2, 9)))
	r.refused(r.connect().Create(t.Context(), "copy", "job", c, false), fault.Usage, `"bad"`)
	r.nothingLeft("copy")
}

func TestSwitched(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, s, c := r.Context(), r.connect(), catalogOf(accounts())
		b := r.create(s, "copy", c)
		switched := func(want bool) {
			r.Helper()
			got, err := b.(applier.Bypassed).Switched(ctx, map[int64]int64{accountsID: 20001}, map[int64]int64{accountsID: 20})
			r.ok(err)
			r.same("switched", got, want)
		}
		switched(false)
		if r.exec("INSERT INTO copy.accounts SELECT seq, 'a', 0 FROM copy.seq_1_to_20"); r.yaoBase {
			switched(false)
			r.proxy.SetTableID(r.T, "copy", "accounts", 20001)
		}
		switched(true)
		if b = r.open(s, "copy", c); r.yaoBase {
			r.same("id", b.Mapping().Tables[accountsID].ID, 20001)
		}
		countUp(r, b, 1)
		switched(true)
	})
}
