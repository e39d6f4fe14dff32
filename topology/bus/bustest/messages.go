package bustest

import (
	"bytes"
	"context"
	"slices"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

func testAnyKey(t *testing.T, h Harness) {
	ctx, topic := Context(t), NewTopic(t, h.Bus, 1)
	keys := [][]byte{nil, {}, []byte("a.b c"), []byte("*"), []byte(">"), []byte(" a\r\nb: c\n"), {0xff, 0, 0xfe}, bytes.Repeat([]byte("é"), 5000)}
	p := Produce(t, h.Bus, topic)
	for _, key := range keys {
		Check(t, p.Send(ctx, 0, bytes.Clone(key), bytes.Clone(key)))
	}
	Check(t, p.Flush(ctx))
	messages := Read(t, h.Bus, topic, 0, 0)
	if len(messages) != len(keys) {
		t.Fatalf("got %d messages, want %d", len(messages), len(keys))
	}
	for i, m := range messages {
		// The receiver owns the bytes, so growing them must not harm their neighbours.
		grown := append(m.Key, "grown"...)
		if !bytes.HasPrefix(grown, keys[i]) || !bytes.Equal(m.Key, keys[i]) || (m.Key == nil) != (keys[i] == nil) || !bytes.Equal(m.Value, keys[i]) {
			t.Errorf("sent %.40q, got the key %.40q and the value %.40q", keys[i], m.Key, m.Value)
		}
	}
}

func testOrder(t *testing.T, h Harness) {
	ctx, topic := Context(t), NewTopic(t, h.Bus, 3)
	values := slices.Concat(Values(30_000, 4), Values(60, 256<<10), Values(300, 100))
	want := make([][]string, topic.Partitions)
	p := Produce(t, h.Bus, topic)
	for i, value := range values {
		partition := i % topic.Partitions
		want[partition] = append(want[partition], value)
		Check(t, p.Send(ctx, partition, []byte("one key for all"), []byte(value)))
	}
	Check(t, p.Flush(ctx))
	for partition := range want {
		WantValues(t, Read(t, h.Bus, topic, partition, 0), want[partition]...)
	}
}

func testMessageLimit(t *testing.T, h Harness) { MessageLimit(t, h.Bus, NewTopic(t, h.Bus, 1)) }

// MessageLimit checks that an empty topic takes messages of exactly MaxMessage
// bytes, and that a larger one stops the producer.
func MessageLimit(t *testing.T, b bus.Bus, topic bus.Topic) {
	ctx, p := Context(t), Produce(t, b, topic)
	largest := Values(1, topic.MaxMessage)[0][:topic.MaxMessage]
	values := []string{"small", largest, largest, largest, "small", largest, largest}
	Send(t, p, 0, values...)
	WantFault(t, p.Send(ctx, 0, []byte("k"), []byte(largest)), fault.Transient, "exceeds")
	WantFault(t, p.Send(ctx, 0, nil, []byte("after")), fault.Transient, "exceeds")
	WantFault(t, p.Flush(ctx), fault.Transient, "exceeds")
	WantValues(t, Read(t, b, topic, 0, 0), values...)
}

func testCanceledSend(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 1)
	p := Produce(t, h.Bus, topic)
	ctx, cancel := context.WithCancel(Context(t))
	Check(t, p.Send(ctx, 0, nil, []byte("queued")))
	cancel() // too late to take the message back
	Check(t, p.Flush(Context(t)))
	wantError(t, "canceled Send", p.Send(ctx, 0, nil, []byte("canceled")), context.Canceled)
	wantError(t, "later Send", p.Send(Context(t), 0, nil, []byte("later")), context.Canceled)
	WantValues(t, Read(t, h.Bus, topic, 0, 0), "queued")
}

