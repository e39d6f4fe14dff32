package nats

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/internal/natsserver"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/bustest"
)

const password = "correct-horse"

var open = bustest.Opener(Open)

func TestMain(m *testing.M) {
	bustest.Main(m, func(ctx context.Context, target string) (bus.Bus, error) {
		if filepath.IsAbs(target) {
			return Embed(ctx, target, bus.Options{})
		}
		return Open(ctx, at(target))
	})
}

func at(addr string) bus.Options { return bus.Options{Addrs: []string{addr}} }

func startExternal(t *testing.T) (*natsserver.Server, external) {
	t.Helper()
	s := natsserver.ForTest(t)
	return s, open.Connect(t, at(s.Addr)).(external)
}

func streamOf(t *testing.T, c *client, topic bus.Topic) jetstream.Stream {
	t.Helper()
	stream, err := c.stream(t.Context(), topic.Name)
	bustest.Check(t, err)
	return stream
}

func harness(b bus.Bus, c *client, target string) bustest.Harness {
	return bustest.Harness{
		Bus:    b,
		Target: target,
		Delete: func(t *testing.T, topic bus.Topic) {
			bustest.Check(t, c.js.DeleteStream(t.Context(), streamName(topic.Name)))
		},
		Expire: func(t *testing.T, topic bus.Topic, offset int64) {
			bustest.Check(t, streamOf(t, c, topic).Purge(t.Context(), jetstream.WithPurgeSequence(sequenceOf(offset))))
		},
	}
}

func TestOutage(t *testing.T) {
	t.Parallel()
	s, b := startExternal(t)
	bustest.Outage(t, b, s.Stop)
}

func TestContract(t *testing.T) {
	t.Parallel()
	s, b := startExternal(t)
	bustest.Run(t, harness(b, b.client, s.Addr))
}

func TestWiped(t *testing.T) {
	t.Parallel()
	s, b := startExternal(t)
	bustest.Wiped(t, b, s.Wipe)
}

func TestUnreachable(t *testing.T) {
	t.Parallel()
	open.Unreachable(t)
}

func TestTLS(t *testing.T) {
	cert, key, trusting := bustest.Certificate(t)
	addrs := []string{natsserver.ForTestWith(t, natsserver.Options{Cert: cert, Key: key}).Addr}
	b := open.Connect(t, bus.Options{Addrs: addrs, TLS: trusting})
	bustest.MessageLimit(t, b, bustest.NewTopic(t, b, 1))
	open.Refuses(t, bus.Options{Addrs: addrs, TLS: &tls.Config{RootCAs: x509.NewCertPool()}}, fault.Usage, "bus.tls.ca")
	open.Refuses(t, bus.Options{Addrs: addrs}, fault.Usage, "bus.tls")
	open.Refuses(t, bus.Options{Addrs: []string{natsserver.ForTest(t).Addr}, TLS: trusting}, fault.Usage, "remove bus.tls")
}

// The rights of the user tidemark are the ones in docs/bus.md.
func TestRights(t *testing.T) {
	t.Parallel()
	user := func(name string, publish ...string) *server.User {
		return &server.User{Username: name, Password: password, Permissions: &server.Permissions{
			Publish:   &server.SubjectPermission{Allow: publish},
			Subscribe: &server.SubjectPermission{Allow: []string{"_INBOX.>"}},
		}}
	}
	s := natsserver.ForTestWith(t, natsserver.Options{Users: []*server.User{
		user("tidemark", "tidemark.>", "$JS.API.>", "$KV.>"),
		user("reader", "$JS.API.>"),
	}})
	as := func(name, password string) bus.Options {
		return bus.Options{Addrs: []string{s.Addr}, User: name, Password: password}
	}
	open.Refuses(t, as("tidemark", "wrong-horse"), fault.Usage, "bus.password")
	open.Refuses(t, at(s.Addr), fault.Usage, "bus.user")

	b := open.Connect(t, as("tidemark", password))
	topic := bustest.NewTopic(t, b, 1)
	bustest.MessageLimit(t, b, topic)
	bustest.Join(t, b, topic, topic.Name).WaitFor(t, 1)

	reader := open.Connect(t, as("reader", password))
	member := bustest.Join(t, reader, topic, "other")
	p := bustest.Produce(t, reader, topic)
	bustest.Check(t, p.Send(t.Context(), 0, nil, []byte("denied")))
	bustest.WantFault(t, p.Flush(bustest.Context(t)), fault.Usage, "grant")
	bustest.WantFault(t, member.Wait(), fault.Usage, "grant")
}

func TestServerPayloadLimit(t *testing.T) {
	b := open.Connect(t, at(natsserver.ForTestWith(t, natsserver.Options{MaxPayload: 50_000}).Addr))
	topic := bustest.NewTopic(t, b, 1)
	bustest.MessageLimit(t, b, topic)
	bustest.Send(t, bustest.Produce(t, b, topic), 0, bustest.Values(5000, 100)...) // packs stay under it too
}

