package nats

import (
	"context"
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

// Consume reads through an ordered consumer, which acknowledges nothing and
// resumes by sequence after any interruption.
func (e external) Consume(ctx context.Context, topic bus.Topic, partition int, offset int64) (bus.Consumer, error) {
	return e.consume(ctx, topic, partition, offset, func(life context.Context, from uint64) (source, error) {
		ordered, err := ask(ctx, func(ctx context.Context) (jetstream.Consumer, error) {
			return e.js.OrderedConsumer(ctx, streamName(topic.Name), jetstream.OrderedConsumerConfig{
				FilterSubjects:    []string{subject(topic, partition, "*")},
				DeliverPolicy:     jetstream.DeliverByStartSequencePolicy,
				OptStartSeq:       from,
				InactiveThreshold: 30 * time.Second,
			})
		})
		if err != nil {
			return nil, err
		}
		packs, err := ordered.Messages(
			jetstream.PullMaxMessagesWithBytesLimit(pullPacks, pullBytes),
			jetstream.PullExpiry(10*time.Second),
			jetstream.PullHeartbeat(2*time.Second),
		)
		if err != nil {
			return nil, err
		}
		context.AfterFunc(life, packs.Stop)
		return func(context.Context) (uint64, []byte, error) { return pull(packs) }, nil
	})
}

func pull(packs jetstream.MessagesContext) (uint64, []byte, error) {
	next, err := packs.Next()
	if err != nil {
		return 0, nil, err
	}
	meta, err := next.Metadata()
	if err != nil {
		return 0, nil, err
	}
	return meta.Sequence.Stream, next.Data(), nil
}
