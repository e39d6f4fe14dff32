package dag_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidemark-backup/tidemark/ops/dag"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

var errFlaky = errors.New("connection reset")

// journal is kept in memory. Its first reads and writes can be made to fail.
type journal struct {
	mu                  sync.Mutex
	ids                 []string
	badReads, badWrites int
}

func (j *journal) Done(context.Context) ([]string, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.badReads > 0 {
		j.badReads--
		return nil, errFlaky
	}
	return slices.Clone(j.ids), nil
}

func (j *journal) Record(ctx context.Context, id string) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	if j.badWrites > 0 {
		j.badWrites--
		return errFlaky
	}
	j.ids = append(j.ids, id)
	return nil
}

func (j *journal) has(id string) bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Contains(j.ids, id)
}

func TestBadGraphsRunNothing(t *testing.T) {
	task := func(id string, needs ...string) dag.Task {
		return dag.Task{ID: id, Needs: needs, Run: func(context.Context) error {
			t.Errorf("%s ran", id)
			return nil
		}}
	}
	for want, tasks := range map[string][]dag.Task{
		`two tasks have the id "a"`:             {task("a"), task("a")},
		`task "b" needs the unknown task "x"`:   {task("a"), task("b", "x")},
		`task "b" has nothing to run`:           {task("a"), {ID: "b"}},
		"tasks form a cycle: b needs b":         {task("a"), task("b", "b")},
		"tasks form a cycle: c needs d needs c": {task("a"), task("b", "c"), task("c", "a", "d"), task("d", "c")},
	} {
		if err := dag.Run(t.Context(), tasks, dag.Options{}); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestWhatIsRetried(t *testing.T) {
	damage := fault.New(fault.Damage, "bad hash")
	for name, c := range map[string]struct {
		err, cause error
		runs       int
	}{
		"transient":       {errFlaky, errFlaky, 4},
		"its own timeout": {context.DeadlineExceeded, context.DeadlineExceeded, 4},
		"final":           {fmt.Errorf("copy: %w", dag.Final(errFlaky)), errFlaky, 1},
		"damage":          {damage, damage, 1},
		"final damage":    {dag.Final(damage), damage, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				runs := 0
				err := dag.Run(t.Context(), []dag.Task{{ID: "load", Run: func(context.Context) error {
					runs++
					return c.err
				}}}, dag.Options{})
				if runs != c.runs || !errors.Is(err, c.cause) || fault.KindOf(err) != fault.KindOf(c.cause) {
					t.Fatalf("%d runs, kind %d: %v", runs, fault.KindOf(err), err)
				}
				if !strings.HasPrefix(err.Error(), "task load") || !strings.HasSuffix(err.Error(), c.err.Error()) {
					t.Errorf("the message is %q", err)
				}
			})
		})
	}
	if err := dag.Final(nil); err != nil {
		t.Errorf("Final(nil) = %v", err)
	}
}

func TestDelaysDoubleUpToACap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var starts []time.Time
		err := dag.Run(t.Context(), []dag.Task{{ID: "a", Run: func(context.Context) error {
			starts = append(starts, time.Now())
			return errFlaky
		}}}, dag.Options{Attempts: 80})
		if !errors.Is(err, errFlaky) || len(starts) != 80 {
			t.Fatalf("%d runs: %v", len(starts), err)
		}
		want := 250 * time.Millisecond
		for i := 1; i < len(starts); i++ {
			if got := starts[i].Sub(starts[i-1]); (got - want).Abs() > want/4 {
				t.Errorf("delay %d is %v, want about %v", i, got, want)
			}
			want = min(2*want, 30*time.Second)
		}
	})
}

func TestJournalFailuresDoNotRepeatTheTask(t *testing.T) {
	for _, c := range []struct {
		reads, writes, runs int
		want                error
	}{{3, 3, 1, nil}, {0, 4, 1, errFlaky}, {4, 0, 0, errFlaky}} {
		synctest.Test(t, func(t *testing.T) {
			j, runs := &journal{badReads: c.reads, badWrites: c.writes}, 0
			err := dag.Run(t.Context(), []dag.Task{{ID: "a", Run: func(context.Context) error {
				runs++
				return nil
			}}}, dag.Options{Journal: j})
			if !errors.Is(err, c.want) || runs != c.runs || j.has("a") != (c.want == nil) {
				t.Errorf("%+v: %d runs, journal %v: %v", c, runs, j.ids, err)
			}
		})
	}
}

func TestFailureCancelsAndAwaitsTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		first := fault.New(fault.Damage, "bad hash")
		start := time.Now()
		err := dag.Run(t.Context(), []dag.Task{
			{ID: "slow", Run: func(ctx context.Context) error {
				<-ctx.Done()
				time.Sleep(time.Minute)
				return fault.New(fault.Usage, "no right to clean up")
			}},
			{ID: "broken", Run: func(context.Context) error { return first }},
			{ID: "queued", Run: func(context.Context) error {
				t.Error("a task started after the failure")
				return nil
			}},
		}, dag.Options{Parallel: 2, Log: slog.New(slog.NewTextHandler(&log, nil))})
		if !errors.Is(err, first) || time.Since(start) != time.Minute {
			t.Errorf("after %v: %v", time.Since(start), err)
		}
		if !strings.Contains(log.String(), "no right to clean up") {
			t.Errorf("the second failure is lost: %q", &log)
		}
	})
}

func TestCancellationCutsBackoffShort(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(time.Second, cancel)
		start, runs := time.Now(), 0
		tasks := []dag.Task{{ID: "a", Run: func(context.Context) error {
			runs++
			return errFlaky
		}}}
		for range 2 { // the second run is cancelled before it begins
			err := dag.Run(ctx, tasks, dag.Options{Backoff: time.Hour})
			if !errors.Is(err, context.Canceled) || time.Since(start) != time.Second || runs != 1 {
				t.Errorf("after %v and %d runs: %v", time.Since(start), runs, err)
			}
		}
	})
}

func TestLongChainResumes(t *testing.T) {
	const n = 100_000
	j, next := &journal{ids: []string{"of an older plan"}}, n/2
	tasks := make([]dag.Task, n)
	for i := range tasks {
		tasks[i] = dag.Task{ID: strconv.Itoa(i), Run: func(context.Context) error {
			if i != next {
				return dag.Final(fmt.Errorf("ran in place of %d", next))
			}
			next++
			return nil
		}}
		if i > 0 {
			tasks[i].Needs = []string{tasks[i-1].ID}
		}
		if i < next {
			j.ids = append(j.ids, tasks[i].ID)
		}
	}
	slices.Reverse(tasks)
	if err := dag.Run(t.Context(), tasks, dag.Options{Parallel: 8, Journal: j}); err != nil || next != n {
		t.Fatalf("stopped at %d: %v", next, err)
	}
}
