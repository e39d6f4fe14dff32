package kafka

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// sessionTimeout is how long a dead member keeps its partitions. It is the
// least that brokers allow by default.
const sessionTimeout = 6 * time.Second

// Share's client only holds the membership. It fetches nothing, since work
// reads from the offset in the store and not from the group's.
func (c *cluster) Share(ctx context.Context, topic bus.Topic, group string, work func(context.Context, bus.Claim) error) error {
	watch, err := c.watch(ctx, topic)
	if err != nil {
		return err
	}
	crew := driver.NewCrew(ctx, watch, work)
	assign := func(_ context.Context, client *kgo.Client, assigned map[string][]int32) {
		for _, partition := range assigned[topic.Name] {
			if int(partition) < topic.Partitions {
				crew.Start(claim{client: client, topic: topic.Name, partition: partition})
			}
		}
	}
	revoke := func(_ context.Context, _ *kgo.Client, revoked map[string][]int32) {
		var stopping []<-chan struct{}
		for _, partition := range revoked[topic.Name] {
			stopping = append(stopping, crew.Stop(int(partition)))
		}
		for _, stopped := range stopping {
			<-stopped
		}
	}
	life, kill := context.WithCancel(context.WithoutCancel(ctx))
	defer kill()
	client, err := c.client(
		kgo.WithContext(life),
		kgo.ConsumerGroup(group),
		kgo.ConsumeTopics(topic.Name),
		kgo.DisableAutoCommit(),
		kgo.SessionTimeout(sessionTimeout),
		kgo.HeartbeatInterval(sessionTimeout/12),
		kgo.OnPartitionsAssigned(assign),
		kgo.OnPartitionsRevoked(revoke),
		kgo.OnPartitionsLost(revoke),
	)
	if err != nil {
		return watch.End(err)
	}
	client.PauseFetchTopics(topic.Name)
	follow(watch, client, group)
	err = crew.Wait()

	// Leaving hands the partitions over at once, but is not worth a long wait.
	defer time.AfterFunc(sessionTimeout/2, kill).Stop()
	client.Close()
	return err
}

// follow reports the member's errors until the watch ends. The client rejoins
// by itself, so one that may pass ends the watch only by persisting.
func follow(watch *driver.Watch, client *kgo.Client, group string) {
	var first, last time.Time
	for watch.Err() == nil {
		for _, failure := range client.PollFetches(watch.Context()).Errors() {
			if time.Since(last) > driver.Patience {
				first = time.Now()
			}
			last = time.Now()
			err := explain("take part in group "+group, failure.Err)
			switch {
			case watch.Err() != nil:
			case driver.Final(err), last.Sub(first) > driver.Patience:
				watch.Fail(err)
			default:
				slog.WarnContext(watch.Context(), "rejoining the consumer group", "error", err)
			}
		}
	}
}

type claim struct {
	client    *kgo.Client
	topic     string
	partition int32
}

func (c claim) Partition() int { return int(c.partition) }

func (c claim) Commit(ctx context.Context, offset int64) error {
	var err error
	offsets := map[string]map[int32]kgo.EpochOffset{c.topic: {c.partition: {Epoch: -1, Offset: offset}}}
	c.client.CommitOffsetsSync(ctx, offsets, func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, resp *kmsg.OffsetCommitResponse, failure error) {
		if err = failure; err != nil {
			return
		}
		for _, t := range resp.Topics {
			for _, p := range t.Partitions {
				err = errors.Join(err, kerr.ErrorForCode(p.ErrorCode))
			}
		}
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, kerr.RebalanceInProgress), errors.Is(err, kerr.IllegalGeneration), errors.Is(err, kerr.UnknownMemberID):
		// The next commit, by whoever then holds the partition, replaces this hint.
		slog.DebugContext(ctx, "a rebalance overtook a commit", "topic", c.topic, "partition", c.partition, "error", err)
		return nil
	case errors.Is(err, kerr.UnknownTopicID), errors.Is(err, kerr.UnknownTopicOrPartition):
		err = bus.ErrTopicChanged
	}
	return explain(fmt.Sprintf("commit topic %s, partition %d", c.topic, c.partition), err)
}
