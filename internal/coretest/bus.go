package coretest

import (
	"context"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

// Bus keeps messages where a test can lose, repeat and reorder them. It is its
// own producer, and one goroutine uses it at a time.
type Bus struct {
	bus.Bus // What is not defined here is not used.
	Topic   bus.Topic
	// Messages holds each partition's values. An index is an offset.
	Messages [][][]byte
	// Drained, if set, is called by a Fetch that finds nothing more.
	Drained func()
	// Committed, if set, is told of a group's commits.
	Committed func(offset int64)
}

// NewBus returns an empty bus.
func NewBus(partitions, maxMessage int) *Bus {
	return &Bus{Topic: bus.Topic{Name: "t", ID: "first", Partitions: partitions, MaxMessage: maxMessage}, Messages: make([][][]byte, partitions)}
}

func (b *Bus) Produce(context.Context, bus.Topic) (bus.Producer, error) { return b, nil }
func (b *Bus) Flush(context.Context) error                              { return nil }
func (b *Bus) Close() error                                             { return nil }

func (b *Bus) Send(_ context.Context, partition int, key, value []byte) error {
	if size := len(key) + len(value); size > b.Topic.MaxMessage {
		return fmt.Errorf("a message of %d bytes is over the limit of %d", size, b.Topic.MaxMessage)
	}
	b.Messages[partition] = append(b.Messages[partition], value)
	return nil
}

func (b *Bus) End(_ context.Context, _ bus.Topic, partition int) (int64, error) {
	return int64(len(b.Messages[partition])), nil
}

func (b *Bus) Consume(_ context.Context, _ bus.Topic, partition int, offset int64) (bus.Consumer, error) {
	if offset > int64(len(b.Messages[partition])) {
		offset = 0
	}
	return &consumer{Bus: b, partition: partition, offset: offset}, nil
}

// Share gives the member partition 0.
func (b *Bus) Share(ctx context.Context, _ bus.Topic, _ string, work func(context.Context, bus.Claim) error) error {
	return work(ctx, &consumer{Bus: b})
}

type consumer struct {
	*Bus
	partition int
	offset    int64
}

func (c *consumer) Offset() int64  { return c.offset }
func (c *consumer) Partition() int { return c.partition }

func (c *consumer) Commit(_ context.Context, offset int64) error {
	if c.Committed != nil {
		c.Committed(offset)
	}
	return nil
}

// Fetch returns one message at a time, and never waits.
func (c *consumer) Fetch(ctx context.Context, _ time.Duration) ([]bus.Message, error) {
	values := c.Messages[c.partition]
	if c.offset == int64(len(values)) {
		if c.Drained != nil {
			c.Drained()
		}
		return nil, ctx.Err()
	}
	c.offset++
	return []bus.Message{{Offset: c.offset - 1, Value: values[c.offset-1]}}, nil
}