func testSecondProducer(t *testing.T, h Harness) {
	ctx, topic := Context(t), NewTopic(t, h.Bus, 1)
	producers := []bus.Producer{Produce(t, h.Bus, topic), Produce(t, h.Bus, topic)}
	values := Values(2000, 2000)
	for _, value := range values {
		for i, p := range producers {
			Check(t, p.Send(ctx, 0, []byte{byte(i)}, []byte(value)))
		}
	}
	for _, p := range producers {
		Check(t, p.Flush(ctx))
	}
	got := make([][]bus.Message, len(producers))
	for _, m := range Read(t, h.Bus, topic, 0, 0) {
		got[m.Key[0]] = append(got[m.Key[0]], m)
	}
	for _, messages := range got {
		WantValues(t, messages, values...)
	}
}

func testOffsets(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 2)
	WantValues(t, Read(t, h.Bus, topic, 0, 0))
	p, values := Produce(t, h.Bus, topic), Values(6, 1)
	Send(t, p, 0, values...)
	Send(t, p, 1, "neighbour")
	for i, m := range Read(t, h.Bus, topic, 0, 0) {
		WantValues(t, Read(t, h.Bus, topic, 0, m.Offset), values[i:]...)
		WantValues(t, Read(t, h.Bus, topic, 0, m.Offset+1), values[i+1:]...)
	}
	end := End(t, h.Bus, topic, 0)
	WantValues(t, Read(t, h.Bus, topic, 0, end+1), values...)
	Send(t, p, 0, "later")
	WantValues(t, Read(t, h.Bus, topic, 0, end), "later")
}

func testWaiting(t *testing.T, h Harness) {
	ctx, topic := Context(t), NewTopic(t, h.Bus, 1)
	c, p := Consume(t, h.Bus, topic, 0, 0), Produce(t, h.Bus, topic)
	messages, err := c.Fetch(ctx, 50*time.Millisecond)
	Check(t, err)
	WantValues(t, messages)

	brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	_, err = c.Fetch(brief, limit)
	wantError(t, "Fetch", err, context.DeadlineExceeded)

	// Neither a flush nor a full batch is needed for a message to arrive.
	Check(t, p.Send(ctx, 0, nil, []byte("first")))
	messages, err = c.Fetch(ctx, limit)
	Check(t, err)
	WantValues(t, messages, "first")

	Send(t, p, 0, "second")
	Eventually(t, "a Fetch that does not wait finds the message", func() bool {
		messages, err = c.Fetch(ctx, 0)
		return len(messages) > 0 || err != nil
	})
	Check(t, err)
	WantValues(t, messages, "second")
}

func testExpiredOffset(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 1)
	p := Produce(t, h.Bus, topic)
	Send(t, p, 0, "a")
	stale := End(t, h.Bus, topic, 0)
	Send(t, p, 0, "b")
	cut := End(t, h.Bus, topic, 0)
	Send(t, p, 0, "c")
	h.Expire(t, topic, cut)
	WantValues(t, Read(t, h.Bus, topic, 0, 0), "c")
	WantValues(t, Read(t, h.Bus, topic, 0, stale), "c")

	end := End(t, h.Bus, topic, 0)
	h.Expire(t, topic, end)
	if now := End(t, h.Bus, topic, 0); now < end {
		t.Fatalf("the end fell from %d to %d", end, now)
	}
	WantValues(t, Read(t, h.Bus, topic, 0, stale))
	Send(t, p, 0, "d")
	WantValues(t, Read(t, h.Bus, topic, 0, end), "d")
}

// A reader that retention overtakes goes on at the oldest message: it neither
// stalls nor jumps to the end. That it sees a loss shows its buffer is bounded.
func testOvertakenReader(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 1)
	p, c := Produce(t, h.Bus, topic), Consume(t, h.Bus, topic, 0, 0)
	Send(t, p, 0, "read")
	WantValues(t, ReadTo(t, c, End(t, h.Bus, topic, 0)), "read")
	doomed := Values(200, 200<<10)
	Send(t, p, 0, doomed...)
	cut := End(t, h.Bus, topic, 0)
	Send(t, p, 0, "oldest", "newest")
	h.Expire(t, topic, cut)

	messages := ReadTo(t, c, End(t, h.Bus, topic, 0))
	buffered := len(messages) - 2
	if buffered < 0 || buffered > len(doomed)/2 {
		t.Fatalf("got %d messages", len(messages))
	}
	WantValues(t, messages, append(doomed[:buffered], "oldest", "newest")...)
}
