package kafka

import (
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// The timestamps by which Kafka names the two ends of a partition.
const (
	newest = -1
	oldest = -2
)

var errNoLeader = errors.New("the partition has no leader")

func (c *cluster) End(ctx context.Context, topic bus.Topic, partition int) (int64, error) {
	return c.offset(ctx, topic, partition, newest)
}

// offset returns one end of a partition, waiting out a change of leader.
func (c *cluster) offset(ctx context.Context, topic bus.Topic, partition int, which int64) (int64, error) {
	if err := driver.CheckPartition(topic, partition); err != nil {
		return 0, err
	}
	return retry(ctx, driver.Patience, errNoLeader, func() (int64, error) {
		offset, err := c.listOffset(ctx, topic.Name, partition, which)
		// The request goes by name, so only a check afterwards shows whose offset it is.
		if err := c.check(ctx, topic); err != nil {
			return 0, err
		}
		if kerr.IsRetriable(err) {
			err = fmt.Errorf("%w: %w", errNoLeader, err)
		}
		if err != nil {
			return 0, explain(fmt.Sprintf("list offsets of topic %s, partition %d", topic.Name, partition), err)
		}
		return offset, nil
	})
}

// listOffset asks about one partition. kadm asks about all, and fails with any.
func (c *cluster) listOffset(ctx context.Context, name string, partition int, which int64) (int64, error) {
	p := kmsg.NewListOffsetsRequestTopicPartition()
	p.Partition, p.Timestamp = int32(partition), which
	req := kmsg.NewPtrListOffsetsRequest()
	req.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: name, Partitions: []kmsg.ListOffsetsRequestTopicPartition{p}}}
	resp, err := req.RequestWith(ctx, c.admin)
	if err != nil {
		return 0, err
	}
	if len(resp.Topics) != 1 || len(resp.Topics[0].Partitions) != 1 {
		return 0, kerr.UnknownTopicOrPartition
	}
	answer := resp.Topics[0].Partitions[0]
	return answer.Offset, kerr.ErrorForCode(answer.ErrorCode)
}
