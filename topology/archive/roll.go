package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// roll stands for all of a partition's parts up to Through.
type roll struct {
	Partition int                     `json:"partition"`
	Through   int64                   `json:"through"`
	State     stream.State            `json:"state"`
	High      schemas.Mark            `json:"high"`
	Tenants   map[string]rolledTenant `json:"tenants"`
}

type rolledTenant struct {
	// Index numbers the tenant's newest logIndex.
	Index int64 `json:"index"`
	Gaps  []Gap `json:"gaps,omitempty"`
}

// logIndex pins one hourly object and links to the index before it, so that no
// object can go missing unnoticed.
type logIndex struct {
	Tenant   string       `json:"tenant"`
	Number   int64        `json:"number"`
	Previous int64        `json:"previous"`
	Object   schemas.Blob `json:"object"`
	Span
}

func (a *Archive) readLogIndex(ctx context.Context, tenant string, n int64) (logIndex, error) {
	var index logIndex
	key := a.logIndexes(tenant).key(n)
	if err := GetDocument(ctx, a.store, key, &index); err != nil {
		return logIndex{}, err
	}
	if index.Tenant != tenant || index.Number != n {
		return logIndex{}, misplaced(key)
	}
	return index, nil
}

func (a *Archive) lastRoll(ctx context.Context, partition int) (*roll, error) {
	r := &roll{Partition: partition, Tenants: map[string]rolledTenant{}}
	n, err := a.rolls(partition).last(ctx, a.store)
	if err != nil || n == 0 {
		return r, err
	}
	key := a.rolls(partition).key(n)
	if err = GetDocument(ctx, a.store, key, r); err == nil && (r.Partition != partition || r.Through != n) {
		err = misplaced(key)
	}
	return r, err
}

// stillNewest vouches for parts read after r: once a later roll has freed their
// numbers, they could be a stale archiver's. It fails as a read of r would.
func (a *Archive) stillNewest(ctx context.Context, partition int, r *roll) error {
	newest, err := a.rolls(partition).last(ctx, a.store)
	if err == nil && newest != r.Through {
		err = missing(a.rolls(partition).key(r.Through))
	}
	return err
}

// unlessRolled passes on err, from reading parts after r. But damage is none if a
// later roll has freed their numbers, and it then fails as stillNewest does.
func (a *Archive) unlessRolled(ctx context.Context, partition int, r *roll, err error) error {
	if fault.KindOf(err) != fault.Damage {
		return err
	}
	return cmp.Or(a.stillNewest(ctx, partition, r), err)
}

// Roll turns each sealed run of a partition's parts into one object per tenant,
// and returns the last part so rolled. What it writes follows from the parts
// alone, so it may be killed, repeated, or run by two processes at once.
func (a *Archive) Roll(ctx context.Context, partition int) (through int64, err error) {
	for {
		rolled, err := despiteRolls(func() (int64, error) { return a.rollOnce(ctx, partition) })
		if err != nil || rolled == through {
			return through, err
		}
		through = rolled
	}
}

func (a *Archive) rollOnce(ctx context.Context, partition int) (int64, error) {
	head, err := a.Head(ctx, partition)
	if err != nil {
		return 0, err
	}
	r := head.roll
	sections := map[string][]Section{}
	for n := r.Through + 1; n <= head.Last.Number; n++ {
		part, err := a.readPart(ctx, partition, n)
		if err != nil {
			return 0, err
		}
		for _, s := range part.Sections {
			sections[s.Tenant] = append(sections[s.Tenant], s)
		}
		if part.Sealed {
			if err := a.commitRoll(ctx, partition, r, part, sections); err != nil {
				return 0, a.unlessRolled(ctx, partition, r, err)
			}
			break
		}
	}
	// The sealed part stays. A stale archiver may write into the numbers freed
	// here, where nobody reads, but it must meet that part before it reaches a
	// number that counts.
	return r.Through, errors.Join(
		a.parts(partition).deleteBelow(ctx, a.store, r.Through),
		a.rolls(partition).deleteBelow(ctx, a.store, r.Through))
}

func (a *Archive) commitRoll(ctx context.Context, partition int, r *roll, sealed *Part, sections map[string][]Section) error {
	if err := a.stillNewest(ctx, partition, r); err != nil {
		return err
	}
	for _, tenant := range slices.Sorted(maps.Keys(sections)) {
		rolled := r.Tenants[tenant]
		index, err := a.writeHourly(ctx, tenant, sections[tenant])
		if err != nil {
			return err
		}
		index.Tenant, index.Number = tenant, sealed.Number
		index.Previous, rolled.Index = rolled.Index, sealed.Number
		if err := IgnoreExists(PutDocument(ctx, a.store, a.logIndexes(tenant).key(sealed.Number), index)); err != nil {
			return err
		}
		r.Tenants[tenant] = rolled
	}
	for _, gap := range sealed.Gaps {
		if rolled := r.Tenants[gap.Tenant]; gap.Part > r.Through {
			rolled.Gaps = append(rolled.Gaps, gap)
			r.Tenants[gap.Tenant] = rolled
		}
	}
	r.Through, r.State, r.High = sealed.Number, sealed.State, sealed.High
	return IgnoreExists(PutDocument(ctx, a.store, a.rolls(partition).key(r.Through), r))
}

func (a *Archive) writeHourly(ctx context.Context, tenant string, sections []Section) (index logIndex, err error) {
	for _, s := range sections {
		index.extend(s.Span)
	}
	key := fmt.Sprintf("%sincremental/log_%s_%s_%s.avro", a.tenantDir(tenant),
		index.FirstTime.UTC().Format("20060102_15"), cursorToken(index.Start), cursorToken(index.End))
	index.Object, err = a.createBlob(ctx, key, func(w io.Writer) error {
		c, err := newContainerWriter(w, key, a.source, tenant)
		for _, s := range sections {
			if err == nil {
				err = a.readSection(ctx, s, c.add)
			}
		}
		if err != nil {
			return err
		}
		return c.flush()
	})
	if errors.Is(err, store.ErrExists) {
		index.Object, err = a.adoptHourly(ctx, key, index.Records)
	}
	return index, err
}

// adoptHourly takes over the object of an earlier attempt. It is measured as it
// stands, since another build may have compressed it differently.
func (a *Archive) adoptHourly(ctx context.Context, key string, records int64) (schemas.Blob, error) {
	r, err := a.store.Open(ctx, key, 0, -1)
	if err != nil {
		return schemas.Blob{}, err
	}
	defer r.Close()
	t := newTally()
	err = readContainer(key, io.TeeReader(r, t), func(b schemas.Block) error {
		records -= b.Count
		return nil
	})
	if err == nil && records != 0 {
		err = damaged(key, "it does not hold the records of the parts it was rolled from")
	}
	return t.blob(key), err
}

// cursorToken writes a cursor for a file name. Names sort in log order, except
// among the objects that share one transaction.
func cursorToken(c schemas.Cursor) string {
	token := fmt.Sprintf("%04x%016x", c.Position.Era, c.Position.Offset)
	if c.Changes > 0 {
		token += fmt.Sprintf(".%d", c.Changes)
	}
	return token
}
