package commitlog

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func write(w *logwriter.Writer, times ...int64) {
	for _, time := range times {
		must(w.Transact(change(time)))
	}
}

func commit(w *logwriter.Writer, times ...int64) {
	write(w, times...)
	check(w.Commit())
}

func edit(path string, change func([]byte) []byte) {
	check(os.WriteFile(path, change(must(os.ReadFile(path))), 0o644))
}

func TestOnlyCommittedRecordsAreGiven(t *testing.T) {
	point := filepath.Join(t.TempDir(), "elsewhere")
	w, log := newLog(t, logwriter.Options{CommitPointPath: point, SwitchAfter: 600})
	f := follow(t, log, 1)
	wantChanges(t, f)
	write(w, 1, 2, 3)
	wantChanges(t, f)
	check(w.CommitBelow(4))
	wantChanges(t, f, 1, 2)
	commit(w, 4) // The file after the last switch does not exist yet.
	wantChanges(t, f, 3, 4)
	wantChanges(t, follow(t, log, w.Seq()))

	highest := f.CommitPoint()
	write(w, 5)
	for _, text := range []string{"", "1", "\x00\x00"} {
		check(os.WriteFile(point, []byte(text), 0o644))
		wantChanges(t, f)
	}
	check(os.Remove(point))
	late := follow(t, log, 6)
	wantChanges(t, late)
	if wantChanges(t, f); f.CommitPoint() != highest {
		t.Errorf("the commit point went from %d to %d", highest, f.CommitPoint())
	}
	check(w.Commit())
	wantChanges(t, f, 5)
	wantChanges(t, late, 3, 4, 5)

	check(os.WriteFile(point, []byte("soon"), 0o644))
	_, err := f.Next()
	wantDamage(t, err, point)
}

func TestTornTailIsWaitedFor(t *testing.T) {
	w, log := newLog(t, logwriter.Options{})
	commit(w, 1)
	f := follow(t, log, 1)
	wantChanges(t, f, 1)
	for n := range 600 {
		check(w.Tear(n, change(9).Record()))
		wantChanges(t, f)
	}
	commit(w, 2)
	wantChanges(t, f, 2)
}

func TestFailoverReplacesWhatWasReadAhead(t *testing.T) {
	w, log := newLog(t, logwriter.Options{})
	commit(w, 1)
	write(w, 2, 3)
	f := follow(t, log, 1)
	wantChanges(t, f, 1)
	check(w.Failover(2))
	commit(w, 4)
	wantChanges(t, f, 4)
}

func TestFilesThatAFailoverLeftAreNotTaken(t *testing.T) {
	w, log := newLog(t, logwriter.Options{})
	kept := must(w.Freeze(logwriter.MajorFreeze(1), someSchema()))
	commit(w, 1)
	for major := range int64(2) {
		must(w.Freeze(logwriter.MajorFreeze(2+major), someSchema()))
		write(w, 2)
	}
	check(w.Failover(2))
	write(w, 3, 4, 5, 6, 7)
	seq := w.Seq()
	commit(w, 8)

	wantChanges(t, follow(t, log, seq), 8)
	wantChanges(t, follow(t, log, seq-4), 6, 7, 8)
	if freezes := must(log.Freezes()); len(freezes) != 1 || freezes[0].Seq != kept {
		t.Errorf("freezes: %+v", freezes)
	}
}

func TestRecycling(t *testing.T) {
	w, log := newLog(t, logwriter.Options{})
	commit(w, 1, 2)
	behind, unopened, keeping := follow(t, log, 1), follow(t, log, 1), follow(t, log, 1)
	wantChanges(t, behind, 1, 2)
	write(w, 3)
	check(w.Switch())
	second := w.Seq()
	commit(w, 4)
	wantChanges(t, keeping, 1, 2, 3, 4)

	check(w.Recycle())
	check(w.Commit())
	wantChanges(t, keeping)
	if files := must(log.Files()); len(files) != 2 || files[0].First != second || files[1].First != 0 {
		t.Fatalf("files: %+v", files)
	}
	commit(w, 5, 6, 7, 8)
	wantChanges(t, keeping, 5, 6, 7, 8)

	for _, f := range []*Follower{behind, behind, unopened} {
		if r, err := f.Next(); !errors.Is(err, ErrRecycled) {
			t.Errorf("got %v and %v from a recycled file", r, err)
		}
	}
	if _, err := log.Follow(second - 2); !errors.Is(err, ErrRecycled) {
		t.Errorf("got %v before the oldest file", err)
	}
	wantChanges(t, follow(t, log, second-1), 4, 5, 6, 7, 8)
}

