package nats

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// source returns a partition's next pack, waiting for one if need be.
type source func(context.Context) (sequence uint64, data []byte, err error)

// consumer unpacks a source, a few packs ahead of its reader.
type consumer struct {
	watch   *driver.Watch
	batches chan batch
	first   atomic.Int64 // the stream's oldest offset at the last check
	reached atomic.Int64 // the offset that the server has delivered up to
	offset  int64
}

// batch is the content of one pack.
type batch struct {
	messages []bus.Message
	end      int64
}

// consume is Consume over the source that open starts at a sequence, and that lasts as long as life.
func (c *client) consume(ctx context.Context, topic bus.Topic, partition int, offset int64,
	open func(life context.Context, from uint64) (source, error),
) (bus.Consumer, error) {
	first, end, err := c.bounds(ctx, topic, partition)
	if err != nil {
		return nil, err
	}
	if offset < first || offset > end {
		offset = first
	}
	r := &consumer{batches: make(chan batch, 4), offset: offset}
	r.reached.Store(offset)
	r.watch = driver.NewWatch(c.life, func(ctx context.Context) error { return r.check(ctx, c, topic) })
	step := fmt.Sprintf("read topic %s, partition %d", topic.Name, partition)
	next, err := open(r.watch.Context(), sequenceOf(offset))
	if err != nil {
		r.watch.Fail(c.explain(step, err))
		return nil, r.watch.Err()
	}
	go func() { r.watch.Fail(c.explain(step, r.receive(topic, next))) }()
	return r, nil
}

// check looks for the failures that a reader would take for an idle partition.
func (r *consumer) check(ctx context.Context, c *client, topic bus.Topic) error {
	reached := r.reached.Load()
	stream, err := c.current(ctx, topic)
	if err != nil {
		return err
	}
	state := stream.CachedInfo().State
	if offsetOf(state.LastSeq+1) < reached {
		return fmt.Errorf("read topic %s: %w", topic.Name, driver.ErrRewound)
	}
	r.first.Store(offsetOf(state.FirstSeq))
	return c.recentDenial()
}

// receive unpacks into r.batches until it fails or the consumer ends.
func (r *consumer) receive(topic bus.Topic, next source) error {
	for {
		sequence, data, err := next(r.watch.Context())
		if err != nil {
			return err
		}
		r.reached.Store(offsetOf(sequence + 1))
		messages, err := unpack(sequence, data)
		if err != nil {
			// Readers recover from a loss, but could never get past an error.
			slog.Warn("dropping a message from the bus", "topic", topic.Name, "sequence", sequence, "error", err)
		}
		select {
		case r.batches <- batch{messages: messages, end: offsetOf(sequence + 1)}:
		case <-r.watch.Context().Done():
			return r.watch.Err()
		}
	}
}

func (r *consumer) Fetch(ctx context.Context, wait time.Duration) ([]bus.Message, error) {
	timeout := time.After(wait)
	for {
		if err := cmp.Or(r.watch.Err(), ctx.Err()); err != nil {
			return nil, err
		}
		select {
		case b := <-r.batches:
			if messages := r.accept(b); len(messages) > 0 {
				return messages, nil
			}
		case <-timeout:
			if len(r.batches) > 0 {
				return r.accept(<-r.batches), nil
			}
			// The End of an empty partition rises as the stream is trimmed.
			r.offset = max(r.offset, r.first.Load())
			return nil, nil
		case <-ctx.Done():
		case <-r.watch.Context().Done():
		}
	}
}

// accept moves the offset past b, and returns its messages from the old offset on.
func (r *consumer) accept(b batch) []bus.Message {
	for len(b.messages) > 0 && b.messages[0].Offset < r.offset {
		b.messages = b.messages[1:]
	}
	r.offset = max(r.offset, b.end)
	return b.messages
}

func (r *consumer) Offset() int64 { return r.offset }

func (r *consumer) Close() error {
	r.watch.Stop(driver.ErrClosed)
	return nil
}
