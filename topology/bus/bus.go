// Package bus is the contract of the message bus between taps and consumers.
// Implementations live in its subfolders.
//
// A bus keeps order within a partition and promises nothing else: it may lose
// or repeat messages. Entries carry their own sequence numbers, and those, not
// offsets, are what shows loss.
package bus

import (
	"context"
	"crypto/tls"
	"errors"
	"time"
)

// Errors that callers choose on.
var (
	// ErrNoTopic means that the topic does not exist.
	ErrNoTopic = errors.New("the topic does not exist")
	// ErrTopicChanged means that the topic was deleted, or replaced by another
	// of the same name, since the Topic was looked up.
	ErrTopicChanged = errors.New("the topic was deleted or recreated")
)

// Options say how to reach a bus and how to create topics on it.
type Options struct {
	Addrs     []string      // host:port of each server
	TLS       *tls.Config   // nil for plain connections
	Mechanism string        // Kafka SASL: plain, scram-sha-256 or scram-sha-512; empty means plain
	User      string        // empty for no authentication
	Password  string        // never logged
	Replicas  int           // of new topics; 0 means up to 3, as the cluster allows
	Retention time.Duration // of new topics; 0 means the bus's default
}

// Topic is one incarnation of a named topic.
type Topic struct {
	Name       string
	ID         string // differs when the topic is recreated; offsets hold only under one ID
	Partitions int
	MaxMessage int // the most bytes of key and value together that it accepts
}

// Message is one record of a partition. Its receiver owns the bytes.
type Message struct {
	Offset int64 // rises within a partition, by any amount: a difference is not a count
	Key    []byte
	Value  []byte
}

// Bus is a connection to a bus. It is safe for concurrent use.
type Bus interface {
	// Ensure creates the topic if it is missing, then looks it up. It refuses a
	// topic with fewer partitions than asked for. One with more is used as if it
	// had that many, so that no key moves.
	Ensure(ctx context.Context, name string, partitions int) (Topic, error)

	// Lookup describes a topic and changes nothing. It refuses one whose
	// settings would drop messages out of turn, such as compaction.
	Lookup(ctx context.Context, name string) (Topic, error)

	// End returns an offset above every message that the partition has
	// acknowledged so far. A Consumer's Offset reaches it once all are read.
	End(ctx context.Context, topic Topic, partition int) (int64, error)

	// Produce opens a producer.
	Produce(ctx context.Context, topic Topic) (Producer, error)

	// Consume reads a partition from offset. Where the bus no longer has that
	// offset, or does not have it yet, reading starts at the oldest message.
	// Offset 0 always means the oldest message. A reader that retention overtakes
	// goes on at the oldest message too.
	Consume(ctx context.Context, topic Topic, partition int, offset int64) (Consumer, error)

	// Share joins a consumer group and calls work, in a goroutine of its own,
	// for each partition given to this member. That call's context ends when the
	// partition is taken away. Two members may overlap briefly, so work needs its
	// own fence. Share returns, after all work has, with the first error from
	// work whose context was still live, or with ctx's error.
	Share(ctx context.Context, topic Topic, group string, work func(context.Context, Claim) error) error

	Close() error
}

// Producer publishes in order. One goroutine uses it. After any failure, a call
// whose context ended included, every later call fails too. Close does not flush.
type Producer interface {
	// Send queues a message and takes ownership of its bytes. It blocks while a
	// bounded number of bytes is in flight.
	Send(ctx context.Context, partition int, key, value []byte) error
	// Flush returns once the bus has acknowledged everything sent.
	Flush(ctx context.Context) error
	Close() error
}

// Consumer reads one partition, buffering a bounded number of bytes. One
// goroutine uses it. After any failure but that of a call's context, open another.
type Consumer interface {
	// Fetch returns the next messages, or none if none came within wait.
	Fetch(ctx context.Context, wait time.Duration) ([]Message, error)
	// Offset is where the next Fetch reads from.
	Offset() int64
	Close() error
}

// Claim is a group member's hold on one partition.
type Claim interface {
	Partition() int
	// Commit tells the bus that everything below offset is dealt with. It is a
	// hint, for lag monitors and for trimming; readers resume from the store.
	Commit(ctx context.Context, offset int64) error
}
