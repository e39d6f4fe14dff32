package restore

import (
	"context"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// mostDefaults bounds the standbys of one tenant that have a default name.
const mostDefaults = 99

// defaultName returns the name under which this very restore was begun, or else the first
// that is free.
func (r *restore) defaultName(ctx context.Context, t site.Tenant) (free string, err error) {
	for n := 1; n <= mostDefaults; n++ {
		name := t.Source.Engine.StandbyName(t.Name, n)
		known, err := standby.Known(ctx, r.site, name)
		if err != nil {
			return "", err
		} else if !known && free != "" {
			continue
		}
		o, err := r.server.Occupant(ctx, name)
		if err != nil {
			return "", err
		}
		if !o.Taken && o.Job == "" && free == "" {
			free = name
		}
		if o.Job == "" {
			continue
		}
		_, spec, err := standby.Job(ctx, r.site, name, o)
		if err != nil && fault.KindOf(err) != fault.Unsafe {
			return "", err
		}
		if o.Settled && r.Stage != "" && !spec.Staged {
			continue
		}
		if err == nil && spec.Plan.Source == t.Source.Name && spec.Plan.Tenant == t.Name && r.Repeats(spec.Request, spec.Plan) {
			return name, nil
		}
	}
	if free == "" {
		return "", fault.New(fault.Unsafe, "every default name is taken; discard some standbys, or add --as STANDBY")
	}
	return free, nil
}
