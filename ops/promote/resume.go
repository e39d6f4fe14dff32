package promote

import (
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/ops/jobs"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// resume finishes a command that was killed after its swap, or says that a promotion is
// done. It returns nil if there is no such swap.
func resume(ctx context.Context, s *site.Site, opts Options, status string) (*Result, error) {
	found, swap, err := standby.Recall(ctx, s, opts.Standby, opts.Into, opts.Undo)
	if swap == nil || swap.From == "" || opts.As != "" && opts.As != swap.Tenant {
		return nil, err
	}
	_, spec, err := jobs.Open[standby.Spec](ctx, s.Store, found.Job)
	if err != nil {
		return nil, err
	}
	source, err := s.Source(spec.Plan.Source)
	if err != nil {
		return nil, err
	}
	unfinished, err := lacksTimeline(ctx, source, found, swap.Tenant, func(t archive.Timeline) bool { return t.From >= swap.Time })
	// After a finished undo, the same words ask for the promotion before it.
	if err != nil || opts.Undo && !unfinished {
		return nil, err
	}
	result := &Result{Status: status, Source: source.Name, Swap: *swap}
	result.Notes = append(result.Notes, "an earlier command had made the swap already")
	if !unfinished {
		return result, nil
	}
	return result.conclude(ctx, s, found, opts), nil
}

// lacksTimeline reports whether a tenant that we cover has no timeline that passes.
func lacksTimeline(ctx context.Context, source *site.Source, found standby.Found, tenant string, passes func(archive.Timeline) bool) (bool, error) {
	if _, versioned := source.Database.(producers.Versioned); versioned || found.Elsewhere {
		return false, nil
	}
	if source.Tenants.Column == "" {
		if live, err := source.TenantNames(ctx); err != nil || !slices.Contains(live, tenant) {
			return false, err
		}
	}
	timelines, err := source.Archive.Timelines(ctx, tenant)
	return err == nil && !slices.ContainsFunc(timelines, passes), err
}
