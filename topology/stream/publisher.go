// Package stream turns a bus that may lose or repeat anything into a checked
// stream of entries. A Publisher numbers what it sends; a Reader, which every
// consumer shares, checks the numbers and drops what it has already seen.
package stream

import (
	"context"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

// Identity is fixed when a store first meets a source.
type Identity struct {
	// ID is random. It tells this store's entries from any others on the topic.
	ID         int64  `json:"id"`
	Engine     string `json:"engine"`
	Partitions int    `json:"partitions"`
	// Shard numbers the source's logs from 0. Each has a stream of its own.
	Shard int32 `json:"shard,omitempty"`
}

// Partition returns the one partition that carries a tenant.
func (id Identity) Partition(tenant string) int {
	if number, ok := strings.CutPrefix(tenant, sharedPrefix); ok {
		if partition, err := strconv.Atoi(number); err == nil && partition >= 0 {
			return partition % id.Partitions
		}
	}
	return int(crc32.ChecksumIEEE([]byte(tenant)) % uint32(id.Partitions))
}

// No tenant's name holds a NUL.
const sharedPrefix = "\x00shared-"

// Shared names the tenant that stands for all tenants of a partition. What happens
// to shared tables is sent once to each, since a tap cannot know who has rows there.
func Shared(partition int) string { return sharedPrefix + strconv.Itoa(partition) }

// IsShared reports whether Shared made a name.
func IsShared(tenant string) bool { return strings.HasPrefix(tenant, sharedPrefix) }

// Publisher sends one epoch's entries. One goroutine uses it, and not after an
// error.
type Publisher struct {
	producer   bus.Producer
	identity   Identity
	epoch      int64
	maxMessage int
	next       []int64
}

// NewPublisher returns a publisher whose first call must be Broadcast, with the
// entry that opens the epoch.
func NewPublisher(p bus.Producer, topic bus.Topic, id Identity, epoch int64) *Publisher {
	return &Publisher{producer: p, identity: id, epoch: epoch, maxMessage: topic.MaxMessage, next: make([]int64, id.Partitions)}
}

// Broadcast sends a mark to every partition, and waits until the bus has
// acknowledged it and all before it.
func (p *Publisher) Broadcast(ctx context.Context, kind schemas.EntryKind, mark schemas.Mark) error {
	for partition := range p.next {
		e := schemas.Entry{EntryHeader: schemas.EntryHeader{Kind: kind, Mark: mark}}
		if err := p.send(ctx, partition, &e, 0); err != nil {
			return err
		}
	}
	return p.producer.Flush(ctx)
}

// Publish queues consecutive transactions of one tenant, of about size bytes.
func (p *Publisher) Publish(ctx context.Context, tenant string, txns []schemas.Transaction, size int) error {
	first := schemas.Mark{Position: txns[0].Position, Time: txns[0].Time}
	e := schemas.Entry{EntryHeader: schemas.EntryHeader{Tenant: tenant, Mark: first}, Transactions: txns}
	return p.send(ctx, p.identity.Partition(tenant), &e, size)
}

func (p *Publisher) send(ctx context.Context, partition int, e *schemas.Entry, size int) error {
	e.Stream, e.Shard, e.Epoch, e.Seq = p.identity.ID, p.identity.Shard, p.epoch, p.next[partition]
	message, err := e.Encode(size)
	if err != nil {
		return fmt.Errorf("encode an entry: %w", err)
	}
	var key []byte
	if e.Tenant != "" {
		key = []byte(e.Tenant)
	}
	if e.Kind == schemas.EntryData && len(key)+len(message) > p.maxMessage {
		return p.sendSliced(ctx, partition, e.EntryHeader, message)
	}
	p.next[partition]++
	return p.producer.Send(ctx, partition, key, message)
}

// headerRoom is more than an entry's header takes, without the tenant's name.
const headerRoom = 128

func (p *Publisher) sendSliced(ctx context.Context, partition int, header schemas.EntryHeader, message []byte) error {
	room := p.maxMessage - headerRoom - 2*len(header.Tenant)
	if room <= 0 {
		return fmt.Errorf("the bus takes messages of only %d bytes; raise its limit", p.maxMessage)
	}
	for len(message) > 0 {
		n := min(room, len(message))
		slice := schemas.Entry{EntryHeader: header, Slice: message[:n]}
		slice.Kind = schemas.EntrySlice
		if message = message[n:]; len(message) == 0 {
			slice.Kind = schemas.EntryLastSlice
		}
		if err := p.send(ctx, partition, &slice, n+headerRoom); err != nil {
			return err
		}
	}
	return nil
}
