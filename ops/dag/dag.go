// Package dag runs the tasks of a backup or a restore in dependency order, a
// bounded number at a time. It retries what may mend, and keeps a journal so
// that a stopped job carries on where it was.
package dag

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

const (
	defaultAttempts = 4
	defaultBackoff  = 250 * time.Millisecond
)

// Task is one step of a job.
type Task struct {
	ID    string
	Needs []string // ids of the tasks that must finish first
	// Run must be safe to repeat, even after it succeeded: a job may stop
	// between the work and its record. It returns promptly once ctx ends.
	Run func(ctx context.Context) error
}

// Journal remembers which tasks have finished. It is safe for concurrent use.
type Journal interface {
	// Done lists the recorded ids. Those that name no task are ignored.
	Done(ctx context.Context) ([]string, error)
	// Record durably notes a finished task. It may be called again for one id.
	Record(ctx context.Context, id string) error
}

// Options tune a run. The zero value runs one task at a time, without a journal.
type Options struct {
	Parallel int           // the most tasks under way, those waiting to retry included
	Attempts int           // per task and per journal call; default 4
	Backoff  time.Duration // the first delay, default 250ms; it doubles, with jitter, up to a cap
	Journal  Journal       // may be nil
	Log      *slog.Logger  // may be nil
}

func (o Options) withDefaults() Options {
	o.Parallel = max(o.Parallel, 1)
	o.Attempts = cmp.Or(max(o.Attempts, 0), defaultAttempts)
	o.Backoff = cmp.Or(max(o.Backoff, 0), defaultBackoff)
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	return o
}

// Run runs each task that the journal lacks, once all it needs is finished and
// recorded. Of the ready tasks, those listed first start first. A cycle, an
// unknown id or a repeated one is refused before anything runs.
//
// The first lasting failure cancels the other tasks and is returned with its
// task's id. If ctx ends first, its cause is returned. No task outlives Run.
func Run(ctx context.Context, tasks []Task, opts Options) error {
	opts = opts.withDefaults()
	g, err := newGraph(tasks)
	if err != nil {
		return Final(err)
	}
	var done []string
	if opts.Journal != nil {
		err := retry(ctx, opts, "reading the journal", func(ctx context.Context) (err error) {
			done, err = opts.Journal.Done(ctx)
			return err
		})
		if err != nil {
			return err
		}
	}
	return schedule(ctx, tasks, g.walk(done), opts)
}

type outcome struct {
	task int
	err  error
}

func schedule(ctx context.Context, tasks []Task, w *walk, opts Options) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	var failure error
	outcomes := make(chan outcome)
	for running := 0; ; running-- {
		for ; running < opts.Parallel && w.hasReady() && ctx.Err() == nil; running++ {
			i := w.take()
			go func() { outcomes <- outcome{i, perform(ctx, tasks[i], opts)} }()
		}
		if running == 0 {
			break
		}
		switch o := <-outcomes; {
		case o.err == nil:
			w.finish(o.task)
		case failure == nil:
			failure = o.err
			cancel()
		case !errors.Is(o.err, context.Cause(ctx)):
			opts.Log.Warn("another task failed too", "error", o.err)
		}
	}
	if failure == nil && w.hasReady() {
		return context.Cause(ctx)
	}
	return failure
}

func perform(ctx context.Context, task Task, opts Options) error {
	if err := retry(ctx, opts, "task "+task.ID, task.Run); err != nil {
		return err
	}
	if opts.Journal == nil {
		return nil
	}
	return retry(ctx, opts, fmt.Sprintf("recording task %s as done", task.ID), func(ctx context.Context) error {
		return opts.Journal.Record(ctx, task.ID)
	})
}
