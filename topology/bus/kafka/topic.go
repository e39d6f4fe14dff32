package kafka

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

const (
	// batchOverhead covers the framing of a batch that holds one record.
	batchOverhead = 512
	// settleTime is how long brokers may take to learn of a new topic.
	settleTime = time.Second
	retryEvery = 100 * time.Millisecond
)

// description is a topic with the settings that matter only here.
type description struct {
	bus.Topic
	replicas, minInSync int
	compression         string
}

func (c *cluster) Ensure(ctx context.Context, name string, partitions int) (bus.Topic, error) {
	if err := driver.CheckCount(partitions); err != nil {
		return bus.Topic{}, err
	}
	found, err := c.describe(ctx, name)
	if errors.Is(err, bus.ErrNoTopic) {
		if err := c.create(ctx, name, partitions); err != nil {
			return bus.Topic{}, err
		}
		found, err = retry(ctx, driver.Patience, bus.ErrNoTopic, func() (description, error) { return c.describe(ctx, name) })
	}
	if err != nil {
		return bus.Topic{}, err
	}
	if found.replicas >= 3 && found.minInSync < 2 {
		slog.WarnContext(ctx, "one broker's failure can lose acknowledged messages; set the topic's min.insync.replicas to 2", "topic", name)
	}
	return driver.Narrow(found.Topic, partitions)
}

func (c *cluster) Lookup(ctx context.Context, name string) (bus.Topic, error) {
	found, err := c.describe(ctx, name)
	return found.Topic, err
}

func (c *cluster) create(ctx context.Context, name string, partitions int) error {
	replicas := c.opts.Replicas
	if replicas == 0 {
		brokers, err := kadm.NewClient(c.admin).ListBrokers(ctx)
		if err != nil {
			return explain("count the brokers", err)
		}
		replicas = min(3, len(brokers))
	}
	retention := c.opts.Retention
	if retention == 0 {
		retention = driver.Retention
	}
	configs := map[string]*string{
		"cleanup.policy":         new("delete"),
		"compression.type":       new("producer"),
		"max.message.bytes":      new(strconv.Itoa(driver.MaxMessage + batchOverhead)),
		"message.timestamp.type": new("LogAppendTime"), // retention must not depend on a producer's clock
		"min.insync.replicas":    new(strconv.Itoa((replicas + 1) / 2)),
		"retention.ms":           new(strconv.FormatInt(retention.Milliseconds(), 10)),
	}
	_, err := kadm.NewClient(c.admin).CreateTopic(ctx, int32(partitions), int16(min(replicas, math.MaxInt16)), configs, name)
	if err != nil && !errors.Is(err, kerr.TopicAlreadyExists) {
		return explain("create topic "+name, err)
	}
	return nil
}

// describe reads a topic's layout and settings, and refuses unusable ones.
func (c *cluster) describe(ctx context.Context, name string) (description, error) {
	if err := driver.CheckName(name); err != nil {
		return description{}, err
	}
	d, err := c.layout(ctx, name)
	if err != nil {
		return description{}, err
	}
	settings, err := c.settings(ctx, name)
	if err != nil {
		return description{}, err
	}
	maxBatch, err := strconv.Atoi(settings["max.message.bytes"])
	if err != nil {
		return description{}, fmt.Errorf("read max.message.bytes of topic %s: %w", name, err)
	}
	if text, ok := settings["min.insync.replicas"]; ok {
		if d.minInSync, err = strconv.Atoi(text); err != nil {
			return description{}, fmt.Errorf("read min.insync.replicas of topic %s: %w", name, err)
		}
	}
	d.MaxMessage = min(maxBatch-batchOverhead, driver.MaxMessage)
	d.compression = settings["compression.type"]

	var problem string
	switch {
	case strings.Contains(settings["cleanup.policy"], "compact"):
		problem = "is compacted, which keeps only each tenant's last entry; set its cleanup.policy to delete"
	case d.minInSync > d.replicas:
		problem = fmt.Sprintf("has %d replicas but needs %d in sync; lower its min.insync.replicas", d.replicas, d.minInSync)
	case d.MaxMessage < driver.MinMessage:
		problem = fmt.Sprintf("accepts only %d bytes at a time; raise its max.message.bytes to 1 MiB", maxBatch)
	default:
		return d, nil
	}
	return description{}, fault.New(fault.Usage, "topic %s %s", name, problem)
}

