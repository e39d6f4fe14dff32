package doctor

import (
	"context"
	"fmt"
	"strings"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

// checkGroup checks each member's log. What several have in common is said once.
func (r *Report) checkGroup(ctx context.Context, s *site.Site, b bus.Bus, source *site.Source) {
	subject := "source " + source.Name
	findings, err := source.Group.Check(ctx)
	for _, f := range findings {
		r.add(subject, f, fault.Usage)
	}
	var members []site.Member
	if err == nil {
		members, err = source.Members(ctx)
	}
	if err != nil {
		r.note(subject, err, "")
	}

	var order []schemas.Finding
	tenants, kinds := map[schemas.Finding][]string{}, map[schemas.Finding]fault.Kind{}
	for _, m := range members {
		own := &Report{}
		if f, ok := m.Trouble(); ok {
			own.add(subject, f, fault.Usage)
		} else {
			own.checkLog(ctx, s, b, m.Source)
		}
		for _, f := range own.Findings {
			if tenants[f.Finding] == nil {
				order = append(order, f.Finding)
			}
			tenants[f.Finding], kinds[f.Finding] = append(tenants[f.Finding], m.Name), max(kinds[f.Finding], own.worst)
		}
	}
	for _, f := range order {
		const most = 5
		names, which := tenants[f], ""
		if len(names) < len(members) || len(names) == 1 {
			which = ", " + strings.Join(names[:min(len(names), most)], ", ")
			if len(names) > most {
				which += fmt.Sprintf(" and %d more", len(names)-most)
			}
		}
		r.add(subject+which, f, kinds[f])
	}
}
