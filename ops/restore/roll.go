package restore

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/progress"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas"
)

var errEarlier = errors.New("a standby cannot be rolled back")

// advance readies a finished standby to go on to a later plan, which build then
// carries out. With the same schema and no gap in between, only the log in between
// is applied. Otherwise the standby is made anew.
func (r *restore) advance(ctx context.Context, t site.Tenant, request plan.Request, later plan.Plan) (moved bool, err error) {
	m := r.material
	if later.Cut == m.Cut {
		return false, nil
	}
	if err := r.openTarget(ctx, m.Catalog); err != nil {
		return false, err
	}
	at, err := r.target.Checkpoint(ctx)
	if err != nil {
		return false, err
	}
	from := r.after(at)
	if later.Time != nil && m.Time != nil && *later.Time < *m.Time || !later.Cut.Keeps(from.Position, max(at.Last.Time, m.Manifest.Time)) {
		return false, errEarlier
	}

	// Any baseline of a window gives the same state, so the standby keeps its own.
	own := later
	own.Set = m.Set
	same, err := m.Extend(ctx, own, from)
	if err != nil {
		return false, err
	}
	if same {
		r.rolling = &standby.Spec{Standby: r.Standby, Request: request, Plan: own}
		return true, nil
	}

	if err := r.open(ctx, later); err != nil {
		return false, err
	}
	if r.DryRun {
		r.job = nil
		return true, nil
	}
	r.site.Log.Info("making the standby anew, as its schema has changed or a gap lies in between", "tenant", t.Name)
	// The old one stays until the new one is known to be possible.
	if err := r.server.Create(ctx, "tidemark_trial_"+r.job.ID, "dry run", r.material.Catalog, true); err != nil {
		return false, err
	}
	if err := errors.Join(r.closeTarget(), r.server.Discard(ctx, r.Standby, false)); err != nil {
		return false, err
	}
	if err := standby.Forget(ctx, r.site, r.Standby, r.job.ID); err != nil {
		return false, err
	}
	return true, r.create(ctx, request)
}

// roll applies the log up to the goal. Killed, it is carried on by the same command.
func (r *restore) roll(ctx context.Context, reporter *progress.Reporter) error {
	settled, err := r.material.Settled()
	if err != nil {
		return err
	}
	goal, err := json.Marshal(r.rolling)
	if err == nil {
		err = r.openTarget(ctx, settled.Catalog)
	}
	if err == nil {
		err = r.target.Aim(ctx, string(goal))
	}
	if err == nil {
		err = r.clock.timed("replay", func(ctx context.Context) error { return r.replay(ctx, settled, reporter) })(ctx)
	}
	if err == nil {
		err = r.finish(ctx)
	}
	if err != nil {
		return fmt.Errorf("roll %q forward: %w", r.Standby, err)
	}
	r.rolling, r.result.Status = nil, "rolled_forward"
	return nil
}

// follow keeps the standby current. When ctx ends it completes the round under way,
// so that the standby is left whole, and verifies it.
func (r *restore) follow(ctx context.Context, t site.Tenant) (*Result, error) {
	r.site.Log.Info("following; interrupt to stop and verify", "standby", r.Standby)
	request, rest := plan.Request{At: "latest", From: r.From}, context.WithoutCancel(ctx)
	var told time.Time
	for stopping := false; !stopping; {
		select {
		case <-ctx.Done():
			stopping = true
		case <-time.After(min(r.site.Config.Archive.FlushEvery, time.Second)):
		}
		later, err := plan.Make(rest, r.site, t, request)
		var moved bool
		if err == nil && r.rolling == nil {
			moved, err = r.advance(rest, t, request, later)
		}
		if r.rolling != nil && err == nil {
			err = r.roll(rest, nil)
		} else if moved && err == nil {
			err = r.build(rest)
		}
		if err != nil && !errors.Is(err, errEarlier) {
			return nil, err
		}
		if time.Since(told) > time.Minute {
			told = time.Now()
			r.site.Log.Info("the standby is at", "time", r.material.Moment(), "lag", lag(r.material.Time))
		}
	}
	if err := r.summarize(rest); err != nil {
		return nil, err
	}
	r.result.Job, r.result.Status = r.job.ID, "rolled_forward"
	return r.conclude(rest)
}

func lag(at *schemas.Time) time.Duration {
	if at == nil {
		return 0
	}
	return time.Since(at.UTC()).Round(100 * time.Millisecond)
}
