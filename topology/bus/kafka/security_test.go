package kafka_test

import (
	"crypto/tls"
	"crypto/x509"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/bustest"
)

// exercise does everything that needs a right.
func exercise(t *testing.T, b bus.Bus) {
	topic := bustest.NewTopic(t, b, 1)
	bustest.Send(t, bustest.Produce(t, b, topic), 0, "hello")
	bustest.WantValues(t, bustest.Read(t, b, topic, 0, 0), "hello")
	member := bustest.Join(t, b, topic, topic.Name)
	member.WaitFor(t, 1)
	bustest.Check(t, member.Claim(0).Commit(t.Context(), 1))
}

func (b broker) grant(t *testing.T, user string, acls *kadm.ACLBuilder) {
	results, err := b.admin.CreateACLs(t.Context(), acls.Allow("User:"+user).ResourcePatternType(kadm.ACLPatternPrefixed))
	bustest.Check(t, err)
	for _, result := range results {
		bustest.Check(t, result.Err)
	}
}

func (b broker) as(user, mechanism, password string) bus.Options {
	return bus.Options{Addrs: []string{b.SASLAddr}, User: user, Mechanism: mechanism, Password: password}
}

func (b broker) testTLS(t *testing.T) {
	exercise(t, open.Connect(t, bus.Options{Addrs: []string{b.TLSAddr}, TLS: b.trusting}))
	open.Refuses(t, bus.Options{Addrs: []string{b.TLSAddr}, TLS: &tls.Config{RootCAs: x509.NewCertPool()}}, fault.Usage, "bus.tls.ca")
	open.Refuses(t, bus.Options{Addrs: []string{b.Addr}, TLS: b.trusting}, fault.Usage, "bus.tls")
	open.Refuses(t, at(b.TLSAddr), fault.Usage, "bus.tls")
}

// The rights granted here are the ones in docs/bus.md.
func (b broker) testSASL(t *testing.T) {
	b.grant(t, "tidemark", kadm.NewACLs().Topics("tidemark.").Operations(kadm.OpCreate, kadm.OpDescribeConfigs, kadm.OpRead, kadm.OpWrite))
	b.grant(t, "tidemark", kadm.NewACLs().Groups("tidemark.").Operations(kadm.OpRead))
	for _, mechanism := range []string{"plain", "scram-sha-256", "scram-sha-512"} {
		open.Refuses(t, b.as("tidemark", mechanism, "wrong-horse"), fault.Usage, "bus.password")
		exercise(t, open.Connect(t, b.as("tidemark", mechanism, password)))
	}
	open.Refuses(t, at(b.SASLAddr), fault.Usage, "bus.user")
	open.Refuses(t, bus.Options{Addrs: []string{b.Addr}, User: "tidemark", Password: password}, fault.Usage, "bus.user")
}

func (b broker) testMissingRights(t *testing.T) {
	ctx, guest := bustest.Context(t), open.Connect(t, b.as("guest", "plain", password))
	_, err := guest.Ensure(ctx, bustest.NewName(), 1)
	bustest.WantFault(t, err, fault.Usage, "grant")

	topic := bustest.NewTopic(t, b.bus, 1)
	b.grant(t, "guest", kadm.NewACLs().Topics(topic.Name).Operations(kadm.OpDescribe, kadm.OpDescribeConfigs))
	bustest.Eventually(t, "the grant takes effect", func() bool {
		_, err := guest.Lookup(ctx, topic.Name)
		return err == nil
	})
	p := bustest.Produce(t, guest, topic)
	bustest.Check(t, p.Send(ctx, 0, nil, []byte("denied")))
	bustest.WantFault(t, p.Flush(ctx), fault.Usage, "Write on the topic")
	_, err = bustest.Consume(t, guest, topic, 0, 0).Fetch(ctx, time.Minute)
	bustest.WantFault(t, err, fault.Usage, "Read and Write on the topic")
	bustest.WantFault(t, bustest.Join(t, guest, topic, topic.Name).Wait(), fault.Usage, "Read on the group")
}
