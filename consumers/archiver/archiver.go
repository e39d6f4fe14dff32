// Package archiver moves a source's entries from the bus into the store: a part
// per partition every few seconds, rolled into hourly objects per tenant.
package archiver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// Archiver is one member of a source's consumer group.
type Archiver struct {
	Archive    *archive.Archive
	Identity   stream.Identity
	Bus        bus.Bus
	Topic      bus.Topic
	FlushEvery time.Duration
	// RollSize is how many bytes of parts are rolled before their hour is over.
	RollSize int64
	// SealOnStop seals the last part, for a process that is not meant to run on
	// to the end of the hour. The caller rolls it.
	SealOnStop bool
	Log        *slog.Logger
}

// stopGrace is how long the last flush may take once the archiver is told to stop.
const stopGrace = 10 * time.Second

// Run archives the partitions given to this member until ctx ends or something
// fails. Running it again carries on from the last part in the store.
func (a *Archiver) Run(ctx context.Context) error {
	group := fmt.Sprintf("%s.archiver.%x", a.Topic.Name, a.Identity.ID)
	return a.Bus.Share(ctx, a.Topic, group, func(claimCtx context.Context, claim bus.Claim) error {
		for {
			err := a.runPartition(claimCtx, claim, func() bool { return ctx.Err() != nil })
			if !errors.Is(err, errFenced) {
				return err
			}
			a.Log.Warn("another archiver wrote this partition; reading on from its last part", "partition", claim.Partition())
			if claimCtx.Err() != nil {
				return claimCtx.Err()
			}
		}
	})
}

// runPartition ends with ctx. Unless the process is stopping, the partition is then
// moving to another member, which needs no last part from this one.
func (a *Archiver) runPartition(ctx context.Context, claim bus.Claim, stopping func() bool) error {
	w, err := newWriter(ctx, a, claim)
	if err != nil {
		return err
	}
	consumer, err := a.Bus.Consume(ctx, a.Topic, claim.Partition(), w.reader.State().Bus.Offset)
	if err != nil {
		return err
	}
	defer consumer.Close()

	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error { return w.consume(groupCtx, consumer) })
	group.Go(func() error { return w.rollSealed(groupCtx) })
	err = group.Wait()
	if !stopping() || w.spoiled {
		return err
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopGrace)
	defer cancel()
	if stopErr := w.write(last, a.SealOnStop && w.last.Unsealed+int64(w.next.Size()) > 0, true); stopErr != nil {
		a.Log.Warn("the last flush failed; the next run reads those entries again", "partition", claim.Partition(), "error", stopErr)
	}
	return err
}