// layout asks a broker directly, since kadm answers from a cache.
func (c *cluster) layout(ctx context.Context, name string) (description, error) {
	req := kmsg.NewPtrMetadataRequest()
	req.AllowAutoTopicCreation = false
	req.Topics = []kmsg.MetadataRequestTopic{{Topic: &name}}
	resp, err := req.RequestWith(ctx, c.admin)
	if err != nil {
		return description{}, explain("look up topic "+name, err)
	}
	if len(resp.Topics) != 1 {
		return description{}, fmt.Errorf("look up topic %s: the broker described %d topics", name, len(resp.Topics))
	}
	t := resp.Topics[0]
	switch err := kerr.ErrorForCode(t.ErrorCode); {
	case errors.Is(err, kerr.UnknownTopicOrPartition), err == nil && len(t.Partitions) == 0:
		return description{}, driver.NoTopic(name)
	case err != nil:
		return description{}, explain("look up topic "+name, err)
	case t.TopicID == [16]byte{}:
		return description{}, fault.New(fault.Usage, "topic %s has no id; upgrade to Kafka 2.8 or later", name)
	}
	return description{
		Topic:    bus.Topic{Name: name, ID: formatID(t.TopicID), Partitions: len(t.Partitions)},
		replicas: len(t.Partitions[0].Replicas),
	}, nil
}

func (c *cluster) settings(ctx context.Context, name string) (map[string]string, error) {
	resources, err := kadm.NewClient(c.admin).DescribeTopicConfigs(ctx, name)
	var resource kadm.ResourceConfig
	if err == nil {
		resource, err = resources.On(name, func(r *kadm.ResourceConfig) error { return r.Err })
	}
	if errors.Is(err, kerr.UnknownTopicOrPartition) {
		return nil, driver.NoTopic(name)
	}
	if err != nil {
		return nil, explain("read the settings of topic "+name, err)
	}
	settings := map[string]string{}
	for _, config := range resource.Configs {
		settings[config.Key] = config.MaybeValue()
	}
	return settings, nil
}

// check returns ErrTopicChanged unless topic is still the one of its name.
func (c *cluster) check(ctx context.Context, topic bus.Topic) error {
	_, err := current(ctx, topic, c.layout)
	return err
}

// current describes topic, which must not have changed. A single denial may
// come from a broker that lags, so it asks again before believing it.
func current(ctx context.Context, topic bus.Topic, describe func(context.Context, string) (description, error)) (description, error) {
	return retry(ctx, settleTime, bus.ErrTopicChanged, func() (description, error) {
		d, err := describe(ctx, topic.Name)
		if errors.Is(err, bus.ErrNoTopic) || err == nil && d.ID != topic.ID {
			err = driver.Changed(topic)
		}
		return d, err
	})
}

// watch checks topic now, then for as long as the watch lasts.
func (c *cluster) watch(ctx context.Context, topic bus.Topic) (*driver.Watch, error) {
	if err := c.check(ctx, topic); err != nil {
		return nil, err
	}
	return driver.NewWatch(c.life, func(ctx context.Context) error { return c.check(ctx, topic) }), nil
}

// retry repeats try while it fails with passing, for at most limit.
func retry[T any](ctx context.Context, limit time.Duration, passing error, try func() (T, error)) (T, error) {
	deadline := time.Now().Add(limit)
	for {
		result, err := try()
		if !errors.Is(err, passing) || time.Now().After(deadline) {
			return result, err
		}
		if err := driver.Sleep(ctx, retryEvery); err != nil {
			return result, err
		}
	}
}

// formatID writes a topic id as Kafka's own tools do.
func formatID(id [16]byte) string { return base64.RawURLEncoding.EncodeToString(id[:]) }
