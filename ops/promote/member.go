package promote

import (
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/ops/backup"
	"github.com/tidemark-backup/tidemark/ops/daemon"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// archiveLast saves the end of a tenant's own log, which the swap gives up. Failing at
// that must not stand in the way of mending the tenant: the retired copy has its rows.
func archiveLast(ctx context.Context, s *site.Site, found standby.Found, sourceName, tenant string) (notes []string) {
	source, err := s.Source(sourceName)
	if err == nil && source.Group != nil && !found.Elsewhere {
		var m site.Member
		var exists bool
		if m, exists, err = source.FindMember(ctx, tenant); exists {
			err = daemon.CatchUp(ctx, s, m)
		}
	}
	if err != nil {
		notes = append(notes, fmt.Sprintf("the old copy's last moments are not restorable, as its log could not be archived: %v", err))
	}
	return notes
}

// retap sets up a tenant that has a new log, and takes its baseline. The timeline is
// recorded last, whatever came of that, and so shows that nothing is left to try.
func (r *Result) retap(ctx context.Context, s *site.Site, source *site.Source, adminURL string) error {
	m, _, err := source.FindMember(ctx, r.Tenant)
	if err != nil {
		return err
	} else if m.Source == nil {
		return fmt.Errorf("tenant %q is gone again", r.Tenant)
	}
	if err = m.Source.Archive.Reclaim(ctx); err == nil && adminURL != "" {
		_, err = m.Source.Database.Setup(ctx, producers.Install{AdminURL: adminURL})
	} else if err == nil {
		_, err = source.Group.Adopt(ctx, r.Tenant, ctx.Err)
	}
	if err != nil {
		r.Notes = append(r.Notes, fmt.Sprintf("%q is not protected until `tidemark setup` has run, which failed here: %v", r.Tenant, err))
		return r.beginTimeline(ctx, m.Source)
	}
	if err := r.beginEra(ctx, m.Source); err != nil {
		return errors.Join(err, r.beginTimeline(ctx, m.Source))
	}
	s.Log.Info("the swap is done; taking a new baseline", "tenant", r.Tenant)
	b, err := backup.Take(ctx, s, site.Tenant{Source: m.Source, Name: r.Tenant}, s.Config.Baseline)
	r.Set = b.Set
	return errors.Join(err, r.beginTimeline(ctx, m.Source))
}

// beginEra gives the new log's era its true reason, unless a daemon has begun it already.
func (r *Result) beginEra(ctx context.Context, member *site.Source) error {
	last, err := member.Archive.CurrentEra(ctx)
	if err != nil {
		return err
	}
	tip, err := member.Database.Tip(ctx)
	if err != nil || tip.Log == last.Log || last.Number() == 0 {
		return err
	}
	next := archive.Era{Start: tip.Mark, Log: tip.Log, Reason: fmt.Sprintf("%q took the tenant's place", r.From)}
	next.Start.Position.Era = last.Number() + 1
	_, err = member.Archive.BeginEra(ctx, next)
	return err
}
