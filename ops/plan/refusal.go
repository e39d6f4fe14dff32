package plan

import (
	"fmt"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/consumers/history"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// refusal says why the goal is outside every window, and what is nearest.
func (p *planner) refusal(reaches []archive.Reach) error {
	if p.damage != nil {
		return p.damage
	}
	var before, after *archive.Reach
	for i := range reaches {
		r := &reaches[i]
		if p.goal.time != nil && r.Time < r.Baseline.Time {
			continue
		}
		if p.bound(r.Baseline).Keeps(r.Baseline.Position, r.Baseline.Time) {
			before = r
		} else if after == nil {
			after = r
		}
	}

	var asked string
	var nearest []string
	if p.goal.time != nil {
		asked = p.goal.time.String()
		if before != nil {
			nearest = append(nearest, before.Time.String())
		}
		if after != nil {
			nearest = append(nearest, after.Baseline.Time.String())
		}
	} else {
		asked = "position " + strings.TrimPrefix(p.goal.position.String(), "0:")
		if before != nil {
			nearest = append(nearest, fmt.Sprintf("%s (position %s)", max(before.Time, before.Baseline.Time), before.Position))
		}
		if after != nil {
			nearest = append(nearest, fmt.Sprintf("%s (position %s)", after.Baseline.Time, after.Baseline.Position))
		}
	}

	why, fix := "the log has not been archived that far", "; if `tidemark run` is up, try again shortly, and if not, `tidemark run --once` archives it up to now"
	switch {
	case before != nil && before.Gap != nil:
		why, fix = fmt.Sprintf("a gap opens at %s: %s", before.Gap.Opens().Time, before.Gap.Reason), ""
	case p.goal.time != nil && time.Until(p.goal.time.UTC()) > time.Minute:
		why, fix = "that is in the future", ""
	case p.history.Route == history.FromBus:
		why, fix = "the bus does not hold all the log from a baseline to there", "; leave out --from bus to use the store"
	case before != nil && after != nil:
		why, fix = "the source's log was lost in between", ""
	case before != nil && before.Ended:
		why, fix = fmt.Sprintf("the source's log was lost after backup set %d", before.Baseline.Set), ""
	case after != nil:
		why, fix = "that is before its first window", ""
	}
	switch len(nearest) {
	case 1:
		fix = "; the nearest restorable time is " + nearest[0] + fix
	case 2:
		fix = "; the nearest restorable times are " + strings.Join(nearest, " and ") + fix
	}
	return fault.New(fault.NotRestorable, "tenant %q is not restorable at %s: %s%s", p.tenant.Name, asked, why, fix)
}
