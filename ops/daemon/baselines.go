package daemon

import (
	"context"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// unprotected lists the live tenants that have no open window. newest caches each
// tenant's last baseline, so that the store is asked only about those in doubt.
func (p *pipeline) unprotected(ctx context.Context, newest map[string]schemas.Position) ([]string, error) {
	a := p.source.Archive
	tenants, err := p.source.Database.Tenants(ctx)
	if err != nil {
		return nil, err
	}
	era, err := a.CurrentEra(ctx)
	if err != nil {
		return nil, err
	}
	heads := make([]*archive.Head, p.identity.Partitions)
	for partition := range heads {
		if heads[partition], err = a.Head(ctx, partition); err != nil {
			return nil, err
		}
	}
	var missing []string
	for _, tenant := range tenants {
		gaps := heads[p.identity.Partition(tenant)].Gaps(tenant)
		open := func() bool {
			b, ok := newest[tenant]
			return ok && b.Era == era.Number() && (len(gaps) == 0 || !gaps[len(gaps)-1].Position.After(b))
		}
		if open() {
			continue
		}
		// A baseline whose receipt is damaged protects nothing, and counts as missing.
		baselines, err := a.Baselines(ctx, tenant)
		if err != nil && fault.KindOf(err) != fault.Damage {
			return nil, err
		}
		if len(baselines) > 0 {
			newest[tenant] = baselines[len(baselines)-1].Position
		}
		if !open() {
			missing = append(missing, tenant)
		}
	}
	versioned, ok := p.source.Database.(producers.Versioned)
	if !ok || len(missing) == 0 {
		return missing, nil
	}
	// A tenant waits for the next version if it has this one, or this one is before the era.
	version, err := versioned.Version(ctx)
	at := schemas.Position{Era: era.Number(), Offset: version.Mark.Position.Offset}
	return slices.DeleteFunc(missing, func(tenant string) bool {
		last, has := newest[tenant]
		return err != nil || era.Start.Position.After(at) || has && !at.After(last)
	}), err
}

func (p *pipeline) takeBaselines(ctx context.Context, group []string) error {
	if p.turn != nil {
		select {
		case p.turn <- struct{}{}:
			defer func() { <-p.turn }()
		case <-ctx.Done():
			return ctx.Err()
		}
		// Another command may have taken it in the meantime.
		if missing, err := p.unprotected(ctx, map[string]schemas.Position{}); err != nil || len(missing) == 0 {
			return err
		}
	}
	baselines, err := backup.TakeTogether(ctx, p.site, p.source, group, p.site.Config.Baseline)
	if len(baselines) > 1 {
		p.log.Info("took baselines", "tenants", len(baselines), "position", baselines[0].Position.String())
	} else if err == nil {
		b := baselines[0]
		p.log.Info("took a baseline", "tenant", group[0], "backup_set", b.Set, "rows", b.Rows, "position", b.Position.String())
	}
	return err
}

// keepBaselines gives a baseline to each tenant that lacks an open window. With a
// tap in this process it waits for that, which may be about to begin an era.
func (p *pipeline) keepBaselines(ctx context.Context, withTap bool) error {
	type hold struct {
		until time.Time
		span  time.Duration
	}
	newest, holds := map[string]schemas.Position{}, map[string]hold{}
	for wait := time.Duration(0); pause(ctx, wait); {
		if wait = 50 * time.Millisecond; withTap && !p.tapping.Load() {
			continue
		}
		wait = p.beat
		tenants, err := p.unprotected(ctx, newest)
		if err != nil {
			return err
		}
		for _, group := range backup.Groups(p.source, tenants) {
			started, tenant := time.Now(), group[0]
			if p.source.Tenants.Column != "" {
				tenant = "" // Each new tenant of shared tables may cost a scan of them all.
			}
			if started.Before(holds[tenant].until) {
				continue
			}
			// A tenant whose schema never rests gets half of the time at most, and one
			// that fails is tried ever less often. Neither holds up the others.
			err := p.takeBaselines(ctx, group)
			h := hold{span: time.Since(started)}
			if err != nil && ctx.Err() == nil {
				h.span = min(2*holds[tenant].span+time.Second, 5*time.Minute)
				p.log.Error("a baseline failed, and will be tried again", "in", h.span.Round(time.Second), "error", err)
			}
			h.until = time.Now().Add(h.span)
			holds[tenant] = h
		}
	}
	return ctx.Err()
}
