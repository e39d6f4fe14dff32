package status

import (
	"context"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// readGroup reports on each log that a group has, on its server or in the store.
func (r *Report) readGroup(ctx context.Context, s *site.Site, source *site.Source) error {
	members, liveErr := source.LiveMembers(ctx)
	if liveErr != nil {
		r.Problems = append(r.Problems, source.Wrap(liveErr).Error())
	}
	stored, err := source.StoredLogs(ctx)
	if err != nil {
		return source.Wrap(err)
	}
	views := map[string]*view{}
	for _, log := range stored {
		views[log.Member] = r.newView(s, log)
	}
	live := map[string][]string{}
	for _, m := range members {
		trouble := troubleOf(ctx, source, m)
		if m.Stray {
			r.Problems = append(r.Problems, "source "+source.Name+": "+trouble)
			continue
		}
		views[m.Name], live[m.Name] = r.newView(s, m.Source), []string{m.Name}
		views[m.Name].trouble = trouble
	}
	for _, name := range slices.Sorted(maps.Keys(views)) {
		v := views[name]
		if err := r.absorb(&r.Problems, v.source.Wrap(v.readTenants(ctx, live[name], liveErr == nil))); err != nil {
			return err
		}
	}
	return nil
}

// troubleOf says why a member's log is not being read, or is empty.
func troubleOf(ctx context.Context, source *site.Source, m site.Member) string {
	if f, ok := m.Trouble(); ok {
		return f.Message + "; " + f.Fix
	} else if m.Kept {
		return ""
	}
	if err := source.Group.Room(ctx, m.Name); fault.KindOf(err) == fault.Usage {
		return "it cannot be set up: " + err.Error()
	} else if err != nil {
		return "it is not set up, and the server does not say why: " + err.Error()
	}
	return "it is not set up; `tidemark run` does that if its role may, and else run `tidemark setup` with --admin-url"
}
