package standby

import (
	"context"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/ops/site"
)

// Recall looks for a swap that has committed, as applier.Server.Recall does. The server is
// closed on return, and the swap is nil if there is none.
func Recall(ctx context.Context, s *site.Site, name, into string, undone bool) (Found, *applier.Swap, error) {
	var swap *applier.Swap
	found, err := find(ctx, s, name, into, func(server applier.Server, ctx context.Context, name string) (o applier.Occupant, err error) {
		o.Job, swap, err = server.Recall(ctx, name, undone)
		return o, err
	})
	if found.Server == nil {
		// A server that cannot be reached is reported by the search for the standby itself.
		return found, nil, ctx.Err()
	} else if err != nil {
		return found, nil, err
	}
	return found, swap, found.Server.Close()
}
