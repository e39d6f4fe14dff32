package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// fetchBytes limits a fetch before decompression: under 6 MiB after it.
const fetchBytes = 256 << 10

type consumer struct {
	cluster    *cluster
	topic      bus.Topic
	partition  int
	fetchBytes int32
	watch      *driver.Watch
	client     *kgo.Client
	offset     int64
}

func (c *cluster) Consume(ctx context.Context, topic bus.Topic, partition int, offset int64) (bus.Consumer, error) {
	found, err := current(ctx, topic, c.describe)
	if err != nil {
		return nil, err
	}
	first, err := c.offset(ctx, topic, partition, oldest)
	if err != nil {
		return nil, err
	}
	end, err := c.End(ctx, topic, partition)
	if err != nil {
		return nil, err
	}
	if offset < first || offset > end {
		offset = first
	}
	r := &consumer{cluster: c, topic: topic, partition: partition, fetchBytes: fetchBytes}
	switch found.compression {
	case "gzip", "lz4", "zstd":
		// The broker recompresses, at a ratio with no useful bound: fetch single batches.
		r.fetchBytes = 1
	}
	if r.watch, err = c.watch(ctx, topic); err != nil {
		return nil, err
	}
	if err := r.seek(offset); err != nil {
		return nil, r.watch.End(err)
	}
	return r, nil
}

// seek starts a new client at offset.
func (r *consumer) seek(offset int64) error {
	client, err := r.cluster.client(
		kgo.WithContext(r.watch.Context()),
		kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{r.topic.Name: {int32(r.partition): kgo.NewOffset().At(offset)}}),
		kgo.ConsumeResetOffset(kgo.NoResetOffset()),
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		kgo.KeepControlRecords(), // they take up offsets, which Offset must pass to reach End
		kgo.FetchMaxBytes(r.fetchBytes),
		kgo.FetchMaxPartitionBytes(r.fetchBytes),
		kgo.MaxDecompressBatchBytes(32*driver.MaxMessage),
		kgo.FetchMaxWait(time.Second),
	)
	if err != nil {
		return err
	}
	if r.client != nil {
		r.client.Close()
	}
	r.client, r.offset = client, offset
	return nil
}

func (r *consumer) Fetch(ctx context.Context, wait time.Duration) ([]bus.Message, error) {
	// A poll whose context has already ended does not look at what is buffered.
	poll, cancel := context.WithTimeout(ctx, max(wait, time.Millisecond))
	defer cancel()
	defer context.AfterFunc(r.watch.Context(), cancel)()
	for {
		if err := r.watch.Err(); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil || poll.Err() != nil {
			return nil, err
		}
		messages, err := r.take(r.client.PollFetches(poll))
		if errors.Is(err, kerr.OffsetOutOfRange) {
			err = r.skipLost(ctx, err)
		}
		if err != nil {
			step := fmt.Sprintf("read topic %s, partition %d at offset %d", r.topic.Name, r.partition, r.offset)
			r.watch.Fail(explain(step, err))
			return nil, r.watch.Err()
		}
		if len(messages) > 0 {
			return messages, nil
		}
	}
}

// take turns a poll's records into messages, and moves the offset past them.
func (r *consumer) take(fetches kgo.Fetches) ([]bus.Message, error) {
	for _, failure := range fetches.Errors() {
		if !errors.Is(failure.Err, context.DeadlineExceeded) && !errors.Is(failure.Err, context.Canceled) {
			return nil, failure.Err
		}
	}
	for _, fetch := range fetches {
		for _, t := range fetch.Topics {
			if t.TopicID != [16]byte{} && formatID(t.TopicID) != r.topic.ID {
				return nil, bus.ErrTopicChanged
			}
		}
	}
	messages := make([]bus.Message, 0, fetches.NumRecords())
	for record := range fetches.RecordsAll() {
		r.offset = record.Offset + 1
		if !record.Attrs.IsControl() {
			// Records share a buffer, which an append must not reach into.
			messages = append(messages, bus.Message{Offset: record.Offset, Key: slices.Clip(record.Key), Value: slices.Clip(record.Value)})
		}
	}
	return messages, nil
}

// skipLost moves on to the oldest message when retention has overtaken the
// reader. An offset that is out of range for another reason stays an error.
func (r *consumer) skipLost(ctx context.Context, outOfRange error) error {
	first, err := r.cluster.offset(ctx, r.topic, r.partition, oldest)
	if err != nil {
		return err
	}
	if first <= r.offset {
		return outOfRange
	}
	slog.WarnContext(ctx, "the bus dropped messages before they were read",
		"topic", r.topic.Name, "partition", r.partition, "from", r.offset, "to", first)
	return r.seek(first)
}

func (r *consumer) Offset() int64 { return r.offset }

func (r *consumer) Close() error {
	r.watch.Stop(driver.ErrClosed)
	r.client.Close()
	return nil
}
