package archive

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// ErrEmpty means that the store holds nothing of the source yet.
var ErrEmpty = errors.New("the store holds nothing of this source yet")

func (a *Archive) identityKey() string { return a.sourceDir() + "stream.json" }

// Identity reads the source's stream identity, or fails with ErrEmpty.
func (a *Archive) Identity(ctx context.Context) (id stream.Identity, err error) {
	// Listed first, as the identity is written before all else.
	rest, err := a.store.List(ctx, a.sourceDir()+"eras/")
	if err != nil {
		return id, err
	}
	err = GetDocument(ctx, a.store, a.identityKey(), &id)
	if errors.Is(err, store.ErrNotFound) && len(rest) == 0 {
		return id, ErrEmpty
	}
	return id, err
}

// EnsureIdentity returns the source's stream identity, creating it the first
// time. The number of partitions never changes after that.
func (a *Archive) EnsureIdentity(ctx context.Context, engine string, partitions int) (stream.Identity, error) {
	id, err := a.Identity(ctx)
	if errors.Is(err, ErrEmpty) {
		if err := a.checkDivision(ctx); err != nil {
			return id, err
		}
		// 53 bits, which every JSON reader keeps exactly.
		fresh := stream.Identity{ID: rand.Int64N(1 << 53), Engine: engine, Partitions: partitions, Shard: int32(a.shard)}
		if err := IgnoreExists(PutDocument(ctx, a.store, a.identityKey(), fresh)); err != nil {
			return id, err
		}
		id, err = a.Identity(ctx)
	}
	if err == nil && id.Engine != engine {
		err = fault.New(fault.Usage, "the store holds source %s as %s, not %s; give the new source another name", a.source, id.Engine, engine)
	}
	return id, err
}

// Era is an unbroken stretch of a source's log. No window spans two.
type Era struct {
	Start schemas.Mark `json:"start"`
	// Log is the engine's name for the log and for the way it is captured.
	Log string `json:"log"`
	// Reason says why the era before could not go on.
	Reason string `json:"reason,omitempty"`
}

// Number is the era's number, from 1. The zero Era has number 0.
func (e Era) Number() int32 { return e.Start.Position.Era }

// Era reads one era.
func (a *Archive) Era(ctx context.Context, n int32) (era Era, err error) {
	key := a.eras().key(int64(n))
	if err = GetDocument(ctx, a.store, key, &era); err == nil && era.Number() != n {
		err = misplaced(key)
	}
	return era, err
}

// CurrentEra returns the newest era, or the zero Era.
func (a *Archive) CurrentEra(ctx context.Context) (Era, error) {
	n, err := a.eras().last(ctx, a.store)
	if err != nil || n == 0 {
		return Era{}, err
	}
	return a.Era(ctx, int32(n))
}

// BeginEra records an era and returns the one that stands under its number,
// which is another process's if that came first.
func (a *Archive) BeginEra(ctx context.Context, era Era) (Era, error) {
	if err := IgnoreExists(PutDocument(ctx, a.store, a.eras().key(int64(era.Number())), era)); err != nil {
		return Era{}, err
	}
	return a.Era(ctx, era.Number())
}

// ClaimEpoch returns an epoch higher than any before it. The clock is its floor:
// a store that has lost its newest claim would otherwise hand that number out
// again, and readers would drop the new entries as repeats.
func (a *Archive) ClaimEpoch(ctx context.Context, resume schemas.Mark) (int64, error) {
	epoch, err := a.claim(ctx, a.epochs(), time.Now().UnixMilli(), struct {
		Resume schemas.Mark `json:"resume"`
	}{resume})
	if err != nil {
		return 0, err
	}
	return epoch, errors.Join(a.epochs().deleteBelow(ctx, a.store, epoch), a.holes().deleteBelow(ctx, a.store, epoch))
}

// claim creates the next object of a series, numbered floor or higher, and returns
// its number. Old claims are deleted, so creating one does not show that its
// number is new: it must also be the highest afterwards.
func (a *Archive) claim(ctx context.Context, s series, floor int64, document any) (int64, error) {
	for created := int64(-1); ; {
		last, err := s.last(ctx, a.store)
		if err != nil || last == created {
			return last, err
		}
		next := max(last+1, floor)
		if err := PutDocument(ctx, a.store, s.key(next), document); err == nil {
			created = next
		} else if !errors.Is(err, store.ErrExists) {
			return 0, err
		}
	}
}

// ReportHole asks the tap to give up an epoch that the bus has lost part of.
func (a *Archive) ReportHole(ctx context.Context, epoch int64) error {
	return IgnoreExists(PutDocument(ctx, a.store, a.holes().key(epoch), struct{}{}))
}

// EpochOver reports whether readers will take no more of an epoch, because it
// has a hole or because a later one was claimed.
func (a *Archive) EpochOver(ctx context.Context, epoch int64) (bool, error) {
	newest, err := a.epochs().last(ctx, a.store)
	if err != nil {
		return false, err
	}
	hole, err := a.holes().last(ctx, a.store)
	return newest > epoch || hole >= epoch, err
}

// Checkpoint returns the lowest archived watermark over all partitions. It is
// zero until each has one.
func (a *Archive) Checkpoint(ctx context.Context, id stream.Identity) (lowest schemas.Mark, err error) {
	for partition := range id.Partitions {
		head, err := a.LastPart(ctx, partition)
		if err != nil {
			return lowest, err
		}
		if w := head.State.Watermark; partition == 0 || lowest.Position.After(w.Position) {
			lowest = w
		}
	}
	return lowest, nil
}
