package daemon

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// crew plays the roles for a source whose tenants each have a log: a pipeline for
// each, started and stopped as they come and go. One that fails holds up no other.
type crew struct {
	// lead has no log. It lends the source's pace and its logger.
	lead  *pipeline
	plays func(role string) bool
	hands map[string]*hand
	// turn lets one baseline run at a time, as on a source with one log.
	turn    chan struct{}
	running *sync.WaitGroup
	ready   atomic.Bool
}

// hand is one member's pipeline. Its archiver outlives its tap, to take what is still
// on the bus.
type hand struct {
	*pipeline
	prepared      chan struct{}
	stopArchiving context.CancelFunc
	// stopReading is nil while neither the tap nor baselines run.
	stopReading context.CancelFunc
	read        chan struct{}
	id          string
	lastWanted  time.Time
}

func newCrew(s *site.Site, source *site.Source, plays func(string) bool, running *sync.WaitGroup) *crew {
	return &crew{lead: bare(s, source), plays: plays, hands: map[string]*hand{}, turn: make(chan struct{}, 1), running: running}
}

func never(error, int) bool { return false }

func (c *crew) run(ctx context.Context) {
	_ = c.lead.supervise(ctx, "search for tenants", func(ctx context.Context) error { // It never gives up.
		for wait := time.Duration(0); pause(ctx, wait); wait = c.lead.beat {
			members, err := c.members(ctx)
			if err != nil {
				c.ready.Store(false)
				return err
			}
			c.assign(ctx, members)
		}
		return ctx.Err()
	}, never)
}

// members asks the store in a process that only archives, which needs no source.
func (c *crew) members(ctx context.Context) (members []site.Member, err error) {
	if c.plays(roleTap) || c.plays(roleBaseline) {
		return c.lead.source.Members(ctx)
	}
	logs, err := c.lead.source.StoredLogs(ctx)
	for _, log := range logs {
		members = append(members, site.Member{Source: log})
	}
	return members, err
}

// linger is how long, beyond a flush, an archiver outlives its tap.
const linger = 30 * time.Second

func (c *crew) assign(ctx context.Context, members []site.Member) {
	wanted := map[string]site.Member{}
	for _, m := range members {
		if name := m.Source.Member; m.Tapped() {
			if wanted[name] = m; c.hands[name] == nil {
				c.hands[name] = c.hire(ctx, m.Source)
			}
		}
	}
	ready := true
	for name, h := range c.hands {
		m, stays := wanted[name]
		// Whoever waits for a member's connections to end gets them.
		reads := stays && !m.Wanted
		if h.stopReading != nil && (!reads || m.ID != h.id) {
			h.log.Info("letting go of the tenant")
			h.stopReading()
			h.stopReading = nil
		}
		if reads && h.stopReading == nil {
			c.startReading(ctx, h, m)
		}
		if stays {
			h.lastWanted, ready = time.Now(), ready && h.tapping.Load()
		} else if time.Since(h.lastWanted) > linger+h.flushEvery {
			h.stopArchiving()
			delete(c.hands, name)
		}
	}
	c.ready.Store(ready)
}

func (c *crew) hire(ctx context.Context, member *site.Source) *hand {
	h := &hand{pipeline: bare(c.lead.site, member), prepared: make(chan struct{}), read: make(chan struct{})}
	close(h.read)
	h.turn = c.turn
	ctx, h.stopArchiving = context.WithCancel(ctx)
	c.running.Go(func() {
		prepare := func(ctx context.Context) error { return h.prepare(ctx, c.plays(roleTap) || c.plays(roleArchiver)) }
		// Neither gives up on a failure.
		if _ = h.supervise(ctx, "pipeline", prepare, func(err error, _ int) bool { return err == nil }); ctx.Err() != nil {
			return
		}
		close(h.prepared)
		if c.plays(roleArchiver) {
			_ = h.supervise(ctx, roleArchiver, h.archive, never)
		}
	})
	return h
}

func (c *crew) startReading(ctx context.Context, h *hand, m site.Member) {
	ctx, h.stopReading = context.WithCancel(ctx)
	earlier, read := h.read, make(chan struct{})
	h.id, h.read = m.ID, read
	roles := map[string]func(context.Context) error{
		roleTap: func(ctx context.Context) error {
			if err := adopt(ctx, c.lead, m); err != nil {
				return err
			}
			return h.tap(ctx)
		},
		roleBaseline: func(ctx context.Context) error { return h.keepBaselines(ctx, c.plays(roleTap)) },
	}
	c.running.Go(func() {
		defer close(read)
		<-earlier
		select {
		case <-h.prepared:
		case <-ctx.Done():
			return
		}
		var reading sync.WaitGroup
		defer reading.Wait()
		for role, run := range roles {
			if c.plays(role) {
				reading.Go(func() { _ = h.supervise(ctx, role, run, never) })
			}
		}
	})
}

var errLeft = errors.New("the tenant has just been taken out or replaced")

// adopt sets a member of lead's source up if it needs that, unless teardown has just
// come between.
func adopt(ctx context.Context, lead *pipeline, m site.Member) error {
	adopted, err := lead.source.Group.Adopt(ctx, m.Name, func() error {
		now, _, err := lead.source.FindMember(ctx, m.Name)
		if err == nil && (now.ID != m.ID || !now.Tapped()) {
			err = errLeft
		}
		return err
	})
	if adopted && err == nil {
		lead.log.Info("set the tenant up", "tenant", m.Name)
	}
	return err
}

// enrolled lists a group's members. New ones are set up unasked, so it refuses a group
// on which setup has never been run, or teardown has.
func enrolled(ctx context.Context, source *site.Source) ([]site.Member, error) {
	members, err := source.Members(ctx)
	if err != nil || len(members) == 0 || slices.ContainsFunc(members, func(m site.Member) bool { return m.Kept }) {
		return members, err
	}
	stored, err := source.Archive.Members(ctx)
	if err == nil && (len(stored) == 0 || !slices.ContainsFunc(members, site.Member.Tapped)) {
		err = fault.New(fault.Usage, "none of its tenants is set up; run `tidemark setup`")
	}
	return members, err
}
