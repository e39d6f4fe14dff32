package tap

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

const (
	// entrySize is the encoded size at which a tenant's entry is sent.
	entrySize = 256 << 10
	// heldLimit bounds the encoded size of what is held over all tenants. Held
	// changes take several times that in memory.
	heldLimit = 2 << 20
)

// publisher is what a batcher needs of stream.Publisher.
type publisher interface {
	Publish(ctx context.Context, tenant string, txns []schemas.Transaction, size int) error
	Broadcast(ctx context.Context, kind schemas.EntryKind, mark schemas.Mark) error
}

// batcher is the producers.Sink that sorts a log into entries by tenant.
type batcher struct {
	out publisher
	// now is the open transaction's position, and the log's clock.
	now           schemas.Mark
	held          map[string]*held
	heldSize      int
	open          map[string]int64 // changes of the open transaction, by tenant
	step          int32
	branch        *schemas.Branch
	partitions    int
	spacing       time.Duration
	lastWatermark time.Time
}

// held is one tenant's next entry.
type held struct {
	txns []schemas.Transaction
	size int
}

func newBatcher(out publisher, resume schemas.Mark, spacing time.Duration, partitions int) *batcher {
	return &batcher{out: out, now: resume, partitions: partitions, spacing: spacing, held: map[string]*held{}, open: map[string]int64{}}
}

func (b *batcher) Begin(ctx context.Context, offset int64, committed schemas.Time) error {
	// No entry spans two hours or overtakes an earlier hour's, so that archivers
	// can cut hourly objects between entries.
	if committed.Hour() > b.now.Time.Hour() {
		if err := b.sendAll(ctx); err != nil {
			return err
		}
	}
	b.now.Position.Offset, b.now.Time, b.step, b.branch = offset, max(b.now.Time, committed), 0, nil
	return nil
}

func (b *batcher) Branch(branch *schemas.Branch) {
	b.branch, branch.Prepared.Era = branch, b.now.Position.Era
}

func (b *batcher) Change(ctx context.Context, tenant string, c *schemas.Change) error {
	c.Step = b.step
	if c.Op == schemas.OpCatalog || c.Op == schemas.OpTruncate && tenant == producers.Everyone {
		b.step++
	}
	if tenant != producers.Everyone {
		return b.hold(ctx, tenant, c)
	}
	for partition := range b.partitions {
		if err := b.hold(ctx, stream.Shared(partition), c); err != nil {
			return err
		}
	}
	return nil
}

func (b *batcher) hold(ctx context.Context, tenant string, c *schemas.Change) error {
	h, fragment := b.fragment(tenant)
	kept, size := keep(c)
	fragment.Changes = append(fragment.Changes, kept)
	b.open[tenant]++
	h.size += size
	b.heldSize += size
	switch {
	case h.size >= entrySize:
		return b.send(ctx, tenant)
	case b.heldSize >= heldLimit:
		return b.sendAll(ctx)
	}
	return nil
}

// fragment returns the tenant's fragment of the open transaction.
func (b *batcher) fragment(tenant string) (*held, *schemas.Transaction) {
	h := b.held[tenant]
	if h == nil {
		h = &held{}
		b.held[tenant] = h
	}
	if len(h.txns) == 0 || h.txns[len(h.txns)-1].Last {
		const overhead = 32
		h.txns = append(h.txns, schemas.Transaction{Position: b.now.Position, Time: b.now.Time, First: b.open[tenant], Branch: b.branch})
		h.size += overhead
		b.heldSize += overhead
	}
	return h, &h.txns[len(h.txns)-1]
}

// keep copies a change, in two allocations, and estimates its encoded size.
func keep(c *schemas.Change) (schemas.Change, int) {
	values := slices.Concat(c.Before, c.After)
	size := 0
	for _, v := range values {
		size += len(v.Data)
	}
	data := make([]byte, 0, size)
	for i, v := range values {
		data = append(data, v.Data...)
		values[i].Data = data[len(data)-len(v.Data):]
	}
	kept := *c
	kept.Before, kept.After = values[:len(c.Before)], values[len(c.Before):]
	kept.Columns, kept.Detail = slices.Clone(c.Columns), slices.Clone(c.Detail)
	return kept, size + 3*len(values) + 2*len(c.Columns) + len(c.Detail) + 16
}

func (b *batcher) Commit(ctx context.Context, safe *schemas.Mark) error {
	for tenant := range b.open {
		_, fragment := b.fragment(tenant)
		fragment.Last = true
	}
	clear(b.open)
	if safe == nil || time.Since(b.lastWatermark) < b.spacing {
		return nil
	}
	if err := b.sendAll(ctx); err != nil {
		return err
	}
	mark := *safe
	mark.Position.Era, mark.Time = b.now.Position.Era, b.now.Time
	err := b.out.Broadcast(ctx, schemas.EntryWatermark, mark)
	b.lastWatermark = time.Now()
	return err
}

func (b *batcher) send(ctx context.Context, tenant string) error {
	h := b.held[tenant]
	delete(b.held, tenant)
	b.heldSize -= h.size
	return b.out.Publish(ctx, tenant, h.txns, h.size)
}

func (b *batcher) sendAll(ctx context.Context) error {
	for _, tenant := range slices.Sorted(maps.Keys(b.held)) {
		if err := b.send(ctx, tenant); err != nil {
			return err
		}
	}
	return nil
}
