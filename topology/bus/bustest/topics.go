package bustest

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

func wantError(t testing.TB, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func testTopics(t *testing.T, h Harness) {
	ctx, name := Context(t), NewName()
	for range 2 { // the first look must not create it
		_, err := h.Bus.Lookup(ctx, name)
		wantError(t, "Lookup", err, bus.ErrNoTopic)
	}

	var racing errgroup.Group
	topics := make([]bus.Topic, 3)
	for i := range topics {
		racing.Go(func() (err error) {
			topics[i], err = h.Bus.Ensure(ctx, name, 4)
			return err
		})
	}
	Check(t, racing.Wait())
	found, err := h.Bus.Lookup(ctx, name)
	Check(t, err)
	if found.Name != name || found.ID == "" || found.Partitions != 4 || found.MaxMessage < 1_000_000 {
		t.Fatalf("got %+v", found)
	}
	for _, topic := range topics {
		if topic != found {
			t.Fatalf("Ensure gave %+v and Lookup %+v", topic, found)
		}
	}

	narrow, err := h.Bus.Ensure(ctx, name, 2)
	Check(t, err)
	if narrow.Partitions != 2 || narrow.ID != found.ID {
		t.Fatalf("asking for 2 of 4 partitions gave %+v", narrow)
	}
	Join(t, h.Bus, narrow, name).WaitFor(t, 2)
	_, err = h.Bus.Ensure(ctx, name, 5)
	WantFault(t, err, fault.Usage, "has 4 partitions")
}

func testBadArguments(t *testing.T, h Harness) {
	ctx := Context(t)
	for _, name := range []string{"", "a b", "a..b", "a.*", "a.>", "../a", strings.Repeat("a", 300)} {
		_, err := h.Bus.Ensure(ctx, name, 1)
		WantFault(t, err, fault.Usage, "cannot name a topic")
	}
	_, err := h.Bus.Ensure(ctx, NewName(), 0)
	WantFault(t, err, fault.Usage, "bus.partitions")

	topic := NewTopic(t, h.Bus, 2)
	_, err = h.Bus.Ensure(ctx, strings.ReplaceAll(topic.Name, ".", "_"), 2)
	WantFault(t, err, fault.Usage, "topic_prefix")
	for _, partition := range []int{-1, 2} {
		_, err = h.Bus.End(ctx, topic, partition)
		WantFault(t, err, fault.Transient, "none numbered")
		_, err = h.Bus.Consume(ctx, topic, partition, 0)
		WantFault(t, err, fault.Transient, "none numbered")
		WantFault(t, Produce(t, h.Bus, topic).Send(ctx, partition, nil, nil), fault.Transient, "none numbered")
	}
}

func testChangedTopic(t *testing.T, h Harness, recreate bool) {
	ctx := Context(t)
	old := NewTopic(t, h.Bus, 1)
	p, c := Produce(t, h.Bus, old), Consume(t, h.Bus, old, 0, 0)
	Send(t, p, 0, "old")
	WantValues(t, ReadTo(t, c, End(t, h.Bus, old, 0)), "old")
	member := Join(t, h.Bus, old, old.Name)
	member.WaitFor(t, 1)

	h.Delete(t, old)
	Eventually(t, "the topic is gone", func() bool {
		_, err := h.Bus.Lookup(ctx, old.Name)
		return errors.Is(err, bus.ErrNoTopic)
	})
	if recreate {
		topic, err := h.Bus.Ensure(ctx, old.Name, 1)
		Check(t, err)
		if topic.ID == old.ID {
			t.Fatalf("the recreated topic kept the id %s", topic.ID)
		}
		Send(t, Produce(t, h.Bus, topic), 0, "new", "newer", "newest")
	}

	var err error
	for err == nil {
		if err = p.Send(ctx, 0, nil, []byte("stale")); err == nil {
			err = p.Flush(ctx)
		}
	}
	wantError(t, "producer", err, bus.ErrTopicChanged)
	messages, err := c.Fetch(ctx, limit)
	WantValues(t, messages)
	wantError(t, "consumer", err, bus.ErrTopicChanged)
	wantError(t, "member", member.Wait(), bus.ErrTopicChanged)

	_, err = h.Bus.End(ctx, old, 0)
	wantError(t, "End", err, bus.ErrTopicChanged)
	_, err = h.Bus.Produce(ctx, old)
	wantError(t, "Produce", err, bus.ErrTopicChanged)
	_, err = h.Bus.Consume(ctx, old, 0, 0)
	wantError(t, "Consume", err, bus.ErrTopicChanged)
	wantError(t, "Share", Join(t, h.Bus, old, old.Name).Wait(), bus.ErrTopicChanged)
	if !recreate {
		_, err = h.Bus.Lookup(ctx, old.Name)
		wantError(t, "Lookup after use", err, bus.ErrNoTopic)
	}
}

// Wiped checks that b's users end with ErrTopicChanged when wipe erases the
// whole bus, and that b then works again.
func Wiped(t *testing.T, b bus.Bus, wipe func() error) {
	ctx := Context(t)
	old := NewTopic(t, b, 1)
	p := Produce(t, b, old)
	Send(t, p, 0, "old")
	c := Consume(t, b, old, 0, End(t, b, old, 0))
	Check(t, wipe())

	// A wipe that outlasts their patience ends them with that instead.
	_, err := c.Fetch(ctx, limit)
	if !errors.Is(err, bus.ErrTopicChanged) {
		WantFault(t, err, fault.Transient, "has not answered")
	}
	Eventually(t, "the producer fails", func() bool { return p.Flush(ctx) != nil })
	Eventually(t, "the topic is seen to be gone", func() bool {
		_, err := b.End(ctx, old, 0)
		return errors.Is(err, bus.ErrTopicChanged)
	})
	topic, err := b.Ensure(ctx, old.Name, 1)
	Check(t, err)
	Send(t, Produce(t, b, topic), 0, "new")
	WantValues(t, Read(t, b, topic, 0, 0), "new")
}

// Outage checks that b's users fail by themselves after stop ends the servers
// for good, and that a producer buffers little until then.
func Outage(t *testing.T, b bus.Bus, stop func() error) {
	ctx := Context(t)
	topic := NewTopic(t, b, 1)
	p, c, member := Produce(t, b, topic), Consume(t, b, topic, 0, 0), Join(t, b, topic, topic.Name)
	member.WaitFor(t, 1)
	Send(t, p, 0, "before")
	Check(t, stop())

	var err error
	for sent := 0; err == nil; sent += 1 << 16 {
		if sent > 32<<20 {
			t.Fatalf("the producer has buffered %d bytes", sent)
		}
		err = p.Send(ctx, 0, nil, make([]byte, 1<<16))
	}
	failures := []error{err, p.Flush(ctx)}
	for err = nil; err == nil; {
		_, err = c.Fetch(ctx, time.Second)
	}
	for _, err := range append(failures, err, member.Wait()) {
		if err == nil || errors.Is(err, bus.ErrTopicChanged) || errors.Is(err, context.Canceled) || fault.KindOf(err) != fault.Transient {
			t.Errorf("got %v, want a transient error", err)
		}
	}
	Check(t, ctx.Err())
}
