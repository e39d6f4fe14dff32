package applier

import (
	"context"

	"golang.org/x/sync/semaphore"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Reorder hands batches to the applier in the order in which the reader reserved
// their places, however the workers finish. The reader waits for room; workers
// never do.
type Reorder struct {
	capacity int64
	room     *semaphore.Weighted
	places   chan place
}

type place struct {
	size  int64
	batch chan *schemas.Batch
}

// NewReorder returns a buffer for about capacity bytes of blocks.
func NewReorder(capacity int64) *Reorder {
	return &Reorder{capacity: capacity, room: semaphore.NewWeighted(capacity), places: make(chan place, 1024)}
}

// Reserve takes the next place. A batch larger than the buffer has it to itself.
// One goroutine calls Reserve, and then Close.
func (r *Reorder) Reserve(ctx context.Context, size int) (func(*schemas.Batch), error) {
	p := place{size: min(int64(size), r.capacity), batch: make(chan *schemas.Batch, 1)}
	if err := r.room.Acquire(ctx, p.size); err != nil {
		return nil, err
	}
	select {
	case r.places <- p:
		return func(b *schemas.Batch) { p.batch <- b }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Close marks the end of the history.
func (r *Reorder) Close() { close(r.places) }

// next returns the next batch, and the size reserved for it, or nil at the end.
func (r *Reorder) next(ctx context.Context) (*schemas.Batch, int64, error) {
	select {
	case p, ok := <-r.places:
		if !ok {
			return nil, 0, nil
		}
		select {
		case batch := <-p.batch:
			r.room.Release(p.size)
			return batch, p.size, nil
		case <-ctx.Done():
		}
	case <-ctx.Done():
	}
	return nil, 0, ctx.Err()
}
