package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Once takes the missing baselines, archives all that was committed before it was
// called, and rolls that into hourly objects. A source that fails does not stop
// the others.
func Once(ctx context.Context, s *site.Site) error {
	failures := make([]error, len(s.Sources))
	var running sync.WaitGroup
	for i, source := range s.Sources {
		running.Go(func() {
			if _, err := source.Database.Tip(ctx); err != nil {
				failures[i] = source.Wrap(err)
				return
			}
			p, err := newPipeline(ctx, s, source, true)
			if err == nil {
				err = source.Wrap(p.runOnce(ctx))
			}
			failures[i] = err
		})
	}
	running.Wait()
	return errors.Join(failures...)
}

func (p *pipeline) runOnce(ctx context.Context) error {
	// Nothing waits for a timer that a short run would not live to see.
	p.once, p.beat, p.flushEvery = true, min(p.beat, 200*time.Millisecond), min(p.flushEvery, 250*time.Millisecond)
	giveUp := func(err error, inARow int) bool { return inARow == 3 || fault.KindOf(err) != fault.Transient }

	group, groupCtx := errgroup.WithContext(ctx)
	rolesCtx, stop := context.WithCancel(groupCtx)
	defer stop()
	group.Go(func() error { return p.supervise(rolesCtx, roleTap, p.tap, giveUp) })
	group.Go(func() error { return p.supervise(rolesCtx, roleArchiver, p.archive, giveUp) })
	group.Go(func() error {
		defer stop()
		return p.protectAll(groupCtx)
	})
	err := group.Wait()
	for partition := range p.identity.Partitions {
		if err == nil {
			_, err = p.source.Archive.Roll(ctx, partition)
		}
	}
	return err
}

// protectAll catches up before it looks for tenants without a window, since the
// log may close some, and again after their baselines, to open theirs.
func (p *pipeline) protectAll(ctx context.Context) error {
	newest := map[string]schemas.Position{}
	var failed []string
	var failures error
	for round := 0; ; round++ {
		if err := p.catchUp(ctx); err != nil {
			return err
		}
		tenants, err := p.unprotected(ctx, newest)
		if err != nil {
			return err
		}
		tenants = slices.DeleteFunc(tenants, func(t string) bool { return slices.Contains(failed, t) })
		if len(tenants) == 0 {
			return failures
		}
		if round == 3 {
			return errors.Join(failures, fmt.Errorf("tenant %q still has no open window, as schemas keep changing; run again once they rest", tenants[0]))
		}
		for _, group := range backup.Groups(p.source, tenants) {
			if err := p.takeBaselines(ctx, group); ctx.Err() != nil {
				return ctx.Err()
			} else if err != nil {
				failed, failures = append(failed, group...), errors.Join(failures, err)
			}
		}
	}
}

// catchUp waits until the store holds everything that the source has committed by
// now, by the source's own clock.
func (p *pipeline) catchUp(ctx context.Context) error {
	a := p.source.Archive
	goal, err := p.source.Database.Tip(ctx)
	if err != nil {
		return err
	}
	from, err := a.Checkpoint(ctx, p.identity)
	if err != nil {
		return err
	}
	reached := from.Position.Offset
	if reached == 0 {
		reached = goal.Mark.Position.Offset
	}
	stage := p.site.Progress.Start("archive "+p.source.Name, max(0, goal.Mark.Position.Offset-reached))
	defer stage.Abort()
	for pause(ctx, 50*time.Millisecond) {
		archived, err := a.Checkpoint(ctx, p.identity)
		if err != nil {
			return err
		}
		era, err := a.CurrentEra(ctx)
		if err != nil {
			return err
		}
		if !p.tapping.Load() || archived.Position.Era != era.Number() {
			continue
		}
		if at := min(archived.Position.Offset, goal.Mark.Position.Offset); at > reached {
			stage.Add(at - reached)
			reached = at
		}
		// The log's clock may run ahead of the source's, so the position counts too,
		// unless it belongs to a log that has since been given up.
		passed := archived.Position.Offset >= goal.Mark.Position.Offset || era.Start.Time > goal.Mark.Time
		if passed && archived.Time > goal.Mark.Time {
			stage.Done()
			return nil
		}
	}
	return ctx.Err()
}
