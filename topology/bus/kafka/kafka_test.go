package kafka_test

import (
	"context"
	"crypto/tls"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/tidemark-backup/tidemark/internal/kafkaserver"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/bustest"
	"github.com/tidemark-backup/tidemark/topology/bus/kafka"
)

const password = "correct-horse"

var open = bustest.Opener(kafka.Open)

func TestMain(m *testing.M) {
	bustest.Main(m, func(ctx context.Context, addr string) (bus.Bus, error) { return kafka.Open(ctx, at(addr)) })
}

func at(addr string) bus.Options { return bus.Options{Addrs: []string{addr}} }

// broker is a real broker, with a bus and an administrator on it.
type broker struct {
	*kafkaserver.Server
	bus      bus.Bus
	admin    *kadm.Client
	trusting *tls.Config
}

func newClient(t *testing.T, addr string, opts ...kgo.Opt) *kgo.Client {
	t.Helper()
	client, err := kgo.NewClient(append(opts, kgo.SeedBrokers(addr), kgo.MetadataMinAge(10*time.Millisecond))...)
	bustest.Check(t, err)
	t.Cleanup(client.Close)
	return client
}

// TestApacheKafka shares one broker between its cases, since each takes seconds to start.
func TestApacheKafka(t *testing.T) {
	t.Parallel()
	cert, key, trusting := bustest.Certificate(t)
	server := kafkaserver.ForTestWith(t, kafkaserver.Options{Cert: cert, Key: key, Users: map[string]string{"tidemark": password, "guest": password}})
	b := broker{Server: server, bus: open.Connect(t, at(server.Addr)), admin: kadm.NewClient(newClient(t, server.Addr)), trusting: trusting}

	t.Run("Contract", func(t *testing.T) {
		bustest.Run(t, bustest.Harness{Bus: b.bus, Delete: b.deleteTopic, Expire: b.expire, Target: b.Addr})
	})
	var running sync.WaitGroup
	for name, test := range map[string]func(*testing.T){
		"TLS":             b.testTLS,
		"SASL":            b.testSASL,
		"MissingRights":   b.testMissingRights,
		"Settings":        b.testSettings,
		"RefusedSettings": b.testRefusedSettings,
		"OwnTopic":        b.testOwnTopic,
		"AddedPartitions": b.testAddedPartitions,
		"Commits":         b.testCommits,
		"Transactions":    b.testTransactions,
	} {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
	t.Run("Wiped", func(t *testing.T) { bustest.Wiped(t, b.bus, b.Wipe) })
	t.Run("Outage", func(t *testing.T) { bustest.Outage(t, b.bus, b.Stop) })
}

func TestUnreachable(t *testing.T) {
	t.Parallel()
	open.Unreachable(t)
}

func BenchmarkBurst(b *testing.B) {
	bustest.Burst(b, func(b *testing.B) bus.Bus { return open.Connect(b, at(kafkaserver.ForTest(b).Addr)) })
}

func (b broker) deleteTopic(t *testing.T, topic bus.Topic) {
	_, err := b.admin.DeleteTopic(t.Context(), topic.Name)
	bustest.Check(t, err)
}

func (b broker) expire(t *testing.T, topic bus.Topic, offset int64) {
	var below kadm.Offsets
	below.AddOffset(topic.Name, 0, offset, -1)
	deleted, err := b.admin.DeleteRecords(t.Context(), below)
	bustest.Check(t, errors.Join(err, deleted.Error()))
}

// create makes a topic as an operator would, and returns what Ensure makes of it.
func (b broker) create(t *testing.T, setting, value string) (bus.Topic, error) {
	name := bustest.NewName()
	_, err := b.admin.CreateTopic(t.Context(), 1, 1, map[string]*string{setting: &value}, name)
	bustest.Check(t, err)
	return b.bus.Ensure(t.Context(), name, 1)
}

func (b broker) testSettings(t *testing.T) {
	opts := at(b.Addr)
	opts.Retention = time.Hour
	for retention, topic := range map[string]bus.Topic{
		"604800000": bustest.NewTopic(t, b.bus, 1),
		"3600000":   bustest.NewTopic(t, open.Connect(t, opts), 1),
	} {
		resources, err := b.admin.DescribeTopicConfigs(t.Context(), topic.Name)
		bustest.Check(t, err)
		got := map[string]string{}
		for _, config := range resources[0].Configs {
			got[config.Key] = config.MaybeValue()
		}
		for key, want := range map[string]string{
			"retention.ms": retention, "cleanup.policy": "delete", "min.insync.replicas": "1", "message.timestamp.type": "LogAppendTime",
		} {
			if got[key] != want {
				t.Errorf("%s is %q, want %q", key, got[key], want)
			}
		}
	}
	opts.Replicas = 3
	_, err := open.Connect(t, opts).Ensure(t.Context(), bustest.NewName(), 1)
	bustest.WantFault(t, err, fault.Usage, "bus.replicas")
}

func (b broker) testRefusedSettings(t *testing.T) {
	for _, c := range [][2]string{
		{"cleanup.policy", "compact"}, {"cleanup.policy", "compact,delete"}, {"min.insync.replicas", "2"}, {"max.message.bytes", "2000"},
	} {
		_, err := b.create(t, c[0], c[1])
		bustest.WantFault(t, err, fault.Usage, c[0])
	}
}

func (b broker) testOwnTopic(t *testing.T) {
	for setting, value := range map[string]string{"max.message.bytes": "50000", "compression.type": "zstd"} {
		began := time.Now().Add(-time.Second)
		topic, err := b.create(t, setting, value)
		bustest.Check(t, err)
		bustest.MessageLimit(t, b.bus, topic)

		// Retention goes by the producer's timestamps on such a topic.
		fetches := newClient(t, b.Addr, kgo.ConsumeTopics(topic.Name)).PollRecords(bustest.Context(t), 1)
		bustest.Check(t, fetches.Err())
		if stamp := fetches.Records()[0].Timestamp; stamp.Before(began) || stamp.After(time.Now()) {
			t.Errorf("the record is stamped %v, not when it was published", stamp)
		}
	}
}

func (b broker) testAddedPartitions(t *testing.T) {
	before := bustest.NewTopic(t, b.bus, 2)
	p := bustest.Produce(t, b.bus, before)
	bustest.Send(t, p, 1, "before")
	added, err := b.admin.CreatePartitions(t.Context(), 3, before.Name)
	bustest.Check(t, errors.Join(err, added.Error()))
	bustest.Eventually(t, "the partitions appear", func() bool {
		topic, err := b.bus.Lookup(t.Context(), before.Name)
		bustest.Check(t, err)
		return topic.Partitions == 5
	})
	after, err := b.bus.Ensure(t.Context(), before.Name, 2)
	if err != nil || after != before {
		t.Fatalf("got %+v, %v; want %+v", after, err, before)
	}
	bustest.Send(t, p, 1, "after")
	bustest.WantValues(t, bustest.Read(t, b.bus, after, 1, 0), "before", "after")
	bustest.Join(t, b.bus, after, after.Name).WaitFor(t, 2)
}

func (b broker) testCommits(t *testing.T) {
	topic := bustest.NewTopic(t, b.bus, 1)
	bustest.Send(t, bustest.Produce(t, b.bus, topic), 0, "a", "b", "c")
	member := bustest.Join(t, b.bus, topic, topic.Name)
	member.WaitFor(t, 1)
	bustest.Check(t, member.Claim(0).Commit(t.Context(), 1))
	bustest.WantValues(t, bustest.Read(t, b.bus, topic, 0, 0), "a", "b", "c")
	time.Sleep(6 * time.Second) // past the client's default autocommit

	offsets, err := b.admin.FetchOffsets(t.Context(), topic.Name)
	bustest.Check(t, err)
	if got, ok := offsets.Lookup(topic.Name, 0); !ok || got.At != 1 {
		t.Fatalf("the group's offset is %+v, want 1", got)
	}
}

func (b broker) testTransactions(t *testing.T) {
	ctx, topic := bustest.Context(t), bustest.NewTopic(t, b.bus, 1)
	client := newClient(t, b.Addr, kgo.TransactionalID(topic.Name), kgo.DefaultProduceTopic(topic.Name))
	for _, value := range []string{"aborted", "committed", "aborted"} {
		bustest.Check(t, client.BeginTransaction())
		bustest.Check(t, client.ProduceSync(ctx, kgo.StringRecord(value)).FirstErr())
		bustest.Check(t, client.EndTransaction(ctx, value == "committed"))
	}
	bustest.WantValues(t, bustest.Read(t, b.bus, topic, 0, 0), "committed")
}
