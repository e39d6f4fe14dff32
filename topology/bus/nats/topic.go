package nats

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

// What a stream's metadata says of its topic.
const (
	metaFormat     = "tidemark.format"
	metaTopic      = "tidemark.topic"
	metaToken      = "tidemark.token"
	metaPartitions = "tidemark.partitions"

	format = "1"
)

// packOverhead covers the headers and framing of a pack that holds one message.
const packOverhead = 512

func (c *client) Ensure(ctx context.Context, name string, partitions int) (bus.Topic, error) {
	if err := driver.CheckCount(partitions); err != nil {
		return bus.Topic{}, err
	}
	topic, err := settle(ctx, func() (bus.Topic, error) {
		topic, err := c.Lookup(ctx, name)
		if !errors.Is(err, bus.ErrNoTopic) {
			return topic, err
		}
		if err := c.create(ctx, name, partitions); err != nil {
			return bus.Topic{}, err
		}
		return c.Lookup(ctx, name)
	})
	if err != nil {
		return bus.Topic{}, err
	}
	return driver.Narrow(topic, partitions)
}

// settle repeats a creation that may race with another. Until a new stream has
// a leader, a cluster denies that it exists or does not answer at all.
func settle[T any](ctx context.Context, create func() (T, error)) (T, error) {
	deadline := time.Now().Add(driver.Patience)
	for {
		result, err := create()
		unsettled := errors.Is(err, bus.ErrNoTopic) || errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, context.DeadlineExceeded)
		if !unsettled || time.Now().After(deadline) {
			return result, err
		}
		if err := driver.Sleep(ctx, retryEvery); err != nil {
			return result, err
		}
	}
}

func (c *client) Lookup(ctx context.Context, name string) (bus.Topic, error) {
	if err := driver.CheckName(name); err != nil {
		return bus.Topic{}, err
	}
	stream, err := c.stream(ctx, name)
	if err != nil {
		return bus.Topic{}, err
	}
	info := stream.CachedInfo()
	config := info.Config
	limit := min(int(c.conn.MaxPayload()), driver.MaxMessage+packOverhead)
	if config.MaxMsgSize > 0 {
		limit = min(limit, int(config.MaxMsgSize))
	}
	partitions, err := strconv.Atoi(config.Metadata[metaPartitions])

	var problem string
	switch {
	case config.Metadata[metaTopic] != name || err != nil:
		problem = "was not created for this topic; delete it, or choose another bus.topic_prefix"
	case config.Metadata[metaFormat] != format:
		problem = fmt.Sprintf("has the unknown format %q; upgrade Tidemark, or delete the stream", config.Metadata[metaFormat])
	case config.Retention != jetstream.LimitsPolicy:
		problem = "drops messages that no consumer awaits; set its retention to limits"
	case config.MaxMsgsPerSubject > 0:
		problem = "keeps only the last messages of each subject; remove its max_msgs_per_subject"
	case config.Discard != jetstream.DiscardNew:
		problem = "drops unread messages when it is full; set its discard policy to new"
	case limit-packOverhead < driver.MinMessage:
		problem = fmt.Sprintf("accepts only %d bytes at a time; raise its max_msg_size and the server's max_payload to 1 MiB", limit)
	default:
		return bus.Topic{Name: name, ID: identity(info), Partitions: partitions, MaxMessage: limit - packOverhead}, nil
	}
	return bus.Topic{}, fault.New(fault.Usage, "stream %s %s", config.Name, problem)
}

func (c *client) End(ctx context.Context, topic bus.Topic, partition int) (int64, error) {
	_, end, err := c.bounds(ctx, topic, partition)
	return end, err
}

// bounds returns the offsets between which a partition's messages lie.
func (c *client) bounds(ctx context.Context, topic bus.Topic, partition int) (first, end int64, err error) {
	if err := driver.CheckPartition(topic, partition); err != nil {
		return 0, 0, err
	}
	stream, err := c.current(ctx, topic)
	if err != nil {
		return 0, 0, err
	}
	last, err := c.lastSequence(ctx, stream, subject(topic, partition, "*"))
	if err != nil {
		return 0, 0, err
	}
	if last > 0 {
		return min(offsetOf(stream.CachedInfo().State.FirstSeq), offsetOf(last)), offsetOf(last + 1), nil
	}
	// Whatever the partition held is gone, perhaps since the look above.
	if stream, err = c.current(ctx, topic); err != nil {
		return 0, 0, err
	}
	first = offsetOf(stream.CachedInfo().State.FirstSeq)
	return first, first, nil
}

