package nats

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

const (
	// pollEvery is how long a cursor waits on the cache before asking the server.
	pollEvery = 500 * time.Millisecond
	// collectEvery is how many bytes are read from the server between garbage
	// collections. Nothing else frees the blocks that it loads, and left to its
	// own pace the collector lets them fill the memory limit.
	collectEvery = 16 << 20
)

// cursor reads a partition of the embedded bus: from the cache of recent packs
// where it can, and else from the server, one pack at a time.
type cursor struct {
	bus       *embedded
	stream    jetstream.Stream
	topic     bus.Topic
	partition int
	at        packID
	behind    bool // the server may well have more
}

func (e *embedded) Consume(ctx context.Context, topic bus.Topic, partition int, offset int64) (bus.Consumer, error) {
	return e.consume(ctx, topic, partition, offset, func(_ context.Context, from uint64) (source, error) {
		stream, err := e.current(ctx, topic)
		c := &cursor{bus: e, stream: stream, topic: topic, partition: partition, at: packID{topic.ID, from}, behind: true}
		return c.next, err
	})
}

func (c *cursor) next(ctx context.Context) (uint64, []byte, error) {
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	for {
		data, missed := c.bus.recent.next(&c.at, c.partition)
		if data != nil {
			c.behind = false
			c.at.sequence++
			return c.at.sequence - 1, bytes.Clone(data), nil
		}
		if !c.behind && c.at.sequence > missed.evicted {
			select {
			case <-ctx.Done():
				return 0, nil, ctx.Err()
			case <-missed.changed:
			case <-poll.C:
				c.behind = true
			}
			continue
		}
		stored, err := c.load(ctx)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			c.at.sequence, c.behind = max(c.at.sequence, missed.added+1), false
			continue
		}
		if err != nil {
			return 0, nil, err
		}
		c.at.sequence, c.behind = stored.Sequence+1, true
		return stored.Sequence, stored.Data, nil
	}
}

// load asks the server for the partition's next pack, waiting out a restart.
func (c *cursor) load(ctx context.Context) (*jetstream.RawStreamMsg, error) {
	deadline := time.Now().Add(driver.Patience)
	for {
		stored, err := ask(ctx, func(ctx context.Context) (*jetstream.RawStreamMsg, error) {
			return c.stream.GetMsg(ctx, c.at.sequence, jetstream.WithGetMsgSubject(subject(c.topic, c.partition, "*")))
		})
		if err == nil && c.bus.loaded.Add(int64(len(stored.Data))) > collectEvery {
			c.bus.loaded.Store(0)
			runtime.GC()
		}
		if err == nil || errors.Is(err, jetstream.ErrMsgNotFound) || time.Now().After(deadline) {
			return stored, err
		}
		if err := driver.Sleep(ctx, retryEvery); err != nil {
			return nil, err
		}
	}
}