func TestStreamSettings(t *testing.T) {
	s, b := startExternal(t)
	for fix, change := range map[string]func(*jetstream.StreamConfig){
		"discard policy":       func(c *jetstream.StreamConfig) { c.Discard = jetstream.DiscardOld },
		"retention to limits":  func(c *jetstream.StreamConfig) { c.Retention = jetstream.InterestPolicy },
		"max_msgs_per_subject": func(c *jetstream.StreamConfig) { c.MaxMsgsPerSubject = 1 },
		"max_msg_size":         func(c *jetstream.StreamConfig) { c.MaxMsgSize = 1000 },
		"unknown format":       func(c *jetstream.StreamConfig) { c.Metadata[metaFormat] = "2" },
		"not created for":      func(c *jetstream.StreamConfig) { c.Metadata = nil },
	} {
		topic := bustest.NewTopic(t, b, 1)
		config := streamOf(t, b.client, topic).CachedInfo().Config
		if config.MaxAge != 7*24*time.Hour {
			t.Fatalf("the retention is %v", config.MaxAge)
		}
		change(&config)
		_, err := b.js.UpdateStream(t.Context(), config)
		bustest.Check(t, err)
		_, err = b.Ensure(t.Context(), topic.Name, 1)
		bustest.WantFault(t, err, fault.Usage, fix)
	}
	_, err := open.Connect(t, bus.Options{Addrs: []string{s.Addr}, Replicas: 3}).Ensure(t.Context(), bustest.NewName(), 1)
	bustest.WantFault(t, err, fault.Usage, "bus.replicas")
}

func TestStreamRecreatedFromItsConfiguration(t *testing.T) {
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	config := streamOf(t, b.client, topic).CachedInfo().Config
	bustest.Check(t, b.js.DeleteStream(t.Context(), config.Name))
	_, err := b.js.CreateStream(t.Context(), config)
	bustest.Check(t, err)
	if _, err := b.End(t.Context(), topic, 0); !errors.Is(err, bus.ErrTopicChanged) {
		t.Fatalf("got %v, want %v", err, bus.ErrTopicChanged)
	}
}

func TestOrderSurvivesRestart(t *testing.T) {
	t.Parallel()
	s, b := startExternal(t)
	ctx, topic := bustest.Context(t), bustest.NewTopic(t, b, 1)
	p, c := bustest.Produce(t, b, topic), bustest.Consume(t, b, topic, 0, 0)
	member := bustest.Join(t, b, topic, topic.Name)
	member.WaitFor(t, 1)
	values := bustest.Values(600, 50_000)
	for i, value := range values {
		if i == len(values)/2 {
			bustest.Check(t, s.Restart())
		}
		bustest.Check(t, p.Send(ctx, 0, nil, []byte(value)))
	}
	bustest.Check(t, p.Flush(ctx))
	bustest.WantValues(t, bustest.ReadTo(t, c, bustest.End(t, b, topic, 0)), values...)
	member.WaitFor(t, 1)
}

func TestLostAcknowledgementIsNotRepeated(t *testing.T) {
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	p := bustest.Produce(t, b, topic)
	bustest.Send(t, p, 0, "first")
	var landed pack // the attempt whose acknowledgement never came
	landed.add(nil, []byte("second"), 0)
	_, err := b.js.Publish(t.Context(), p.(*producer).lanes[0].subject, landed.data)
	bustest.Check(t, err)
	bustest.Send(t, p, 0, "second")
	bustest.Send(t, p, 0, "third")
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), "first", "second", "third")
}

func TestProducerStopsWhenServerLosesMessages(t *testing.T) {
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	p := bustest.Produce(t, b, topic)
	bustest.Send(t, p, 0, "kept")
	bustest.Send(t, p, 0, "lost")
	bustest.Check(t, streamOf(t, b.client, topic).DeleteMsg(t.Context(), 2))
	bustest.Check(t, p.Send(t.Context(), 0, nil, []byte("after")))
	bustest.WantFault(t, p.Flush(bustest.Context(t)), fault.Transient, "lost messages")
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), "kept")
}

func TestReaderHoldsNoAcknowledgements(t *testing.T) {
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	p, values := bustest.Produce(t, b, topic), bustest.Values(1200, 1) // more than may be pending
	for _, value := range values {
		bustest.Send(t, p, 0, value)
	}
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), values...)
}

func TestQueuedMessagesShareAPack(t *testing.T) {
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	bustest.Send(t, bustest.Produce(t, b, topic), 0, bustest.Values(20_000, 10)...)
	if packs := streamOf(t, b.client, topic).CachedInfo().State.Msgs; packs >= 20_000 {
		t.Fatalf("20000 messages took %d packs", packs)
	}
}

func TestMalformedPackIsPassedOver(t *testing.T) {
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	for _, data := range []string{"\x7fshort", "\x00", strings.Repeat("\xff", 12), strings.Repeat("\x00", 2*packSlots+2)} {
		_, err := b.js.Publish(t.Context(), subject(topic, 0, "stranger"), []byte(data))
		bustest.Check(t, err)
	}
	bustest.Send(t, bustest.Produce(t, b, topic), 0, "sound")
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), "sound")
}

func TestCommitShowsInTheClaim(t *testing.T) {
	t.Parallel()
	_, b := startExternal(t)
	topic := bustest.NewTopic(t, b, 1)
	member := bustest.Join(t, b, topic, "g")
	member.WaitFor(t, 1)
	bustest.Check(t, member.Claim(0).Commit(t.Context(), 4097))
	bucket, err := b.claims(t.Context(), topic)
	bustest.Check(t, err)
	bustest.Eventually(t, "the claim is renewed", func() bool {
		entry, err := bucket.Get(t.Context(), "Zw.claim.0")
		bustest.Check(t, err)
		return strings.Contains(string(entry.Value()), `"committed":4097`)
	})
}
