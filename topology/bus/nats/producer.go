package nats

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/bus/internal/driver"
)

const retryEvery = 100 * time.Millisecond

// producer has one pack in flight per partition, while the next one fills.
//
// Each publish names the sequence of the one before it, so a retry or a delayed
// copy cannot land twice or out of turn. The subject is this producer's alone:
// on a shared one, another producer's pack could pass for ours.
type producer struct {
	client  *client
	topic   bus.Topic
	watch   *driver.Watch
	window  *driver.Window
	lanes   []*lane
	running sync.WaitGroup
}

// lane is the queue of one partition.
type lane struct {
	partition int
	subject   string
	last      uint64 // the sequence that the next publish expects
	wake      chan struct{}

	mu    sync.Mutex
	packs []*pack
}

func (c *client) Produce(ctx context.Context, topic bus.Topic) (bus.Producer, error) {
	watch, err := c.watch(ctx, topic)
	if err != nil {
		return nil, err
	}
	p := &producer{client: c, topic: topic, watch: watch, window: driver.NewWindow(topic, watch)}
	id := newToken()
	for partition := range topic.Partitions {
		l := &lane{partition: partition, subject: subject(topic, partition, id), wake: make(chan struct{}, 1)}
		p.lanes = append(p.lanes, l)
		p.running.Go(func() { p.drain(watch.Context(), l) })
	}
	return p, nil
}

func (p *producer) Send(ctx context.Context, partition int, key, value []byte) error {
	cost, err := p.window.Admit(ctx, partition, key, value)
	if err != nil {
		return err
	}
	l := p.lanes[partition]
	l.mu.Lock()
	if len(l.packs) == 0 || !l.packs[len(l.packs)-1].fits(key, value, min(packBytes, p.topic.MaxMessage)) {
		l.packs = append(l.packs, new(pack))
	}
	l.packs[len(l.packs)-1].add(key, value, cost)
	l.mu.Unlock()
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return nil
}

func (p *producer) Flush(ctx context.Context) error { return p.window.Flush(ctx) }

func (p *producer) Close() error {
	p.watch.Stop(driver.ErrClosed)
	p.running.Wait()
	return nil
}

// drain publishes a lane's packs until the producer ends.
func (p *producer) drain(ctx context.Context, l *lane) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
		}
		for next := l.take(); next != nil; next = l.take() {
			if err := p.publish(ctx, l, next.data); err != nil {
				p.watch.Fail(err)
				return
			}
			if p.client.recent != nil {
				p.client.recent.add(packID{p.topic.ID, l.last}, l.partition, next.data)
			}
			p.window.Release(next.cost)
		}
	}
}

func (l *lane) take() *pack {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.packs) == 0 {
		return nil
	}
	next := l.packs[0]
	l.packs[0], l.packs = nil, l.packs[1:]
	return next
}

// publish stores a pack, retrying through a lost connection or a full stream.
func (p *producer) publish(ctx context.Context, l *lane, data []byte) error {
	deadline := time.Now().Add(driver.Patience)
	for {
		ack, err := ask(ctx, func(ctx context.Context) (*jetstream.PubAck, error) {
			return p.client.js.Publish(ctx, l.subject, data, jetstream.WithExpectLastSequencePerSubject(l.last), jetstream.WithRetryAttempts(0))
		})
		if err == nil {
			l.last = ack.Sequence
			return nil
		}
		err = p.client.explain("publish to topic "+p.topic.Name, err)
		if outOfTurn(err) {
			if stored, err := p.reconcile(ctx, l); stored || err != nil {
				return err
			}
		}
		if driver.Final(err) || time.Now().After(deadline) {
			return err
		}
		if err := driver.Sleep(ctx, retryEvery); err != nil {
			return err
		}
	}
}

// reconcile finds out why the lane's last pack is not the one expected, and
// reports whether the pack in flight turns out to be stored.
func (p *producer) reconcile(ctx context.Context, l *lane) (stored bool, err error) {
	stream, err := p.client.current(ctx, p.topic)
	if err != nil {
		return false, err
	}
	last, err := p.client.lastSequence(ctx, stream, l.subject)
	switch {
	case err != nil:
		return false, err
	case last > l.last: // only the acknowledgement was lost
		l.last = last
		return true, nil
	case last == l.last: // an earlier attempt is still being replicated
		return false, nil
	case stream.CachedInfo().State.FirstSeq > l.last: // expired or trimmed in turn
		l.last = 0
		return false, nil
	}
	return false, fmt.Errorf("publish to topic %s: %w", p.topic.Name, driver.ErrRewound)
}
