package yaobase

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/internal/mariaserver"
	"github.com/tidemark-backup/tidemark/internal/yaotest/grammar"
	"github.com/tidemark-backup/tidemark/internal/yaotest/standin"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// modelRow holds Go's own values, by column id.
type modelRow map[int32]any

func (m modelRow) change(random *rand.Rand) schemas.Cell {
	id := 18 + random.Int32N(4)
	adds := random.IntN(2) == 0 && id != 21
	if !adds {
		if delete(m, id); random.IntN(4) == 0 {
			return schemas.Cell{Column: id, Kind: schemas.Null}
		}
	}
	var given any
	switch id {
	case 18:
		given = addTo(m, id, int64(random.Uint64()))
	case 19:
		given = addTo(m, id, int32(random.Uint32()))
	case 20:
		given = addTo(m, id, random.Float32()*1000+1)
	default:
		given = addTo(m, id, strings.Repeat("x\t", random.IntN(3)*random.IntN(1500)))
	}
	if adds {
		return plus(id, fmt.Sprint(given))
	}
	return set(id, fmt.Sprint(given))
}

func addTo[T int64 | int32 | float32 | string](m modelRow, id int32, value T) T {
	old, _ := m[id].(T)
	m[id] = old + value
	return value
}

func TestMergesFollowAModel(t *testing.T) {
	eachServer(t, func(r *rig) {
		table := tableOf(1001, "t", 0, varchar("b", 8), column("a", yaobase.Int), column("i", yaobase.Int), column("j", yaobase.Int32), column("f", yaobase.Float), varchar("s", 8000))
		table.Key = []int32{17, 16}
		b := r.create(r.connect(), "model", catalogOf(table))
		random, model := rand.New(rand.NewPCG(1, 2)), map[string]modelRow{}
		for n := range 30 {
			runs := make([][]applier.Merge, 1+random.IntN(2))
			for i := range runs {
				for _, k := range random.Perm(120)[:random.IntN(80)] {
					m := applier.Merge{Key: fmt.Sprint(k/20-2, "\tk", k%20), Clear: random.IntN(5) == 0, Size: 100}
					if m.Write = !m.Clear || random.IntN(2) == 0; m.Clear {
						delete(model, m.Key)
					}
					if m.Write && model[m.Key] == nil {
						model[m.Key] = modelRow{}
					}
					for cells := random.IntN(7); m.Write && cells > 0; cells-- {
						m.Cells = append(m.Cells, model[m.Key].change(random))
					}
					runs[i] = append(runs[i], m)
				}
			}
			r.ok(commit(r.Context(), b, n, 1001, runs...))

			var want, scanned, plain []string
			for key, values := range model {
				first, second, _ := strings.Cut(key, "\t")
				line := second + "\t" + first
				for id := int32(18); id <= 21; id++ {
					if value, present := values[id]; present {
						line += "\t" + field(fmt.Sprint(value))
					} else {
						line += "\t" + row.Null
					}
				}
				want = append(want, line)
			}
			for _, values := range r.sql("SELECT b, a, i, j, f + 0e0, s FROM model.t") {
				if f, err := strconv.ParseFloat(values[4], 64); err == nil {
					values[4] = fmt.Sprint(float32(f))
				}
				values[5] = field(values[5])
				plain = append(plain, strings.ReplaceAll(strings.Join(values, "\t"), mariaserver.Null, row.Null))
			}
			scanned = r.scan(b, 1001)
			r.same("by plain SQL", sorted(plain), sorted(want))
			r.same("scanned", scanned, sorted(want))
		}
		if all := strings.Join(r.proxy.Statements(), "\n"); !strings.Contains(all, `UPDATE "model"`) || !strings.Contains(all, `DELETE FROM "model"`) {
			r.Error("a form of statement was never used")
		}
	})
}

func TestAdd(t *testing.T) {
	for _, c := range []struct {
		kind                  yaobase.Type
		field, increment, sum string
	}{
		{yaobase.Int, fmt.Sprint(math.MaxInt64), "1", fmt.Sprint(math.MinInt64)},
		{yaobase.Int32, "-2147483648", "-1", "2147483647"},
		{yaobase.Float, "1.6777216e+07", "1", "1.6777216e+07"},
		{yaobase.Double, "0.1", "0.2", "0.30000000000000004"},
		{yaobase.Double, row.Null, "-1.5", "-1.5"},
		{yaobase.Timestamp, row.Null, "-1", "1969-12-31T23:59:59.999999Z"},
		{yaobase.Date, "2026-01-31T00:00:00.000000Z", "86400000000", "2026-02-01T00:00:00.000000Z"},
		{yaobase.Time, "00:00:00.500000", "-1000000", "-00:00:00.500000"},
		{yaobase.Time, "-25:00:00.000000", "1", "-24:59:59.999999"},
		{yaobase.Timestamp, "9999-12-31T23:59:59.999999Z", "1", ""},
		{yaobase.Varchar, "1", "1", ""},
		{yaobase.Int, "1", "x", ""},
	} {
		if sum, err := add(&yaobase.Column{Type: c.kind}, c.field, c.increment); sum != c.sum || (err != nil) != (sum == "") {
			t.Errorf("%+v gives %q, %v", c, sum, err)
		}
	}
}

