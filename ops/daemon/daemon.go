// Package daemon is `tidemark run`: for each source a tap, an archiver and the
// taking of missing baselines, each started again whenever it fails.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/tidemark-backup/tidemark/consumers/archiver"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/producers/tap"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// The roles that a process can play.
const (
	roleTap      = "tap"
	roleArchiver = "archiver"
	roleBaseline = "baseline"
	roleAPI      = "api"
)

// Roles lists every role.
func Roles() []string { return []string{roleTap, roleArchiver, roleBaseline, roleAPI} }

// Run plays roles until ctx ends, and then returns nil. It fails at the start,
// for what is wrong with the configuration or when nothing can be reached, and when its
// only log is damaged.
func Run(ctx context.Context, s *site.Site, roles []string) error {
	for _, role := range roles {
		if !slices.Contains(Roles(), role) {
			return fault.New(fault.Usage, "there is no role %q; the roles are %s", role, strings.Join(Roles(), ", "))
		}
	}
	plays := func(role string) bool { return slices.Contains(roles, role) }
	if len(roles) == 0 {
		return fault.New(fault.Usage, "--roles is empty; give some of %s", strings.Join(Roles(), ", "))
	}
	if s.Embedded() && plays(roleTap) != plays(roleArchiver) {
		return fault.New(fault.Usage, "the embedded bus joins a tap and an archiver in one process; run both roles, or configure Kafka or NATS")
	}
	if plays(roleTap) || plays(roleBaseline) {
		if err := reachSources(ctx, s); err != nil {
			return err
		}
	}
	usesBus := plays(roleTap) || plays(roleArchiver)
	if usesBus {
		// First, so that a bus that is wrong leaves the store as it was.
		if _, err := s.Bus(ctx); err != nil {
			return err
		}
	}
	var running sync.WaitGroup
	var pipelines []*pipeline
	var crews []*crew
	for _, source := range s.Logs() {
		if source.Group != nil {
			crews = append(crews, newCrew(s, source, plays, &running))
			continue
		}
		p := bare(s, source)
		if err := p.prepare(ctx, usesBus); err != nil {
			return source.Wrap(err)
		}
		pipelines = append(pipelines, p)
	}

	ctx, stop := context.WithCancel(ctx)
	defer running.Wait()
	defer stop()
	refusals := make(chan error, len(pipelines))
	if plays(roleAPI) {
		ready := func() bool {
			return !plays(roleTap) || !slices.ContainsFunc(pipelines, func(p *pipeline) bool { return !p.tapping.Load() }) &&
				!slices.ContainsFunc(crews, func(c *crew) bool { return !c.ready.Load() })
		}
		if err := serve(ctx, s, &running, ready); err != nil {
			return err
		}
	}
	for _, c := range crews {
		running.Go(func() { c.run(ctx) })
	}
	for _, p := range pipelines {
		start := func(role string, run func(context.Context) error) {
			if plays(role) {
				running.Go(func() { _ = p.supervise(ctx, role, run, never) })
			}
		}
		// A missing right or setting shows only when the tap first asks for the log.
		first := true
		start(roleTap, func(ctx context.Context) error {
			err := p.tap(ctx)
			// With other logs to archive, a damaged one is tried again instead.
			_, damaged := errors.AsType[*producers.DamagedLog](err)
			if first && !p.hasTapped.Load() && fault.KindOf(err) == fault.Usage || damaged && len(s.Logs()) == 1 {
				refusals <- p.source.Wrap(err)
				<-ctx.Done()
			}
			first = false
			return err
		})
		start(roleArchiver, p.archive)
		if p.source.Shard == 0 {
			start(roleBaseline, func(ctx context.Context) error { return p.keepBaselines(ctx, plays(roleTap)) })
		}
	}
	select {
	case <-ctx.Done():
		return nil
	case err := <-refusals:
		return err
	}
}

