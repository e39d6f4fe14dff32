package nats

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// What the server may send ahead of the reader.
const (
	pullPacks = 256
	pullBytes = 2 * driver.MaxMessage
)

// consumer reads through an ordered consumer, which acknowledges nothing and
// resumes by sequence after any interruption.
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

func (c *client) Consume(ctx context.Context, topic bus.Topic, partition int, offset int64) (bus.Consumer, error) {
	first, end, err := c.bounds(ctx, topic, partition)
	if err != nil {
		return nil, err
	}
	if offset < first || offset > end {
		offset = first
	}
	step := fmt.Sprintf("read topic %s, partition %d", topic.Name, partition)
	ordered, err := ask(ctx, func(ctx context.Context) (jetstream.Consumer, error) {
		return c.js.OrderedConsumer(ctx, streamName(topic.Name), jetstream.OrderedConsumerConfig{
			FilterSubjects:    []string{subject(topic, partition, "*")},
			DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
			OptStartSeq:       sequenceOf(offset),
			InactiveThreshold: 30 * time.Second,
		})
	})
	if err != nil {
		if _, changed := c.current(ctx, topic); driver.Final(changed) {
			return nil, changed
		}
		return nil, c.explain(step, err)
	}
	packs, err := ordered.Messages(
		jetstream.PullMaxMessagesWithBytesLimit(pullPacks, pullBytes),
		jetstream.PullExpiry(10*time.Second),
		jetstream.PullHeartbeat(2*time.Second),
	)
	if err != nil {
		return nil, c.explain(step, err)
	}

	r := &consumer{batches: make(chan batch, 4), offset: offset}
	r.reached.Store(offset)
	r.watch = driver.NewWatch(c.life, func(ctx context.Context) error { return r.check(ctx, c, topic) })
	context.AfterFunc(r.watch.Context(), packs.Stop)
	go func() { r.watch.Fail(c.explain(step, r.receive(packs))) }()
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
func (r *consumer) receive(packs jetstream.MessagesContext) error {
	for {
		next, err := packs.Next()
		if err != nil {
			return err
		}
		meta, err := next.Metadata()
		if err != nil {
			return err
		}
		sequence := meta.Sequence.Stream
		r.reached.Store(offsetOf(sequence + 1))
		messages, err := unpack(sequence, next.Data())
		if err != nil {
			// Readers recover from a loss, but could never get past an error.
			slog.Warn("dropping a message from the bus", "stream", meta.Stream, "sequence", sequence, "error", err)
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
