package rewriter

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Buffer takes batches in any order, and hands them on in the order in which
// their places were reserved.
type Buffer interface {
	// Reserve waits for room for a batch of about size bytes. Calling the
	// function it returns never waits, so a full buffer cannot shut out the batch
	// that it is waiting for.
	Reserve(ctx context.Context, size int) (put func(*schemas.Batch), err error)
	// Close says that no more places will be reserved.
	Close()
}

// Run feeds the blocks that read visits to parallel workers, and their batches to
// out. It closes out only if the whole history was read and rewritten.
func (r *Rewriter) Run(ctx context.Context, workers int, read func(context.Context, func(schemas.Block) error) error, out Buffer) error {
	type job struct {
		block schemas.Block
		put   func(*schemas.Batch)
	}
	jobs := make(chan job, workers)
	group, groupCtx := errgroup.WithContext(ctx)
	for range workers {
		group.Go(func() error {
			for j := range jobs {
				batch, err := r.Rewrite(groupCtx, j.block)
				if err != nil {
					return err
				}
				j.put(batch)
			}
			return nil
		})
	}
	group.Go(func() error {
		defer close(jobs)
		return read(groupCtx, func(block schemas.Block) error {
			put, err := out.Reserve(groupCtx, len(block.Data))
			if err != nil {
				return err
			}
			select {
			case jobs <- job{block, put}:
				return nil
			case <-groupCtx.Done():
				return groupCtx.Err()
			}
		})
	})
	if err := group.Wait(); err != nil {
		return err
	}
	out.Close()
	return nil
}
