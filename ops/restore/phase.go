package restore

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/ops/dag"
	"github.com/tidemark-backup/tidemark/ops/progress"
)

// phase shows many tasks as one stage, from the first's start to the last's end.
type phase struct {
	name     string
	restore  *restore
	total    int64
	left     atomic.Int64
	starting sync.Once
	stage    *progress.Stage
}

func (r *restore) newPhase(name string) *phase { return &phase{name: name, restore: r} }

func (p *phase) task(id string, needs []string, size int64, run func(context.Context, *progress.Stage) error) dag.Task {
	p.total += size
	p.left.Add(1)
	return dag.Task{ID: id, Needs: needs, Run: p.restore.clock.timed(p.name, func(ctx context.Context) error {
		p.starting.Do(func() { p.stage = p.restore.site.Progress.Start(p.name, p.total) })
		err := run(ctx, p.stage)
		if err == nil && p.left.Add(-1) == 0 {
			p.stage.Done()
		}
		return err
	})}
}

func (p *phase) abort() { p.stage.Abort() }

// clock times each stage, from its first task's start to its last one's end.
type clock struct {
	mu    sync.Mutex
	spans map[string][2]time.Time
}

func (c *clock) timed(stage string, run func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error {
		c.touch(stage)
		defer c.touch(stage)
		return run(ctx)
	}
}

func (c *clock) touch(stage string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.spans == nil {
		c.spans = map[string][2]time.Time{}
	}
	span, started := c.spans[stage]
	if span[1] = time.Now(); !started {
		span[0] = span[1]
	}
	c.spans[stage] = span
}

func (c *clock) seconds() map[string]float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	seconds := map[string]float64{}
	for stage, span := range c.spans {
		seconds[stage] = span[1].Sub(span[0]).Seconds()
	}
	return seconds
}
