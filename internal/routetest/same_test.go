package routetest

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func TestMain(m *testing.M) { coretest.Main(m, "250") }

var must = coretest.Must

func same(got, want rows) error {
	if !reflect.DeepEqual(got, want) {
		return fmt.Errorf("got rows %#v, want %#v", got, want)
	}
	return nil
}

// drawCut returns a cut, and how many transactions it keeps.
func drawCut(t *rapid.T, h *history) (schemas.Cut, int) {
	n := len(h.states) - 1 - rapid.IntRange(0, len(h.states)-1).Draw(t, "left out")
	if rapid.Bool().Draw(t, "by time") {
		return schemas.CutAtTime(1, markOf(n).Time), n
	}
	return schemas.CutAtPosition(markOf(n).Position), n
}

func TestExportGivesTheModelsRows(outer *testing.T) {
	rapid.Check(outer, func(t *rapid.T) {
		h := drawHistory(t)
		cut, n := drawCut(t, h)
		e := newExport(outer, h, cut, rapid.SampledFrom([]int{1, 1 << 20}).Draw(t, "budget"))
		got, err := exported(t.Context(), e)
		must(t, err)
		must(t, same(got, h.states[n]))

		digests, err := e.Digests(t.Context())
		must(t, err)
		for _, table := range catalog.Tables {
			var want schemas.Digest
			for _, line := range h.states[n][table.ID] {
				want.Add([]byte(line))
			}
			if digests[table.ID] != want {
				t.Fatalf("%s has digest %v, want %v", table.Name, digests[table.ID], want)
			}
		}
	})
}

func TestReplayGivesTheModelsRowsWhereverItStops(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := drawHistory(t)
		cut, n := drawCut(t, h)
		s := newStandby(h.states[0])
		s.onCommit = func(s *standby) error {
			if s.checkpoint.Last != markOf(int(s.checkpoint.Transactions)) {
				return fmt.Errorf("checkpoint %v miscounts", s.checkpoint)
			}
			return same(s.rows(), h.states[s.checkpoint.Transactions])
		}
		for _, s.stopIn = range append(rapid.SliceOfN(rapid.IntRange(1, 12), 0, 4).Draw(t, "stops"), 0) {
			err := replay(t.Context(), h, cut, s, tuning{
				workers: rapid.IntRange(1, 5).Draw(t, "workers"),
				buffer:  rapid.SampledFrom([]int{1, 200, 1 << 20}).Draw(t, "buffer"),
				runSize: rapid.SampledFrom([]int{1 << 20, 1, 1000, 4000}).Draw(t, "run size"),
			})
			if !errors.Is(err, errStopped) {
				must(t, err)
			}
		}
		must(t, same(s.rows(), h.states[n]))
	})
}

func line(fields ...string) (logged []schemas.Value) {
	for _, field := range fields {
		if field == "?" {
			logged = append(logged, schemas.Value{Kind: schemas.Unchanged})
		} else {
			logged = append(logged, schemas.Value{Data: []byte(field)})
		}
	}
	return logged
}

func scripted(baseline rows, fragments ...schemas.Transaction) *history {
	return &history{start: markOf(0).Position, states: []rows{baseline}, fragments: fragments, blockEnds: slices.Repeat([]bool{true}, len(fragments))}
}

func whole(changes ...schemas.Change) schemas.Transaction {
	return schemas.Transaction{Position: markOf(1).Position, Time: markOf(1).Time, Last: true, Changes: changes}
}

// eachRoute gives check the outcome of a history by every route.
func eachRoute(t *testing.T, h *history, check func(*testing.T, rows, error)) {
	cut := schemas.CutAtPosition(markOf(9).Position)
	t.Run("export", func(t *testing.T) {
		got, err := exported(t.Context(), newExport(t, h, cut, 1))
		check(t, got, err)
	})
	t.Run("replay", func(t *testing.T) {
		s := newStandby(h.states[0])
		err := replay(t.Context(), h, cut, s, tuning{workers: 2, buffer: 1, runSize: 1})
		check(t, s.rows(), err)
	})
}

func wantRows(want rows) func(*testing.T, rows, error) {
	return func(t *testing.T, got rows, err error) {
		must(t, err)
		must(t, same(got, want))
	}
}

func TestAnOldRowThatIsOneEmptyValue(t *testing.T) {
	for _, table := range []int64{3, 5} {
		h := scripted(rows{table: {""}}, whole(schemas.Change{Op: schemas.OpUpdate, Table: table, Before: line(""), After: line("a")}))
		eachRoute(t, h, wantRows(rows{table: {"a"}}))
	}
}

// The rows are large enough to overflow into files, and many enough to share buckets.
func TestRowsRotateKeysAndKeepValuesThatTheLogOmits(t *testing.T) {
	const n = 100
	move := func(from, to int) schemas.Change {
		return schemas.Change{Op: schemas.OpUpdate, Table: 1, Before: line(fmt.Sprint(from), "?", "?"), After: line(fmt.Sprint(to), "?", "moved")}
	}
	before, after, changes := rows{}, rows{}, []schemas.Change{move(0, n)}
	for i := range n {
		large := strings.Repeat(fmt.Sprintf("%02d", i), 30_000)
		before[1] = append(before[1], fmt.Sprintf("%d\t%s\tstill", i, large))
		after[1] = append(after[1], fmt.Sprintf("%d\t%s\tmoved", (i+n-1)%n, large))
		changes = append(changes, move(i+1, i))
	}
	eachRoute(t, scripted(before, whole(changes...)), func(t *testing.T, got rows, err error) {
		must(t, err)
		if !reflect.DeepEqual(got, after.sorted()) {
			t.Error("the rows differ")
		}
	})
}

func TestWhatCannotBeFollowedIsRefused(t *testing.T) {
	insert := schemas.Change{Table: 4, After: line("a", "b")}
	opening, closing := whole(insert), whole(insert)
	opening.Last, closing.First = false, 2
	for name, c := range map[string]struct {
		want fault.Kind
		log  []schemas.Transaction
	}{
		"no last fragment":   {fault.Damage, []schemas.Transaction{opening}},
		"no first fragment":  {fault.Damage, []schemas.Transaction{closing}},
		"no middle fragment": {fault.Damage, []schemas.Transaction{opening, closing}},
		"fragment repeated":  {fault.Damage, []schemas.Transaction{opening, opening, closing}},
		"gap":                {fault.NotRestorable, []schemas.Transaction{whole(insert, schemas.Change{Op: schemas.OpGap})}},
		"unknown table":      {fault.NotRestorable, []schemas.Transaction{whole(schemas.Change{Table: 99, After: line("a")})}},
		"other layout":       {fault.NotRestorable, []schemas.Transaction{whole(schemas.Change{Table: 3, Layout: 1, After: line("a")})}},
		"too few values":     {fault.NotRestorable, []schemas.Transaction{whole(schemas.Change{Table: 1, After: line("a")})}},
		"incomplete insert":  {fault.NotRestorable, []schemas.Transaction{whole(schemas.Change{Table: 1, After: line("a", "?", "c")})}},
		"no old keyless row": {fault.NotRestorable, []schemas.Transaction{whole(schemas.Change{Op: schemas.OpUpdate, Table: 5, After: line("a")})}},
	} {
		t.Run(name, func(t *testing.T) {
			eachRoute(t, scripted(rows{}, c.log...), func(t *testing.T, got rows, err error) {
				if fault.KindOf(err) != c.want || len(got) > 0 {
					t.Errorf("got rows %v and error %v; want none, and an error of kind %d", got, err, c.want)
				}
			})
		})
	}
}
