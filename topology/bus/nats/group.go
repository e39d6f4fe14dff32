package nats

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

const (
	// leaseTime is how long a dead member keeps its partitions.
	leaseTime  = 6 * time.Second
	renewEvery = time.Second
)

// member is one process in a group. The group lives in a bucket whose keys
// expire: <group>.member.<id> says that a member is alive, and
// <group>.claim.<partition> that a partition is held. Members deal partitions
// out in the order of their ids, and take one only when its claim is gone.
type member struct {
	bucket     jetstream.KeyValue
	group, key string
	partitions int
	crew       *driver.Crew
	client     *client
	seen       map[string]time.Time // the last sign of each member, by our own clock
	held       map[int]*lease
}

// lease implements bus.Claim.
type lease struct {
	partition int
	committed atomic.Int64
	revision  uint64
	renewed   time.Time
	stopped   <-chan struct{} // set once the partition is being given up
}

func (l *lease) Partition() int { return l.partition }

// Commit leaves the offset for the next renewal to publish.
func (l *lease) Commit(_ context.Context, offset int64) error {
	l.committed.Store(offset)
	return nil
}

func (e external) Share(ctx context.Context, topic bus.Topic, group string, work func(context.Context, bus.Claim) error) error {
	watch, err := e.watch(ctx, topic)
	if err != nil {
		return err
	}
	m := &member{
		group:      base64.RawURLEncoding.EncodeToString([]byte(group)),
		partitions: topic.Partitions,
		client:     e.client,
		crew:       driver.NewCrew(ctx, watch, work),
		seen:       map[string]time.Time{},
		held:       map[int]*lease{},
	}
	m.key = m.group + ".member." + newToken()
	if m.bucket, err = e.claims(watch.Context(), topic); err == nil {
		err = m.serve(watch.Context())
	}
	watch.Fail(e.explain("take part in group "+group, err))
	err = m.crew.Wait()
	if m.bucket != nil {
		m.leave(context.WithoutCancel(ctx))
	}
	return err
}

// claims returns the bucket of a topic's groups, as well replicated as the topic.
func (e external) claims(ctx context.Context, topic bus.Topic) (jetstream.KeyValue, error) {
	stream, err := e.current(ctx, topic)
	if err != nil {
		return nil, err
	}
	config := jetstream.KeyValueConfig{Bucket: streamName(topic.Name) + "_claims", TTL: leaseTime, Replicas: stream.CachedInfo().Config.Replicas}
	return settle(ctx, func() (jetstream.KeyValue, error) {
		return ask(ctx, func(ctx context.Context) (jetstream.KeyValue, error) { return e.js.CreateOrUpdateKeyValue(ctx, config) })
	})
}

// serve keeps the member's share until ctx ends or the bucket stays out of reach.
func (m *member) serve(ctx context.Context) error {
	// The watcher ends with its context, so the timeout is for opening alone.
	watching, cancel := context.WithCancel(ctx)
	defer cancel()
	opening := time.AfterFunc(requestTimeout, cancel)
	members, err := m.bucket.Watch(watching, m.group+".member.*")
	if !opening.Stop() {
		err = context.DeadlineExceeded
	}
	if err != nil {
		return err
	}
	var tick <-chan time.Time // starts once the present members are known
	succeeded := time.Now()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case entry, open := <-members.Updates():
			switch {
			case !open:
				return errors.New("the list of members is no longer updated")
			case entry == nil:
				tick = time.After(0)
			case entry.Operation() == jetstream.KeyValuePut:
				m.seen[entry.Key()] = time.Now()
			default:
				delete(m.seen, entry.Key())
			}
		case <-tick:
			switch err := m.balance(ctx); {
			case err == nil:
				succeeded = time.Now()
			case ctx.Err() != nil, m.client.recentDenial() != nil, time.Since(succeeded) > driver.Patience:
				return err
			default:
				slog.WarnContext(ctx, "cannot renew the claims on partitions", "bucket", m.bucket.Bucket(), "error", err)
			}
			m.dropLapsed()
			tick = time.After(renewEvery)
		}
	}
}

// balance moves the member's claims one step toward its share.
func (m *member) balance(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, leaseTime/2)
	defer cancel()
	if _, err := m.bucket.Put(ctx, m.key, nil); err != nil {
		return err
	}
	m.seen[m.key] = time.Now()
	maps.DeleteFunc(m.seen, func(_ string, at time.Time) bool { return time.Since(at) > leaseTime })
	members := slices.Sorted(maps.Keys(m.seen))
	for partition := range m.partitions {
		mine := members[partition%len(members)] == m.key
		var err error
		if l, held := m.held[partition]; held {
			err = m.tend(ctx, l, mine)
		} else if mine {
			err = m.acquire(ctx, partition)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *member) acquire(ctx context.Context, partition int) error {
	l := &lease{partition: partition, renewed: time.Now()}
	var err error
	if l.revision, err = m.bucket.Create(ctx, m.claimKey(l), m.claimValue(l)); err != nil {
		if outOfTurn(err) {
			return nil // its holder has yet to give it up
		}
		return err
	}
	m.held[partition] = l
	m.crew.Start(l)
	return nil
}

// tend renews a lease. One that is no longer ours is renewed until its work
// has returned, and then released.
func (m *member) tend(ctx context.Context, l *lease, mine bool) error {
	if !mine && l.stopped == nil {
		l.stopped = m.crew.Stop(l.partition)
	}
	select {
	case <-l.stopped:
		return m.release(ctx, l)
	default:
	}
	began := time.Now()
	revision, err := m.bucket.Update(ctx, m.claimKey(l), m.claimValue(l), l.revision)
	switch {
	case err == nil:
		l.revision, l.renewed = revision, began
	case outOfTurn(err):
		l.renewed = time.Time{}
	default:
		return err
	}
	return nil
}

// dropLapsed stops the work on partitions that another member may now hold.
func (m *member) dropLapsed() {
	for _, l := range m.held {
		if l.stopped == nil && time.Since(l.renewed) > leaseTime {
			l.stopped = m.crew.Stop(l.partition)
		}
	}
}

func (m *member) release(ctx context.Context, l *lease) error {
	delete(m.held, l.partition)
	if err := m.bucket.Delete(ctx, m.claimKey(l), jetstream.LastRevision(l.revision)); !outOfTurn(err) {
		return err
	}
	return nil
}

// leave spares the other members the wait for this one's keys to expire.
func (m *member) leave(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, renewEvery)
	defer cancel()
	err := m.bucket.Delete(ctx, m.key)
	for _, l := range m.held {
		err = errors.Join(err, m.release(ctx, l))
	}
	if err != nil {
		slog.DebugContext(ctx, "leaving the claims on partitions to expire", "bucket", m.bucket.Bucket(), "error", err)
	}
}

func (m *member) claimKey(l *lease) string { return fmt.Sprintf("%s.claim.%d", m.group, l.partition) }

func (m *member) claimValue(l *lease) []byte {
	return fmt.Appendf(nil, `{"member":%q,"committed":%d}`, m.key, l.committed.Load())
}