func TestLosingOnlyASwitchLosesNothing(t *testing.T) {
	w, log := newLog(t, logwriter.Options{})
	commit(w, 1)
	f := follow(t, log, 1)
	wantChanges(t, f, 1)
	check(w.Switch())
	commit(w, 2)
	check(w.Recycle())
	commit(w, 3, 4, 5)
	wantChanges(t, f, 2, 3, 4, 5)
}

func TestLogThatEndsEarly(t *testing.T) {
	w, log := newLog(t, logwriter.Options{})
	early := follow(t, log, 100)
	commit(w, 1)
	write(w, 2)
	if _, err := early.Next(); !errors.Is(err, ErrEndsEarly) {
		t.Errorf("Next: %v", err)
	}
	if _, err := log.Follow(w.Seq() + 1); !errors.Is(err, ErrEndsEarly) {
		t.Errorf("Follow: %v", err)
	}
	// A commit point may lag behind the one that another reader saw.
	f := follow(t, log, w.Seq())
	wantChanges(t, f)
	commit(w, 3)
	wantChanges(t, f, 3)

	if _, err := (Log{Dir: filepath.Join(log.Dir, "absent")}).Follow(1); fault.KindOf(err) != fault.Usage {
		t.Errorf("without a directory: %v", err)
	}
}

func TestDamageBelowTheCommitPoint(t *testing.T) {
	const at = 512
	flip := func(offset int) func([]byte) []byte {
		return func(b []byte) []byte { b[offset] ^= 1; return b }
	}
	put := func(data []byte) func([]byte) []byte {
		return func(b []byte) []byte { copy(b[at:], data); return b }
	}
	for what, harm := range map[found]func([]byte) []byte{
		endOfFile: func(b []byte) []byte { return b[:at] },
		short:     func(b []byte) []byte { return b[:at+50] },
		eofMarker: put(endBlock),
		zeros:     put(make([]byte, headSize)),
		badHeader: flip(at + 17),
		badData:   flip(at + 80),
		wrongSeq:  put(change(2).Record().Append(nil, 1, 9)),
	} {
		t.Run(string(what), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w, log := newLog(t, logwriter.Options{})
				commit(w, 1, 2, 3)
				sound := must(os.ReadFile(w.Path(1)))
				edit(w.Path(1), harm)
				log.Patience = 0
				f := follow(t, log, 1)
				wantChanges(t, f, 1)
				time.Sleep(defaultPatience - 1)
				wantChanges(t, f)
				time.Sleep(time.Nanosecond)
				_, err := f.Next()
				wantDamage(t, err, w.Path(1), "offset 512", string(what))

				lines, err := inspectAll(log.Dir)
				if wantDamage(t, err, string(what)); lines[len(lines)-1] != (endLine{1, at, 3, what, 7, "corrupt"}) {
					t.Errorf("Inspect ends with %+v", lines[len(lines)-1])
				}
				check(os.WriteFile(w.Path(1), sound, 0o644))
				wantChanges(t, f, 2, 3)
			})
		})
	}
}

func TestDamagedOrMissingFilesAreNotPassedOver(t *testing.T) {
	for id := range int64(3) {
		w, log := newLog(t, logwriter.Options{SwitchAfter: 1})
		commit(w, 1, 2, 3, 4)
		edit(w.Path(id+1), func(b []byte) []byte { b[60] ^= 1; return b })
		_, err := drain(follow(t, log, 1), new(Assembler))
		wantDamage(t, err, w.Path(id+1), string(badData))
		wantChanges(t, follow(t, log, 10), 4)

		check(os.Remove(w.Path(id + 1)))
		if id > 0 {
			_, err = drain(follow(t, log, 1), new(Assembler))
			wantDamage(t, err, w.Path(id+1), string(noNextFile))
		}
	}
}

