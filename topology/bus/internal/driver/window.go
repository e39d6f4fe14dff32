package driver

import (
	"context"
	"fmt"

	"golang.org/x/sync/semaphore"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

const (
	windowBytes = 8 << 20
	// messageCost stands for a message's bookkeeping, so that tiny ones are bounded too.
	messageCost = 256
)

// Window bounds the bytes that a producer has in flight. Any failure, a
// canceled call included, ends the producer's watch: nothing may be sent after
// a message that was not.
type Window struct {
	topic bus.Topic
	watch *Watch
	room  *semaphore.Weighted
}

// NewWindow returns an empty window.
func NewWindow(topic bus.Topic, watch *Watch) *Window {
	return &Window{topic: topic, watch: watch, room: semaphore.NewWeighted(windowBytes)}
}

// Admit checks a message and waits for room. It returns the cost to Release
// once the bus has acknowledged the message.
func (w *Window) Admit(ctx context.Context, partition int, key, value []byte) (int64, error) {
	if err := CheckPartition(w.topic, partition); err != nil {
		return 0, w.watch.End(err)
	}
	size := len(key) + len(value)
	if size > w.topic.MaxMessage {
		return 0, w.watch.End(fmt.Errorf("a message of %d bytes exceeds the %d that topic %s accepts", size, w.topic.MaxMessage, w.topic.Name))
	}
	cost := int64(size) + messageCost
	return cost, w.acquire(ctx, cost)
}

// Release gives back the room of acknowledged messages.
func (w *Window) Release(cost int64) { w.room.Release(cost) }

// Flush waits until everything admitted is released.
func (w *Window) Flush(ctx context.Context) error {
	if err := w.acquire(ctx, windowBytes); err != nil {
		return err
	}
	w.room.Release(windowBytes)
	return nil
}

func (w *Window) acquire(ctx context.Context, cost int64) error {
	if err := ctx.Err(); err != nil {
		return w.watch.End(err)
	}
	if w.room.TryAcquire(cost) {
		return w.watch.Err()
	}
	defer context.AfterFunc(ctx, func() { w.watch.end(ctx.Err()) })()
	if err := w.room.Acquire(w.watch.ctx, cost); err != nil {
		return w.watch.End(err)
	}
	return w.watch.Err()
}
