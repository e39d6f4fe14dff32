package nats

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

const embeddedRetention = 24 * time.Hour

// embedded is the bus inside the process. Since no other process can join a
// group, its groups are in memory, and nothing outlives a crash to be waited for.
type embedded struct {
	*client
	host      *host
	trimAbove uint64       // bytes of a topic
	loaded    atomic.Int64 // bytes read from the server since the last collection

	mu     sync.Mutex
	groups map[groupID]*localGroup

	trimming sync.Mutex
}

type groupID struct{ topicID, name string }

// localGroup is a group whose one active member holds every partition.
type localGroup struct {
	committed []int64 // by partition
	vacant    chan struct{}
}

// Embed starts a bus inside the process, with no listening port and its files
// under dir. Of opts it uses only Retention. While it is open, another Embed on
// dir fails with ErrLocked. If the files are unusable, or are deleted while it
// runs, it logs a warning and starts empty.
func Embed(ctx context.Context, dir string, opts bus.Options) (bus.Bus, error) {
	return embed(ctx, dir, opts, trimAbove)
}

func embed(ctx context.Context, dir string, opts bus.Options, trimAbove uint64) (bus.Bus, error) {
	if dir == "" || opts.Retention < 0 {
		return nil, fault.New(fault.Usage, "the embedded bus has no directory or a negative retention; check the configuration")
	}
	cache := new(recent)
	h := &host{dir: dir, restarting: cache.forget}
	if err := h.start(); err != nil {
		return nil, err
	}
	c := &client{
		opts:     bus.Options{Replicas: 1, Retention: cmp.Or(opts.Retention, embeddedRetention)},
		maxBytes: int64(trimAbove) * refuseFactor,
		repair:   h.repair,
		recent:   cache,
	}
	if err := c.connect(ctx, nats.InProcessServer(h)); err != nil {
		return nil, errors.Join(fmt.Errorf("connect to the embedded bus: %w", err), h.close())
	}
	return &embedded{client: c, host: h, trimAbove: trimAbove, groups: map[groupID]*localGroup{}}, nil
}

func (e *embedded) Close() error { return errors.Join(e.client.Close(), e.host.close()) }

// Share gives every partition to the first member. Others stand by.
func (e *embedded) Share(ctx context.Context, topic bus.Topic, group string, work func(context.Context, bus.Claim) error) error {
	watch, err := e.watch(ctx, topic)
	if err != nil {
		return err
	}
	crew := driver.NewCrew(ctx, watch, work)
	id := groupID{topicID: topic.ID, name: group}
	for {
		g, joined := e.join(id, topic.Partitions)
		if joined {
			defer e.leave(id)
			for partition := range topic.Partitions {
				crew.Start(localClaim{bus: e, topic: topic, group: g, partition: partition})
			}
			return crew.Wait()
		}
		select {
		case <-g.vacant:
		case <-watch.Context().Done():
			return watch.Err()
		}
	}
}

// join returns the group, and whether the caller is now its active member.
func (e *embedded) join(id groupID, partitions int) (*localGroup, bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if g, active := e.groups[id]; active {
		return g, false
	}
	e.groups[id] = &localGroup{committed: make([]int64, partitions), vacant: make(chan struct{})}
	return e.groups[id], true
}

func (e *embedded) leave(id groupID) {
	e.mu.Lock()
	defer e.mu.Unlock()
	close(e.groups[id].vacant)
	delete(e.groups, id)
}

type localClaim struct {
	bus       *embedded
	topic     bus.Topic
	group     *localGroup
	partition int
}

func (c localClaim) Partition() int { return c.partition }

func (c localClaim) Commit(ctx context.Context, offset int64) error {
	c.bus.mu.Lock()
	c.group.committed[c.partition] = offset
	c.bus.mu.Unlock()
	return c.bus.trim(ctx, c.topic)
}