func TestEveryCoveredBitIsChecked(t *testing.T) {
	record := change(1).Record().Append(nil, 1, 1)
	for bit := range 8 * len(record) {
		b := bytes.Clone(record)
		b[bit/8] ^= 1 << (bit % 8)
		uncovered := bit/8 >= 8 && bit/8 < 14 // the top of the term
		if accepted := recordSize(b) == len(b) && new(Record).decode(b); accepted != uncovered {
			t.Errorf("with bit %d flipped, accepted is %v", bit, accepted)
		}
	}
}

func TestFreezes(t *testing.T) {
	w, log := newLog(t, logwriter.Options{PartSize: 1, SwitchAfter: 1000})
	write(w, 1)
	if _, err := log.Freezes(); err == nil {
		t.Error("freezes are listed without a commit point")
	}
	w.Now = 50
	minor := must(w.Freeze(logwriter.MinorFreeze(7, 1), someSchema()))
	major := must(w.Freeze(logwriter.MajorFreeze(7), someSchema()))
	check(w.CommitBelow(major))
	freezes := must(log.Freezes())
	if want := (Freeze{Seq: minor, Frozen: Version{7, 1, 1}, Active: Version{7, 2, 2}, File: 2, Time: 50}); len(freezes) != 1 || freezes[0] != want || want.Major() {
		t.Fatalf("got %+v, want %+v", freezes, want)
	}
	check(w.CommitBelow(major + 1))
	freezes = must(log.Freezes())
	if _, err := log.Complete(freezes[1]); !errors.Is(err, ErrIncomplete) || !freezes[1].Major() {
		t.Errorf("%+v gives %v", freezes[1], err)
	}
	check(w.Commit())
	if got := must(log.Complete(freezes[1])).Schema; !reflect.DeepEqual(got, someSchema()) {
		t.Errorf("got %+v", got)
	}
	check(w.Recycle())
	check(w.Recycle())
	if _, err := log.Complete(freezes[0]); !errors.Is(err, ErrRecycled) {
		t.Errorf("a recycled freeze gives %v", err)
	}
}

func TestInspectAFile(t *testing.T) {
	w, log := newLog(t, logwriter.Options{SwitchAfter: 1})
	commit(w, 1, 2)
	lines := must(inspectAll(w.Path(1)))
	if len(lines) != 4 || !lines[0].(*line).Committed || lines[3] != (endLine{2, 0, 4, "next_file", 7, "finished"}) {
		t.Errorf("got %+v", lines)
	}
	if !IsLog(w.Path(1)) || IsLog(log.commitPointPath()) || IsLog(t.TempDir()) || IsLog(w.Path(9)) {
		t.Error("IsLog errs")
	}
	if check(os.Remove(log.commitPointPath())); !IsLog(log.Dir) {
		t.Error("a log without a commit point is not recognised")
	}
}

// A reader that is restarted at will sees the committed transactions, and only those,
// whatever else happens to the log.
func TestGeneratedHistories(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			w, log := newLog(t, logwriter.Options{SwitchAfter: 500 + random.Int64N(4000), FragmentSize: 90})
			var want, got [][2]int64 // seq and time
			commit(w)
			committed := w.Seq()
			f, a := follow(t, log, 1), new(Assembler)
			read := func() {
				for _, e := range must(drain(f, a)) {
					if e.Kind == Transaction && (len(got) == 0 || e.Seq > got[len(got)-1][0]) {
						got = append(got, [2]int64{e.Seq, e.Time})
					}
				}
			}
			resume := func() int64 {
				if seq, ok := a.Unfinished(); ok {
					return seq
				}
				return f.Seq()
			}
			for step := range int64(300) {
				switch random.IntN(12) {
				case 0, 1:
					committed += random.Int64N(w.Seq() - committed + 1)
					check(w.CommitBelow(committed))
				case 2:
					check(w.Failover(w.Term + 1))
					want = slices.DeleteFunc(want, func(x [2]int64) bool { return x[0] >= committed })
				case 3:
					check(w.Tear(random.IntN(700), change(-1).Record()))
				case 4:
					f.Close()
					f, a = follow(t, log, resume()), &Assembler{MidLog: true}
				case 5:
					read()
				case 6:
					if files := must(log.Files()); len(files) > 2 && files[1].First != 0 && files[1].First < resume() {
						_ = w.Recycle() // It refuses while the file is in use.
					}
				case 7:
					must(w.Freeze(logwriter.MinorFreeze(1, step), someSchema()))
				default:
					e := change(step + 1)
					e.Slack = make([]byte, random.IntN(3)*60)
					want = append(want, [2]int64{must(w.Transact(e)), e.Time})
				}
			}
			commit(w)
			if read(); !slices.Equal(got, want) {
				t.Errorf("got\n%v\nwant\n%v", got, want)
			}
		})
	}
}

