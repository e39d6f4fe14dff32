// Package bustest is the contract suite that every bus passes, and helpers for
// each bus's own tests.
package bustest

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

// limit ends a wait for something that should have happened long before.
const limit = 90 * time.Second

// Harness is a running bus, and what the suite does to it behind its back.
type Harness struct {
	Bus bus.Bus
	// Delete removes a topic.
	Delete func(t *testing.T, topic bus.Topic)
	// Expire drops partition 0's messages below offset, as retention would.
	Expire func(t *testing.T, topic bus.Topic, offset int64)
	// Target lets Main's open reach this bus from another process. It is empty
	// for a bus that processes cannot share.
	Target string
}

// Run checks the contract.
func Run(t *testing.T, h Harness) {
	cases := map[string]func(*testing.T, Harness){
		"Topics":               testTopics,
		"BadArguments":         testBadArguments,
		"AnyKey":               testAnyKey,
		"Order":                testOrder,
		"MessageLimit":         testMessageLimit,
		"CanceledSend":         testCanceledSend,
		"SecondProducer":       testSecondProducer,
		"Offsets":              testOffsets,
		"Waiting":              testWaiting,
		"ExpiredOffset":        testExpiredOffset,
		"OvertakenReader":      testOvertakenReader,
		"DeletedTopic":         func(t *testing.T, h Harness) { testChangedTopic(t, h, false) },
		"RecreatedTopic":       func(t *testing.T, h Harness) { testChangedTopic(t, h, true) },
		"ShareEndsWithWork":    testShareEndsWithWork,
		"ShareHandsOver":       testShareHandsOver,
		"GroupsAreIndependent": testGroupsAreIndependent,
	}
	if h.Target != "" {
		cases["KilledMember"] = testKilledMember
	}
	// The cases mostly wait, so they all run at once, whatever -parallel says.
	var running sync.WaitGroup
	for name, test := range cases {
		running.Go(func() { t.Run(name, func(t *testing.T) { test(t, h) }) })
	}
	running.Wait()
}

// Context ends with the test, or when the test has clearly hung.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	t.Cleanup(cancel)
	return ctx
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantFault checks that err has the kind and holds the text.
func WantFault(t testing.TB, err error, kind fault.Kind, text string) {
	t.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v of kind %d, want one of kind %d with %q", err, fault.KindOf(err), kind, text)
	}
}

// Eventually waits until done reports true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(limit); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// CloseLater closes c when the test ends.
func CloseLater(t testing.TB, c interface{ Close() error }) {
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Errorf("close: %v", err)
		}
	})
}

// NewName returns a topic name that no other test uses.
func NewName() string { return "tidemark.t-" + rand.Text()[:10] }

// NewTopic creates a topic with a new name.
func NewTopic(t testing.TB, b bus.Bus, partitions int) bus.Topic {
	t.Helper()
	topic, err := b.Ensure(Context(t), NewName(), partitions)
	Check(t, err)
	return topic
}

// Produce opens a producer for the length of the test.
func Produce(t testing.TB, b bus.Bus, topic bus.Topic) bus.Producer {
	t.Helper()
	p, err := b.Produce(Context(t), topic)
	Check(t, err)
	CloseLater(t, p)
	return p
}

// Consume opens a consumer for the length of the test.
func Consume(t testing.TB, b bus.Bus, topic bus.Topic, partition int, offset int64) bus.Consumer {
	t.Helper()
	c, err := b.Consume(Context(t), topic, partition, offset)
	Check(t, err)
	CloseLater(t, c)
	return c
}

// Send publishes values without keys, and flushes.
func Send(t testing.TB, p bus.Producer, partition int, values ...string) {
	t.Helper()
	ctx := Context(t)
	for _, value := range values {
		Check(t, p.Send(ctx, partition, nil, []byte(value)))
	}
	Check(t, p.Flush(ctx))
}

// End returns the end of a partition.
func End(t testing.TB, b bus.Bus, topic bus.Topic, partition int) int64 {
	t.Helper()
	end, err := b.End(Context(t), topic, partition)
	Check(t, err)
	return end
}

// ReadTo fetches until c reaches end, and checks that offsets rise.
func ReadTo(t testing.TB, c bus.Consumer, end int64) []bus.Message {
	t.Helper()
	ctx := Context(t)
	var all []bus.Message
	for c.Offset() < end {
		next := c.Offset()
		messages, err := c.Fetch(ctx, 100*time.Millisecond)
		if err != nil {
			t.Fatalf("at offset %d of %d: %v", c.Offset(), end, err)
		}
		for _, m := range messages {
			if m.Offset < next || m.Offset >= c.Offset() {
				t.Fatalf("got offset %d, want one from %d and below %d", m.Offset, next, c.Offset())
			}
			next = m.Offset + 1
		}
		all = append(all, messages...)
	}
	return all
}

// Read returns a partition's messages from offset to its present end.
func Read(t testing.TB, b bus.Bus, topic bus.Topic, partition int, offset int64) []bus.Message {
	t.Helper()
	return ReadTo(t, Consume(t, b, topic, partition, offset), End(t, b, topic, partition))
}

// WantValues checks that messages have exactly these values.
func WantValues(t testing.TB, messages []bus.Message, values ...string) {
	t.Helper()
	for i, m := range messages[:min(len(messages), len(values))] {
		if string(m.Value) != values[i] {
			t.Fatalf("message %d is %.40q, want %.40q", i, m.Value, values[i])
		}
	}
	if len(messages) != len(values) {
		t.Fatalf("got %d messages, want %d", len(messages), len(values))
	}
}

// Values returns n distinct values of at least size bytes that do not compress.
func Values(n, size int) []string {
	values := make([]string, n)
	noise := make([]byte, size)
	for i := range values {
		rand.Read(noise)
		values[i] = fmt.Sprintf("%d:%s", i, noise)
	}
	return values
}
