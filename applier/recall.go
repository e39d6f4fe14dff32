package applier

import "context"

// Recaller is a Server whose swaps leave work for afterwards that a killed command
// must be able to take up again.
type Recaller interface {
	// Recall returns the promotion, or the undoing, that a name had a part in and whose
	// result is still the tenant. It returns an empty job if there is none.
	Recall(ctx context.Context, name string, undone bool) (job string, swap *Swap, err error)
}
