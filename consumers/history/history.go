// Package history reads one tenant's log: from the archive, and on from the bus
// where the archive ends.
package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// Route says where history is read from.
type Route string

// The routes.
const (
	Anywhere  Route = ""      // the archive, then the bus
	FromStore Route = "store" // the archive alone
	FromBus   Route = "bus"   // the topic alone
)

// Reader reads one tenant.
type Reader struct {
	Archive  *archive.Archive
	Identity stream.Identity
	Tenant   string
	Route    Route
	// Connect is called only when the bus is needed. The Reader closes nothing.
	Connect func(context.Context) (bus.Bus, bus.Topic, error)

	only func(archive.Span) bool
}

// Start is a point from which to read on: a position, and a place on the bus
// before all that follows it.
type Start struct {
	Position schemas.Position
	Bus      schemas.BusPlace
}

// State is the state of a stream read up to s.
func (s Start) State() stream.State {
	return stream.State{Bus: s.Bus, Watermark: schemas.Mark{Position: s.Position}}
}

func (r *Reader) query(from Start, cut schemas.Cut) archive.Query {
	return archive.Query{Tenant: r.Tenant, Partition: r.Identity.Partition(r.Tenant), After: schemas.Cursor{Position: from.Position}, Cut: cut, Only: r.only}
}

// Size estimates the bytes that Read will visit, counting none for the bus.
func (r *Reader) Size(ctx context.Context, from Start, cut schemas.Cut) (int64, error) {
	if r.Route == FromBus || !cut.Position.After(from.Position) {
		return 0, nil
	}
	return r.Archive.HistorySize(ctx, r.query(from, cut))
}

// Read calls visit, in order, with blocks that hold every transaction after from
// that the cut keeps, or it fails. Blocks may hold later ones too. What was
// visited must be given up if the error is fault.Damage.
func (r *Reader) Read(ctx context.Context, from Start, cut schemas.Cut, visit func(schemas.Block) error) error {
	if !cut.Position.After(from.Position) {
		return nil
	}
	q, state := r.query(from, cut), from.State()
	if r.Route != FromBus {
		var err error
		if state, err = r.Archive.History(ctx, q, visit); err != nil || state.Covers(cut) {
			return err
		}
		state.SkipTo(from.Position)
	}
	if r.Route == FromStore {
		return fmt.Errorf("the store's history of tenant %q ends at %s, short of the moment asked for", r.Tenant, state.Watermark.Position)
	}
	state, err := r.follow(ctx, state, cut, func(tenant string, txns []schemas.Transaction, after schemas.BusPlace) error {
		if tenant != r.Tenant {
			return nil
		}
		block := schemas.Block{Read: q.After, Bus: &after}
		for i := range txns {
			block.Append(&txns[i])
		}
		return visit(block)
	})
	if err == nil && !state.Covers(cut) {
		err = fmt.Errorf("the bus no longer holds tenant %q's history after %s; try again once `tidemark run` has archived it", r.Tenant, state.Watermark.Position)
	}
	return err
}

// Scout reads the bus on from state, to its end or until it covers cut. It
// returns the state reached, and the tenant's gaps on the way.
func (r *Reader) Scout(ctx context.Context, state stream.State, cut schemas.Cut) (stream.State, []archive.Gap, error) {
	var gaps []archive.Gap
	state, err := r.follow(ctx, state, cut, func(_ string, txns []schemas.Transaction, _ schemas.BusPlace) error {
		for i := range txns {
			if gap, ok := archive.GapIn(r.Tenant, &txns[i]); ok {
				gaps = append(gaps, gap)
			}
		}
		return nil
	})
	return state, gaps, err
}

// patience is how long a partition may withhold messages that it says it has.
const patience = 30 * time.Second

func (r *Reader) follow(ctx context.Context, state stream.State, cut schemas.Cut, visit func(string, []schemas.Transaction, schemas.BusPlace) error) (stream.State, error) {
	b, topic, err := r.Connect(ctx)
	if err != nil {
		return state, err
	}
	partition := r.Identity.Partition(r.Tenant)
	reader := stream.NewReader(r.Identity, topic, state)
	reader.Only = r.Tenant
	end, err := b.End(ctx, topic, partition)
	if err != nil {
		return state, err
	}
	consumer, err := b.Consume(ctx, topic, partition, reader.State().Bus.Offset)
	if err != nil {
		return state, err
	}
	defer consumer.Close()

	for heard := time.Now(); consumer.Offset() < end && !reader.State().Covers(cut); {
		messages, err := consumer.Fetch(ctx, time.Second)
		if err != nil {
			return state, err
		}
		for _, m := range messages {
			// After a hole the reader passes nothing on until a later epoch fills
			// it. If none does, the state falls short of the cut, and says so.
			if tenant, txns, hole := reader.Read(m); hole == nil && len(txns) > 0 {
				if err := visit(tenant, txns, reader.State().Bus); err != nil {
					return state, err
				}
			}
		}
		if len(messages) > 0 {
			heard = time.Now()
		} else if time.Since(heard) > patience {
			return state, errors.New("the bus stopped delivering messages")
		}
	}
	return *reader.State(), nil
}
