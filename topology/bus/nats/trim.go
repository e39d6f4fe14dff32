package nats

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

// The sizes that keep an embedded topic from filling the disk.
const (
	// Above trimAbove bytes, what every group has committed may go.
	trimAbove = 1 << 30
	// At this multiple, what any group has committed may go, so that a stuck
	// group does not stop the others.
	overtakeFactor = 4
	// At this multiple, producers wait.
	refuseFactor = 8
)

// trim drops a large topic's oldest committed packs. It takes a quarter at a
// time, so that recent history stays for restores to read.
func (e *embedded) trim(ctx context.Context, topic bus.Topic) error {
	e.trimming.Lock()
	defer e.trimming.Unlock()
	for {
		stream, err := e.current(ctx, topic)
		if err != nil {
			return err
		}
		state := stream.CachedInfo().State
		if state.Bytes <= e.trimAbove {
			return nil
		}
		floors, err := e.floors(ctx, topic, stream)
		if err != nil || len(floors) == 0 {
			return err
		}
		keep := slices.Min(floors)
		if state.Bytes > e.trimAbove*overtakeFactor {
			keep = slices.Max(floors)
		}
		if keep = min(keep, state.FirstSeq+state.Msgs/4+1); keep <= state.FirstSeq {
			return nil
		}
		if err := stream.Purge(ctx, jetstream.WithPurgeSequence(keep)); err != nil {
			return e.explain("trim topic "+topic.Name, err)
		}
	}
}

// floors returns, for each active group, the oldest pack that it still needs.
// A partition that is read to its end needs none, however old its commit.
func (e *embedded) floors(ctx context.Context, topic bus.Topic, stream jetstream.Stream) ([]uint64, error) {
	var floors []uint64
	for _, committed := range e.commits(topic) {
		floor := stream.CachedInfo().State.LastSeq + 1
		for partition, offset := range committed {
			needed, err := firstNeeded(ctx, stream, subject(topic, partition, "*"), offset)
			if err != nil {
				return nil, e.explain("trim topic "+topic.Name, err)
			}
			floor = min(floor, needed)
		}
		floors = append(floors, floor)
	}
	return floors, nil
}

// firstNeeded returns the first pack under filter with a message at or above
// offset, or the highest sequence possible if there is none.
func firstNeeded(ctx context.Context, stream jetstream.Stream, filter string, offset int64) (uint64, error) {
	for from := sequenceOf(offset); ; {
		next, err := stream.GetMsg(ctx, from, jetstream.WithGetMsgSubject(filter))
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return math.MaxUint64, nil
		}
		if err != nil {
			return 0, err
		}
		// Nobody needs a malformed pack: consumers drop it, with a warning.
		if messages, err := unpack(next.Sequence, next.Data); err == nil && offsetOf(next.Sequence)+int64(len(messages)) > offset {
			return next.Sequence, nil
		}
		from = next.Sequence + 1
	}
}

// commits copies the committed offsets of the topic's active groups.
func (e *embedded) commits(topic bus.Topic) [][]int64 {
	e.mu.Lock()
	defer e.mu.Unlock()
	var commits [][]int64
	for id, g := range e.groups {
		if id.topicID == topic.ID {
			commits = append(commits, slices.Clone(g.committed))
		}
	}
	return commits
}