// lastSequence returns the sequence of the newest pack that matches filter, or 0.
func (c *client) lastSequence(ctx context.Context, stream jetstream.Stream, filter string) (uint64, error) {
	last, err := ask(ctx, func(ctx context.Context) (*jetstream.RawStreamMsg, error) {
		return stream.GetLastMsgForSubject(ctx, filter)
	})
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return 0, nil
	}
	if err != nil {
		return 0, c.explain("find the end of "+filter, err)
	}
	return last.Sequence, nil
}

func (c *client) create(ctx context.Context, name string, partitions int) error {
	token := newToken()
	config := jetstream.StreamConfig{
		Name:        streamName(name),
		Subjects:    []string{name + "." + token + ".*.*"},
		Storage:     jetstream.FileStorage,
		Retention:   jetstream.LimitsPolicy,
		Discard:     jetstream.DiscardNew,
		MaxAge:      c.opts.Retention,
		MaxBytes:    c.maxBytes,
		AllowDirect: c.recent != nil, // a replica's answer could be stale, but the embedded bus has none
		Replicas:    c.opts.Replicas,
		Metadata:    map[string]string{metaFormat: format, metaTopic: name, metaToken: token, metaPartitions: strconv.Itoa(partitions)},
	}
	if config.Replicas == 0 {
		config.Replicas = 3
	}
	for ; ; config.Replicas-- {
		_, err := ask(ctx, func(ctx context.Context) (jetstream.Stream, error) { return c.js.CreateStream(ctx, config) })
		switch code := codeOf(err); {
		case err == nil, code == jetstream.JSErrCodeStreamNameInUse:
			return nil
		case c.opts.Replicas != 0, config.Replicas == 1, code != codeNotClustered && code != codeNoPeers:
			return c.explain("create stream "+config.Name, err)
		case code == codeNoPeers:
			slog.WarnContext(ctx, "the NATS cluster is too small; trying fewer replicas", "topic", name, "replicas", config.Replicas-1)
		}
	}
}

// stream returns a topic's stream, whose CachedInfo is fresh.
func (c *client) stream(ctx context.Context, name string) (jetstream.Stream, error) {
	if c.repair != nil {
		if err := c.repair(); err != nil {
			return nil, err
		}
	}
	stream, err := ask(ctx, func(ctx context.Context) (jetstream.Stream, error) { return c.js.Stream(ctx, streamName(name)) })
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, driver.NoTopic(name)
	}
	if err != nil {
		return nil, c.explain("look up stream "+streamName(name), err)
	}
	return stream, nil
}

// current is stream for a topic that must not have changed.
func (c *client) current(ctx context.Context, topic bus.Topic) (jetstream.Stream, error) {
	stream, err := c.stream(ctx, topic.Name)
	if errors.Is(err, bus.ErrNoTopic) || err == nil && identity(stream.CachedInfo()) != topic.ID {
		return nil, driver.Changed(topic)
	}
	return stream, err
}

// watch checks topic now, then for as long as the watch lasts.
func (c *client) watch(ctx context.Context, topic bus.Topic) (*driver.Watch, error) {
	check := func(ctx context.Context) error {
		_, err := c.current(ctx, topic)
		return err
	}
	if err := check(ctx); err != nil {
		return nil, err
	}
	return driver.NewWatch(c.life, check), nil
}

// identity includes the time of creation, since a stream recreated from a copy
// of its configuration has the same token.
func identity(info *jetstream.StreamInfo) string {
	return info.Config.Metadata[metaToken] + "-" + strconv.FormatInt(info.Created.UnixNano(), 36)
}

func subject(topic bus.Topic, partition int, producer string) string {
	token, _, _ := strings.Cut(topic.ID, "-")
	return fmt.Sprintf("%s.%s.%d.%s", topic.Name, token, partition, producer)
}

// streamName is a topic's name without dots, which a stream's may not have.
func streamName(topic string) string { return strings.ReplaceAll(topic, ".", "_") }

func newToken() string { return rand.Text()[:12] }