// countUp adds 1 to each of 20 balances for each checkpoint up to last, whatever goes wrong.
func countUp(r *rig, b applier.Standby, last int) {
	var merges []applier.Merge
	for id := range 20 {
		merges = append(merges, write(fmt.Sprint(id), plus(18, "1")))
	}
	for range 100 * last {
		now, err := b.Checkpoint(r.Context())
		if n := int(now.Transactions); err == nil && n == last {
			return
		} else if err == nil {
			err = commit(r.Context(), b, n, accountsID, merges[:10], merges[10:])
		}
		if fault.KindOf(err) != fault.Transient {
			r.Error(err)
			return
		}
	}
	r.Error("it never got there")
}

func TestIncrementsApplyOnce(t *testing.T) {
	eachServer(t, func(r *rig) {
		b := r.create(r.connect(), "once", catalogOf(accounts()))
		random, lostAnswers := rand.New(rand.NewPCG(3, 4)), 0
		r.proxy.Intercept(func(statement string) standin.Fate {
			if statement == "COMMIT" && random.IntN(3) == 0 {
				lostAnswers++
				return standin.CutAfter
			} else if random.IntN(20) == 0 {
				return standin.CutBefore + standin.Fate(random.IntN(2))
			}
			return standin.Pass
		})
		var writers sync.WaitGroup
		for range 2 {
			writers.Go(func() { countUp(r, b, 60) })
		}
		writers.Wait()
		r.proxy.Intercept(nil)
		r.same("balances", r.sql("SELECT COUNT(*), MIN(balance), MAX(balance) FROM once.accounts"), "[[20 60 60]]")
		r.same("some commits were ambiguous", lostAnswers > 0, true)

		piece := at(60)
		piece.Piece.Done = 1
		_, err := b.Begin(r.Context(), piece)
		r.refused(err, fault.Transient, "moved on")
	})
}

func TestASecondProcess(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx, c := r.Context(), catalogOf(accounts())
		first := r.connect()
		old := r.create(first, "two", c)
		r.refused(r.connect().Lock(ctx, "two"), fault.Unsafe, "at work")
		r.ok(r.connect().Lock(ctx, "other"))

		// The first freezes in the middle of a tablet, and wakes when the second has replayed over it.
		r.shortSilence()
		second := r.connect()
		err := old.Load(ctx, "a", accountsID, 1, func(write func(io.Reader) error) error {
			silenced(first)
			r.ok(second.Lock(ctx, "two"))
			b := r.open(second, "two", c)
			r.ok(load(ctx, b, "a", accountsID, "0\tann\t100"))
			countUp(r, b, 1)
			return write(strings.NewReader("0\tann\t100\n"))
		})
		r.refused(err, fault.Unsafe, "taken over")
		r.refused(commit(ctx, old, 1, accountsID, []applier.Merge{write("0", plus(18, "1"))}), fault.Unsafe, "taken over")
		r.refused(first.Discard(ctx, "two", false), fault.Unsafe, "taken over")
		r.ok(first.Close())
		r.same("balance", r.sql("SELECT balance FROM two.accounts WHERE id = 0"), "[[101]]")
		r.same("locks", r.sql("SELECT COUNT(*) FROM tidemark.standby_locks WHERE name = 'two'"), "[[1]]")
		r.ok(second.Close())
		r.same("locks", r.sql("SELECT COUNT(*) FROM tidemark.standby_locks WHERE name = 'two'"), "[[0]]")
	})
}

func TestLoad(t *testing.T) {
	eachServer(t, func(r *rig) {
		ctx := r.Context()
		b := r.create(r.connect(), "loads", catalogOf(accounts()))
		var lines []string
		for id := range 20_000 {
			lines = append(lines, fmt.Sprint(id, "\t", strings.Repeat("o", 50), "\t1"))
		}
		damaged := errors.New("bad checksum")
		err := b.Load(ctx, "a", accountsID, 20_000, func(load func(io.Reader) error) error {
			return errors.Join(load(strings.NewReader(strings.Join(lines, "\n")+"\n")), damaged)
		})
		r.same("the source's error", errors.Is(err, damaged), true)
		r.refused(b.Load(ctx, "a", accountsID, 1, func(func(io.Reader) error) error { return nil }), fault.Damage, "0 rows in place of 1")
		r.ok(load(ctx, b, "a", accountsID, lines...))
		r.ok(commit(ctx, b, 0, accountsID, []applier.Merge{write("1", plus(18, "5"))}))
		r.ok(load(ctx, b, "a", accountsID, lines...))
		r.refused(load(ctx, b, "b", accountsID, lines[1]), fault.Unsafe, "overwrite later rows")
		r.same("rows", r.sql("SELECT COUNT(*), SUM(balance) FROM loads.accounts"), "[[20000 20005]]")
	})
}

// Nothing stands between the applier and MariaDB here, whose own log is checked.
func TestGeneralLogIsInsideTheGrammar(t *testing.T) {
	r := &rig{T: t, maria: mariaserver.ForTest(t, mariaserver.Options{ANSIQuotes: true, GeneralLog: true})}
	r.url = r.maria.URL()
	s := r.connect()
	b := r.create(s, "logged", catalogOf(accounts()))
	r.ok(load(t.Context(), b, "a", accountsID, "1\t\xff\t1", "2\t客'\t2", "3\t\t3"))
	countUp(r, b, 2)
	r.sound(b)
	r.scan(b, accountsID)
	r.ok(s.Discard(t.Context(), "logged", false))
	statements, err := r.maria.Statements(t.Context())
	r.ok(err)
	r.ok((&grammar.Checker{MySQL: true}).CheckAll(statements))
	r.same("the log has the restore", len(statements) > 30, true)
}
