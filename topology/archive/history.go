package archive

import (
	"context"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// Query selects a stretch of one tenant's history.
type Query struct {
	Tenant    string
	Partition int
	After     schemas.Cursor
	Cut       schemas.Cut
	// Only, if set, leaves out the objects and sections that it rejects.
	Only func(Span) bool
}

// wants reports whether a span may hold anything that q selects.
func (q *Query) wants(s Span) bool {
	return s.End.Compare(q.After) > 0 && q.Cut.Keeps(s.Start.Position, s.FirstTime) && (q.Only == nil || q.Only(s))
}

// segment is an hourly object, or else a section of a part.
type segment struct {
	Section
	object *schemas.Blob
}

// HistorySize returns about how many bytes of blocks History would visit.
func (a *Archive) HistorySize(ctx context.Context, q Query) (int64, error) {
	return despiteRolls(func() (size int64, err error) {
		_, segments, err := a.locate(ctx, q)
		for _, s := range segments {
			size += s.RawLength
		}
		return size, err
	})
}

// History calls visit, in order, with blocks that hold all that the archive has
// of q. The first may start before q.After and the last may pass q.Cut. It
// returns the state of the stream where the archive ends.
//
// An object's hash is checked after its blocks are visited. Whatever was done
// with them must be given up if History then reports damage.
func (a *Archive) History(ctx context.Context, q Query, visit func(schemas.Block) error) (stream.State, error) {
	return despiteRolls(func() (stream.State, error) {
		head, segments, err := a.locate(ctx, q)
		if err != nil {
			return stream.State{}, err
		}
		for _, s := range segments {
			visited := false
			err := a.readSegment(ctx, s, func(b schemas.Block) error {
				b.Read, visited = q.After, true
				return visit(b)
			})
			if !visited {
				err = a.unlessRolled(ctx, q.Partition, head.roll, err)
			}
			if err != nil {
				return stream.State{}, err
			}
			q.After = s.End
		}
		return head.Last.State, nil
	})
}

func (a *Archive) readSegment(ctx context.Context, s segment, visit func(schemas.Block) error) error {
	if s.object == nil {
		return a.readSection(ctx, s.Section, visit)
	}
	return a.readBlob(ctx, *s.object, func(r io.Reader) error { return readContainer(s.object.Key, r, visit) })
}

// locate walks back from the head until all that is left lies before q.After.
func (a *Archive) locate(ctx context.Context, q Query) (*Head, []segment, error) {
	head, err := a.Head(ctx, q.Partition)
	if err != nil {
		return nil, nil, err
	}
	var found []segment
	// A part that cannot be read does not matter if the cut is complete without it.
	var unread error
	reached := func(state *stream.State, high schemas.Mark) bool {
		if state.Covers(q.Cut) {
			unread = nil
		}
		return schemas.Cursor{Position: high.Position}.Compare(q.After) <= 0
	}
	done := false
	for n := head.Last.Number; n > head.roll.Through && !done; n-- {
		part, err := a.readPart(ctx, q.Partition, n)
		if fault.KindOf(err) == fault.Damage {
			unread = err
			continue
		} else if err != nil {
			return nil, nil, err
		}
		done = reached(&part.State, part.High)
		for _, s := range part.Sections {
			if s.Tenant == q.Tenant && q.wants(s.Span) {
				found = append(found, segment{Section: s})
			}
		}
	}
	if err := a.stillNewest(ctx, q.Partition, head.roll); err != nil {
		return nil, nil, err
	}
	if !done && !reached(&head.roll.State, head.roll.High) {
		objects, err := a.locateRolled(ctx, q, head.roll.Tenants[q.Tenant].Index)
		if err != nil {
			return nil, nil, err
		}
		found = append(found, objects...)
	}
	slices.Reverse(found)
	return head, found, unread
}

// locateRolled follows a tenant's indexes back from n.
func (a *Archive) locateRolled(ctx context.Context, q Query, n int64) (found []segment, err error) {
	for n > 0 {
		index, err := a.readLogIndex(ctx, q.Tenant, n)
		if err != nil {
			return nil, err
		}
		if q.wants(index.Span) {
			found = append(found, segment{Section: Section{Span: index.Span}, object: &index.Object})
		}
		if index.Start.Compare(q.After) <= 0 {
			break
		}
		n = index.Previous
	}
	return found, nil
}
