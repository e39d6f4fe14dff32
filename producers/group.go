package producers

import (
	"context"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Group is a database system in which each tenant has a log of its own, and so is a
// Source by itself. It is safe for concurrent use, and connects only when a method
// needs it to.
type Group interface {
	// Survey lists what could be tenants, for writing a first configuration.
	Survey(ctx context.Context) (candidates []string, err error)
	// Check looks at what the members share, and changes nothing.
	Check(ctx context.Context) ([]schemas.Finding, error)
	// Members lists the tenants that exist now, and the strays, by name.
	Members(ctx context.Context) ([]Member, error)
	// Open returns a tenant's source, which holds no connection while it is idle.
	Open(tenant string) (Source, error)

	// Room fails unless the server can keep these tenants' logs as well as those that
	// it keeps already.
	Room(ctx context.Context, tenants ...string) error
	// Adopt sets a tenant up if it is not, and reports whether it had to. It calls
	// proceed once no Setup or Teardown can interfere, and stops at its error.
	Adopt(ctx context.Context, tenant string, proceed func() error) (bool, error)

	Close()
}

// Member is one tenant of a Group.
type Member struct {
	Name string
	// ID differs when the tenant is replaced by another of its name.
	ID string
	// Kept means that the server keeps its log for us.
	Kept bool
	// Stray means that it does so although this is no tenant any more.
	Stray bool
	// Wanted means that someone is waiting for all its connections to end.
	Wanted bool
}
