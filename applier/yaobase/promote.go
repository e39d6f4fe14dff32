package yaobase

import (
	"context"
	"time"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Promote makes a standby a tenant under its own name, and touches no other database. It
// takes several statements: from the first, the record says that it must be finished or undone.
func (s *server) Promote(ctx context.Context, p applier.Promotion) (*applier.Swap, error) {
	name := p.Standby
	if p.As != name {
		return nil, fault.New(fault.Unsafe, "YaoBase cannot rename across databases, so a standby can only become a tenant under its own name; "+
			"run `tidemark promote %[1]s --as %[1]s --yes`, and point the application at it", name)
	}
	h, err := s.own(ctx, name)
	if err != nil {
		return nil, err
	} else if h.state != ready && h.state != promoting {
		return nil, h.state.refusal(name)
	}
	tables, err := s.tablesOf(ctx, name, h, p.Catalog)
	if err != nil {
		return nil, err
	}
	indexes, err := newIndexes(p.Catalog, tables)
	if err != nil {
		return nil, err
	}
	grants, notes, err := s.planGrants(ctx, name, p.Catalog)
	if err != nil {
		return nil, err
	}
	// Once begun, it may have let the application in, whose writes are no reason to stop.
	if h.state == ready && p.Unchanged != nil {
		if err := p.Unchanged(ctx); err != nil {
			return nil, err
		}
	}
	swap := &applier.Swap{Tenant: name, From: name, Rebound: []string{}, Notes: append(notes, s.caveats(tables, indexes)...)}
	if p.DryRun {
		return swap, nil
	}

	if err := s.transact(ctx, name, s.amend(name, promoting.assignment())); err != nil {
		return nil, err
	}
	if notes, err = s.addRules(ctx, name, h.job, tables); err != nil {
		return nil, err
	}
	swap.Notes = append(swap.Notes, notes...)
	if err := s.addIndexes(ctx, name, h.job, indexes); err != nil {
		return nil, err
	}
	if notes, err = s.give(ctx, name, h.job, grants); err != nil {
		return nil, err
	}
	if err := s.unmark(ctx, name); err != nil {
		return nil, err
	}
	swap.Time, swap.Notes = schemas.TimeOf(time.Now()), append(swap.Notes, notes...)
	return swap, s.transact(ctx, name, s.amend(name, promoted.assignment(), `"swap" = `+asJSON(abridged(*swap))))
}

// abridged fits a swap in its record.
func abridged(swap applier.Swap) applier.Swap {
	size := 0
	for i, note := range swap.Notes {
		if size += len(note); size > 4<<10 {
			swap.Notes = append(swap.Notes[:i:i], "further notes were not kept")
			break
		}
	}
	return swap
}

func (s *server) caveats(tables []*table, indexes []index) (notes []string) {
	if !s.yaoBase() {
		return nil
	}
	if len(indexes) > 0 {
		notes = append(notes, "queries can use the new indexes once YaoBase has built them, after its next merge")
	}
	if len(tables) > 0 {
		notes = append(notes, "the tables have the cluster's default options, and no partition rule, join or expiry condition; set those that the tenant had")
	}
	return notes
}

func (s *server) Undoable(ctx context.Context, name string) (string, error) {
	h, err := s.look(ctx, name)
	if err != nil || !h.undoable() {
		return "", err
	}
	return h.job, nil
}

func (h holding) undoable() bool {
	return h.ours && (h.state == promoting || h.state == promoted || h.state == undoing)
}

// Undo takes back what promotion added. The rows stay as they are, so a standby that the
// application has written to fails its next verification.
func (s *server) Undo(ctx context.Context, name string, how applier.Swapping) (*applier.Swap, error) {
	h, err := s.own(ctx, name)
	if err != nil {
		return nil, err
	} else if !h.undoable() {
		return nil, fault.New(fault.Usage, "there is no promotion of %q to undo; give the name of its standby", name)
	}
	swap := &applier.Swap{Tenant: name, Retired: name, Rebound: []string{}, Notes: []string{
		"it is a standby again; grants that were made after the promotion are left, and its clients stay connected",
	}}
	if how.DryRun {
		return swap, nil
	}
	if err := s.transact(ctx, name, s.amend(name, undoing.assignment())); err != nil {
		return nil, err
	}
	if err := s.revoke(ctx, name, h.job); err != nil {
		return nil, err
	}
	if err := s.mark(ctx, name); err != nil {
		return nil, err
	}
	if err := s.strip(ctx, name, h.job); err != nil {
		return nil, err
	}
	swap.Time = schemas.TimeOf(time.Now())
	return swap, s.transact(ctx, name, s.amend(name, ready.assignment(), `"swap" = '{}'`))
}

// Recall knows of no undoing, since none leaves a tenant.
func (s *server) Recall(ctx context.Context, name string, undone bool) (string, *applier.Swap, error) {
	h, err := s.look(ctx, name)
	if err != nil || undone || !h.ours || h.state != promoted {
		return "", nil, err
	}
	return h.job, &h.swap, nil
}
