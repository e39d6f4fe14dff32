// Package driver holds what every bus does alike: checking arguments, watching
// a topic, bounding a producer and running the work of claims.
package driver

import (
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

const (
	// OpenTimeout bounds the first contact with a bus.
	OpenTimeout = 5 * time.Second
	// Patience is how long a bus may stay silent before its users fail. It
	// outlasts a leader election or a quick restart.
	Patience = 25 * time.Second
	// Retention is the default for new topics on an external bus.
	Retention = 7 * 24 * time.Hour
	// MaxMessage caps Topic.MaxMessage whatever a server allows, which keeps
	// buffers small.
	MaxMessage = 1 << 20
	// MinMessage is the least Topic.MaxMessage worth working with.
	MinMessage = 16 << 10

	maxPartitions = 1024
	maxName       = 200
)

// ErrClosed is the error of anything used after its own or its bus's Close.
var ErrClosed = errors.New("the bus connection is closed")

// ErrRewound means that a partition is shorter than it was. Whoever was using it
// has to open it again.
var ErrRewound = errors.New("the server lost messages that it had acknowledged")

var topicName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*$`)

// CheckOptions refuses options that no external bus could use.
func CheckOptions(opts bus.Options) error {
	if len(opts.Addrs) == 0 {
		return fault.New(fault.Usage, "the bus has no address; give at least one host:port")
	}
	for i, addr := range opts.Addrs {
		_, port, err := net.SplitHostPort(addr)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		if err != nil || strings.ContainsAny(addr, "@/, ") {
			// The address is not shown, since a malformed one may hold a password.
			return fault.New(fault.Usage, "bus address number %d is malformed; write it as host:port", i+1)
		}
	}
	if opts.User == "" && (opts.Password != "" || opts.Mechanism != "") {
		return fault.New(fault.Usage, "the bus has a password or mechanism but no user; set bus.user")
	}
	if opts.Replicas < 0 || opts.Retention < 0 {
		return fault.New(fault.Usage, "bus.replicas or bus.retention is negative; leave it out for the default")
	}
	return nil
}

// CheckName refuses a topic name that is not legal on every bus.
func CheckName(name string) error {
	if len(name) > maxName || !topicName.MatchString(name) {
		return fault.New(fault.Usage, "%q cannot name a topic; use up to %d letters, digits, '_' and '-', with single dots between them", name, maxName)
	}
	return nil
}

// CheckCount refuses a partition count that a topic cannot have.
func CheckCount(partitions int) error {
	if partitions < 1 || partitions > maxPartitions {
		return fault.New(fault.Usage, "a topic cannot have %d partitions; set bus.partitions between 1 and %d", partitions, maxPartitions)
	}
	return nil
}

// CheckPartition refuses a partition that topic does not have.
func CheckPartition(topic bus.Topic, partition int) error {
	if partition < 0 || partition >= topic.Partitions {
		return fmt.Errorf("topic %s has %d partitions, and none numbered %d", topic.Name, topic.Partitions, partition)
	}
	return nil
}

// Narrow returns topic as if it had just that many partitions, or refuses one with fewer.
func Narrow(topic bus.Topic, partitions int) (bus.Topic, error) {
	if topic.Partitions < partitions {
		return bus.Topic{}, fault.New(fault.Usage, "topic %s has %d partitions, not %d; delete it and Tidemark will create it again",
			topic.Name, topic.Partitions, partitions)
	}
	topic.Partitions = partitions
	return topic, nil
}

// NoTopic is the error of looking up a topic that does not exist.
func NoTopic(name string) error { return fmt.Errorf("topic %s: %w", name, bus.ErrNoTopic) }

// Changed is the error of using a topic that was deleted or recreated.
func Changed(topic bus.Topic) error {
	return fmt.Errorf("topic %s: %w", topic.Name, bus.ErrTopicChanged)
}
