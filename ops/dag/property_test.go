package dag_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/ops/dag"
)

// drawTasks draws a graph without cycles, listed in any order, with Run unset.
func drawTasks(t *rapid.T) []dag.Task {
	tasks := make([]dag.Task, rapid.IntRange(0, 25).Draw(t, "tasks"))
	for i := range tasks {
		tasks[i].ID = strconv.Itoa(i)
		if i > 0 {
			tasks[i].Needs = rapid.SliceOfN(rapid.Map(rapid.IntRange(0, i-1), strconv.Itoa), 0, 3).Draw(t, "needs")
		}
	}
	return rapid.Permutation(tasks).Draw(t, "listing")
}

func TestReadyTasksStartInListedOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tasks := drawTasks(t)
		var got, want []string
		for i, task := range tasks {
			tasks[i].Run = func(context.Context) error {
				got = append(got, task.ID)
				return nil
			}
		}
		pending := func(id string) bool { return !slices.Contains(want, id) }
		for range tasks {
			next := slices.IndexFunc(tasks, func(task dag.Task) bool {
				return pending(task.ID) && !slices.ContainsFunc(task.Needs, pending)
			})
			want = append(want, tasks[next].ID)
		}
		if err := dag.Run(t.Context(), tasks, dag.Options{Parallel: 1}); err != nil || !slices.Equal(got, want) {
			t.Fatalf("ran %v, want %v: %v", got, want, err)
		}
	})
}

func TestParallelismIsUsedAndBounded(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tasks := make([]dag.Task, rapid.IntRange(0, 30).Draw(t, "tasks"))
		parallel := rapid.IntRange(1, 8).Draw(t, "parallel")
		for i := range tasks {
			tasks[i] = dag.Task{ID: strconv.Itoa(i), Run: func(context.Context) error {
				time.Sleep(time.Second)
				return nil
			}}
		}
		rapid.SyncTest(t, func(t *rapid.T) {
			start := time.Now()
			err := dag.Run(t.Context(), tasks, dag.Options{Parallel: parallel})
			rounds := (len(tasks) + parallel - 1) / parallel
			if took := time.Since(start); err != nil || took != time.Duration(rounds)*time.Second {
				t.Fatalf("took %v of simulated time, want %d rounds: %v", took, rounds, err)
			}
		})
	})
}

// watch checks, at each start of a task, what must hold in every run.
type watch struct {
	t        *rapid.T
	journal  journal
	parallel int
	mu       sync.Mutex
	running  int
}

func (w *watch) enter(task dag.Task) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running++
	if w.running > w.parallel {
		w.t.Errorf("%d tasks run at once", w.running)
	}
	if w.journal.has(task.ID) {
		w.t.Errorf("%s ran again after its record", task.ID)
	}
	for _, need := range task.Needs {
		if !w.journal.has(need) {
			w.t.Errorf("%s started before %s was recorded", task.ID, need)
		}
	}
}

func (w *watch) leave() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running--
}

func TestResumptionAfterStopsAtAnyPoint(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := &watch{t: t, parallel: rapid.IntRange(1, 5).Draw(t, "parallel")}
		tasks := drawTasks(t)
		succeeded := make([]bool, len(tasks))
		for i, task := range tasks {
			takes := time.Duration(rapid.IntRange(0, 5).Draw(t, "takes")) * time.Second
			failures := rapid.IntRange(0, 3).Draw(t, "failures")
			tasks[i].Run = func(context.Context) error {
				w.enter(task)
				defer w.leave()
				time.Sleep(takes)
				if failures > 0 {
					failures--
					return errFlaky
				}
				succeeded[i] = true
				return nil
			}
		}
		stops := rapid.SliceOfN(rapid.IntRange(0, 40), 0, 4).Draw(t, "stops")
		opts := dag.Options{Parallel: w.parallel, Journal: &w.journal}
		rapid.SyncTest(t, func(t *rapid.T) {
			for _, seconds := range stops {
				ctx, cancel := context.WithTimeout(t.Context(), time.Duration(seconds)*time.Second)
				err := dag.Run(ctx, tasks, opts)
				cancel()
				complete := len(w.journal.ids) == len(tasks)
				if w.running != 0 || complete != (err == nil) || !complete && !errors.Is(err, context.DeadlineExceeded) {
					t.Fatalf("%d running, %d of %d recorded: %v", w.running, len(w.journal.ids), len(tasks), err)
				}
			}
			if err := dag.Run(t.Context(), tasks, opts); err != nil {
				t.Fatal(err)
			}
		})
		if slices.Contains(succeeded, false) || len(w.journal.ids) != len(tasks) {
			t.Fatalf("succeeded %v, recorded %v", succeeded, w.journal.ids)
		}
	})
}
