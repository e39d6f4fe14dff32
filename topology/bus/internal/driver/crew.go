package driver

import (
	"context"
	"sync"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

// Crew runs a group member's work, one call for each partition it holds. It is
// safe for concurrent use.
type Crew struct {
	ctx   context.Context // the caller's, for its values and its error
	watch *Watch
	work  func(context.Context, bus.Claim) error

	mu     sync.Mutex
	shifts map[int]shift
	all    sync.WaitGroup
}

type shift struct {
	cancel context.CancelFunc
	done   chan struct{}
}

// NewCrew returns a crew whose watch ends with ctx or with an error from work.
func NewCrew(ctx context.Context, watch *Watch, work func(context.Context, bus.Claim) error) *Crew {
	stop := context.AfterFunc(ctx, func() { watch.end(ctx.Err()) })
	context.AfterFunc(watch.ctx, func() { stop() })
	return &Crew{ctx: ctx, watch: watch, work: work, shifts: map[int]shift{}}
}

// Start begins work on a claim, unless its partition is held or the watch has ended.
func (c *Crew) Start(claim bus.Claim) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, held := c.shifts[claim.Partition()]; held || c.watch.Err() != nil {
		return
	}
	ctx, cancel := context.WithCancel(c.ctx)
	s := shift{cancel: cancel, done: make(chan struct{})}
	c.shifts[claim.Partition()] = s
	c.all.Go(func() {
		defer close(s.done)
		defer context.AfterFunc(c.watch.ctx, cancel)()
		if err := c.work(ctx, claim); err != nil && ctx.Err() == nil {
			c.watch.end(err)
		}
	})
}

// Stop cancels the work on a partition. The channel closes when it has returned.
func (c *Crew) Stop(partition int) <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	s, held := c.shifts[partition]
	if !held {
		done := make(chan struct{})
		close(done)
		return done
	}
	delete(c.shifts, partition)
	s.cancel()
	return s.done
}

// Wait returns why the watch ended, once it has and all work has returned.
func (c *Crew) Wait() error {
	<-c.watch.ctx.Done()
	c.mu.Lock() // no Start is half done past this point
	for _, s := range c.shifts {
		s.cancel()
	}
	c.mu.Unlock()
	c.all.Wait()
	return c.watch.Err()
}