// reachSources lets one source be down, as it may come back and the others need us.
func reachSources(ctx context.Context, s *site.Site) error {
	var failures []error
	for _, source := range s.Logs() {
		var err error
		if source.Group != nil {
			_, err = enrolled(ctx, source)
		} else {
			if _, err = source.Database.Tip(ctx); err == nil {
				err = s.CheckStore(ctx, source)
			}
		}
		if fault.KindOf(err) != fault.Transient {
			return source.Wrap(err)
		} else if err != nil {
			failures = append(failures, source.Wrap(err))
		}
	}
	if len(failures) < len(s.Logs()) {
		return nil
	}
	return errors.Join(failures...)
}

// pipeline is one log's roles.
type pipeline struct {
	site     *site.Site
	source   *site.Source
	identity stream.Identity
	log      *slog.Logger

	beat, flushEvery time.Duration
	once             bool
	tapping          atomic.Bool
	hasTapped        atomic.Bool
	// turn, if not nil, is held while taking a baseline.
	turn chan struct{}
}

// bare returns a pipeline that is yet to be prepared.
func bare(s *site.Site, source *site.Source) *pipeline {
	flush := s.Config.Archive.FlushEvery
	p := &pipeline{site: s, source: source, log: s.Log.With("source", source.Name), flushEvery: flush, beat: min(time.Second, max(flush, 100*time.Millisecond))}
	if source.Member != "" {
		p.log = p.log.With("log", source.Member)
	} else if source.Shard != 0 {
		p.log = p.log.With("shard", source.Shard)
	}
	return p
}

func (p *pipeline) prepare(ctx context.Context, usesBus bool) (err error) {
	if p.identity, err = p.site.Identity(ctx, p.source); err == nil && usesBus {
		_, _, err = p.topic(ctx)
	}
	return err
}

func (p *pipeline) topic(ctx context.Context) (bus.Bus, bus.Topic, error) {
	b, err := p.site.Bus(ctx)
	if err != nil {
		return nil, bus.Topic{}, err
	}
	topic, err := b.Ensure(ctx, p.source.Topic, p.identity.Partitions)
	return b, topic, err
}

func (p *pipeline) tap(ctx context.Context) error {
	defer p.tapping.Store(false)
	b, topic, err := p.topic(ctx)
	if err != nil {
		return err
	}
	if err := p.site.CheckStore(ctx, p.source); err != nil {
		return err
	}
	if err := p.source.Database.SetReader(ctx, p.identity.ID); err != nil {
		return err
	}
	t := tap.Tap{
		Source: p.source.Database, Archive: p.source.Archive, Identity: p.identity, Bus: b, Topic: topic,
		Beat: p.beat, Log: p.log, Started: func() {
			p.tapping.Store(true)
			p.hasTapped.Store(true)
		},
	}
	return t.Run(ctx)
}

func (p *pipeline) archive(ctx context.Context) error {
	b, topic, err := p.topic(ctx)
	if err != nil {
		return err
	}
	a := archiver.Archiver{
		Archive: p.source.Archive, Identity: p.identity, Bus: b, Topic: topic,
		FlushEvery: p.flushEvery, RollSize: p.site.Config.Archive.RollSize, SealOnStop: p.once, Log: p.log,
	}
	return a.Run(ctx)
}

// supervise runs a role again after each failure, until ctx ends or giveUp says so.
// It returns the failure that it gave up on.
func (p *pipeline) supervise(ctx context.Context, role string, run func(context.Context) error, giveUp func(err error, inARow int) bool) error {
	delays := backoff.NewExponentialBackOff()
	delays.InitialInterval, delays.MaxInterval = 250*time.Millisecond, 10*time.Second
	for inARow := 1; ; inARow++ {
		started := time.Now()
		err := run(ctx)
		select {
		case <-ctx.Done():
			return nil
		default:
		}
		if time.Since(started) > time.Minute {
			delays.Reset()
			inARow = 1
		}
		if giveUp(err, inARow) {
			return err
		}
		p.log.Error("the "+role+" stopped, and will start again", "error", err)
		if !pause(ctx, delays.NextBackOff()) {
			return nil
		}
	}
}

// pause reports whether ctx outlasted d.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
