package kafka

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

type producer struct {
	client *kgo.Client
	watch  *driver.Watch
	window *driver.Window
}

func (c *cluster) Produce(ctx context.Context, topic bus.Topic) (bus.Producer, error) {
	watch, err := c.watch(ctx, topic)
	if err != nil {
		return nil, err
	}
	client, err := c.client(
		kgo.WithContext(watch.Context()), // after a failure nothing more is sent
		kgo.DefaultProduceTopic(topic.Name),
		kgo.RecordPartitioner(kgo.ManualPartitioner()),
		kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.StopProducerOnDataLossDetected(),
		kgo.RecordDeliveryTimeout(driver.Patience),
		kgo.AllowIdempotentProduceCancellation(),
		kgo.ProducerBatchMaxBytes(int32(topic.MaxMessage+batchOverhead)),
		kgo.ProducerLinger(0),
		// Snappy expands at most 22-fold, which is what bounds a consumer's memory.
		kgo.ProducerBatchCompression(kgo.SnappyCompression()),
		kgo.MaxBufferedRecords(1<<20), // the window is the limit
	)
	if err != nil {
		return nil, watch.End(err)
	}
	return &producer{client: client, watch: watch, window: driver.NewWindow(topic, watch)}, nil
}

func (p *producer) Send(ctx context.Context, partition int, key, value []byte) error {
	cost, err := p.window.Admit(ctx, partition, key, value)
	if err != nil {
		return err
	}
	record := &kgo.Record{Partition: int32(partition), Key: key, Value: value}
	p.client.Produce(p.watch.Context(), record, func(r *kgo.Record, err error) {
		if err == nil {
			p.window.Release(cost)
			return
		}
		p.watch.Fail(explain(fmt.Sprintf("publish to topic %s, partition %d", r.Topic, partition), err))
	})
	return nil
}

func (p *producer) Flush(ctx context.Context) error { return p.window.Flush(ctx) }

func (p *producer) Close() error {
	p.watch.Stop(driver.ErrClosed)
	p.client.Close()
	return nil
}