func TestFollowingAConcurrentWriter(t *testing.T) {
	const count = 2000
	w, log := newLog(t, logwriter.Options{})
	log.Patience = time.Minute
	done := make(chan struct{})
	defer func() { <-done }()
	go func() {
		defer close(done)
		for n := range int64(count) {
			if write(w, -1); n%7 == 0 {
				check(w.Tear(70, change(-2).Record()))
			}
			check(w.Failover(w.Term + 1))
			commit(w, n+1)
		}
	}()
	f, a := follow(t, log, 1), new(Assembler)
	for next, deadline := int64(1), time.Now().Add(time.Minute); next <= count; time.Sleep(time.Millisecond) {
		for _, e := range must(drain(f, a)) {
			if e.Kind != Transaction {
				continue
			} else if e.Time != next {
				t.Fatalf("got transaction %d, want %d", e.Time, next)
			}
			next++
		}
		if time.Now().After(deadline) {
			t.Fatalf("stuck at transaction %d", next)
		}
	}
}

func TestLargeRecordsAreRead(t *testing.T) {
	w, log := newLog(t, logwriter.Options{FileSize: -1})
	e := logwriter.Envelope{Time: 1, Cells: new(logwriter.Cells)}
	for n := range int64(70) {
		e.Cells.Row(3001, logwriter.Int(n)).Set(17, logwriter.Text(strings.Repeat("x", 60_000)))
	}
	if seq := must(w.Transact(e)); seq != 5 {
		t.Fatalf("three fragments end at %d", seq)
	}
	commit(w, 2)
	wantChanges(t, follow(t, log, 1), 1, 2)
}

// benchLog has transactions of 4 rows with 4 cells each.
func benchLog(t testing.TB, batches int) Log {
	w, log := newLog(t, logwriter.Options{FileSize: -1})
	cells := new(logwriter.Cells)
	for row := range int64(4) {
		cells.Kind(logwriter.Insert).Row(3001, logwriter.Int(1_000_000+row))
		cells.Set(17, logwriter.Text("a name of some length")).Set(18, logwriter.Int(123456)).Set(19, logwriter.Add(-5)).Set(20, logwriter.Bool(true))
	}
	for range batches {
		must(w.Write(slices.Repeat([]logwriter.Record{logwriter.Envelope{Cells: cells}.Record()}, 20)...))
	}
	check(w.Commit())
	return log
}

func countCells(f *Follower, a *Assembler, c *Cells, records int) (cells int) {
	for ; records > 0; records-- {
		for c.Reset(must(a.Add(must(f.Next())))); c.Next(); {
			cells++
		}
		check(c.Err())
	}
	return cells
}

func TestReadingDoesNotAllocate(t *testing.T) {
	f, a, c := follow(t, benchLog(t, 200), 1), new(Assembler), new(Cells)
	if n := testing.AllocsPerRun(1, func() { countCells(f, a, c, 2000) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkFollow(b *testing.B) {
	log, cells := benchLog(b, 2000), 0
	b.SetBytes(must(log.Files())[0].size)
	for b.Loop() {
		f := must(log.Follow(1))
		cells += countCells(f, new(Assembler), new(Cells), 2000*21)
		f.Close()
	}
	b.ReportMetric(float64(cells)/b.Elapsed().Seconds(), "cells/s")
}
