package archive

import (
	"context"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// Head is a consistent view of one partition's archive.
type Head struct {
	Partition int
	// Last is the newest part. Its number is 0 if there is none.
	Last *Part
	roll *roll
}

// Gaps returns a tenant's archived gaps, those of all tenants included, oldest first.
func (h *Head) Gaps(tenant string) []Gap {
	shared := stream.Shared(h.Partition)
	gaps := slices.Concat(h.roll.Tenants[tenant].Gaps, h.roll.Tenants[shared].Gaps)
	for _, gap := range h.Last.Gaps {
		if (gap.Tenant == tenant || gap.Tenant == shared) && gap.Part > h.roll.Through {
			gaps = append(gaps, gap)
		}
	}
	slices.SortStableFunc(gaps, func(x, y Gap) int { return x.Position.Compare(y.Position) })
	return gaps
}

// Head reads a partition's newest roll and newest part.
func (a *Archive) Head(ctx context.Context, partition int) (*Head, error) {
	return despiteRolls(func() (*Head, error) {
		r, err := a.lastRoll(ctx, partition)
		if err != nil {
			return nil, err
		}
		last, err := a.LastPart(ctx, partition)
		if err != nil {
			return nil, err
		}
		if last.Rolled > r.Through {
			return nil, missing(a.rolls(partition).key(last.Rolled))
		}
		if last.Number < r.Through {
			return nil, missing(a.parts(partition).key(r.Through))
		}
		return &Head{Partition: partition, Last: last, roll: r}, nil
	})
}

// LastPart reads a partition's newest part, which says where archiving goes on.
func (a *Archive) LastPart(ctx context.Context, partition int) (*Part, error) {
	return despiteRolls(func() (*Part, error) {
		n, err := a.parts(partition).last(ctx, a.store)
		if err != nil {
			return nil, err
		}
		if n > 0 {
			return a.readUnrolled(ctx, partition, n)
		}
		// With every part lost, history ends at the last roll.
		r, err := a.lastRoll(ctx, partition)
		if err != nil {
			return nil, err
		}
		return &Part{Partition: partition, Number: r.Through, State: r.State, High: r.High, Sealed: r.Through > 0, Rolled: r.Through}, nil
	})
}

// readUnrolled refuses a part whose number a roll has freed. That could be a stale
// archiver's, and the source's log must not be released on its word.
func (a *Archive) readUnrolled(ctx context.Context, partition int, n int64) (*Part, error) {
	part, err := a.readPart(ctx, partition, n)
	if err != nil {
		return nil, err
	}
	rolled, err := a.rolls(partition).last(ctx, a.store)
	if err == nil && rolled > n {
		err = missing(a.parts(partition).key(rolled))
	}
	return part, err
}

// despiteRolls repeats a read that missed an object, since a roll-up deletes
// what it has replaced. The same object missed twice is really gone.
func despiteRolls[T any](read func() (T, error)) (T, error) {
	var missed string
	for {
		v, err := read()
		if !errors.Is(err, store.ErrNotFound) || err.Error() == missed {
			return v, err
		}
		missed = err.Error()
	}
}
