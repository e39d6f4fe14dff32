package stream

import (
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

// HoleError means that an entry does not follow what was read before. The
// reader stays usable: it passes nothing on until the missing entries are sent
// again, in a later epoch.
type HoleError struct{ Epoch, Seq int64 }

func (e *HoleError) Error() string {
	return fmt.Sprintf("the bus lost or damaged an entry at or before number %d of epoch %d", e.Seq, e.Epoch)
}

// Reader checks one partition. Of each tenant it passes on every change exactly
// once, in order. One goroutine uses it.
type Reader struct {
	// Only, if set, saves decoding the entries of other tenants, bar the shared one.
	Only string

	stream int64
	state  State
	// A sliced entry enters the state only when it is whole.
	sliced     []byte
	slicedUpTo *schemas.EntryHeader
}

// NewReader carries on from state, on the given incarnation of the topic. Its
// State says at which offset.
func NewReader(id Identity, topic bus.Topic, state State) *Reader {
	r := &Reader{stream: id.ID, state: state.Clone()}
	if state.Bus.TopicID != topic.ID {
		r.state.Bus.TopicID, r.state.Bus.Offset = topic.ID, 0
	}
	if r.state.Ahead == nil {
		r.state.Ahead = map[string]schemas.Cursor{}
	}
	return r
}

// State returns the reader's own state, which changes with the next Read.
func (r *Reader) State() *State { return &r.state }

// Read takes the partition's next message, and returns the transactions in it
// that are new, which point into the message. Its only error is a *HoleError.
func (r *Reader) Read(m bus.Message) (tenant string, txns []schemas.Transaction, err error) {
	defer func() {
		if r.slicedUpTo == nil {
			r.state.Bus.Offset = m.Offset + 1
		}
	}()
	// A message that is no entry is someone else's, or else it leaves a hole that
	// the next entry shows.
	h, unreadable := schemas.DecodeEntryHeader(m.Value)
	if unreadable != nil || !r.isNew(h) {
		return "", nil, nil
	}
	if !r.isNext(h) {
		r.sliced, r.slicedUpTo = nil, nil
		if !r.canJoin(h) {
			return "", nil, &HoleError{h.Epoch, h.Seq}
		}
	}

	wanted := r.Only == "" || r.Only == h.Tenant || IsShared(h.Tenant)
	switch h.Kind {
	case schemas.EntryData:
		if wanted {
			txns, err = r.unseen(h, m.Value)
		}
	case schemas.EntrySlice, schemas.EntryLastSlice:
		if wanted {
			txns, err = r.addSlice(h, m.Value)
		}
	default:
		r.state.advance(h.Mark)
	}
	if err == nil && h.Kind == schemas.EntrySlice {
		r.slicedUpTo = &h
		return "", nil, nil
	}
	r.sliced, r.slicedUpTo = nil, nil
	if err != nil {
		return "", nil, &HoleError{h.Epoch, h.Seq}
	}
	r.state.Bus.Epoch, r.state.Bus.Seq = h.Epoch, h.Seq
	return h.Tenant, txns, nil
}

// Accepts reports whether Read would go on with an entry, and not drop it or
// report a hole before it.
func (r *Reader) Accepts(h schemas.EntryHeader) bool {
	return r.isNew(h) && (r.isNext(h) || r.canJoin(h))
}

func (r *Reader) isNew(h schemas.EntryHeader) bool {
	epoch := r.state.Bus.Epoch
	return h.Stream == r.stream && (h.Epoch > epoch || h.Epoch == epoch && h.Seq > r.seq())
}

func (r *Reader) isNext(h schemas.EntryHeader) bool {
	return h.Epoch == r.state.Bus.Epoch && h.Seq == r.seq()+1
}

func (r *Reader) seq() int64 {
	if r.slicedUpTo != nil {
		return r.slicedUpTo.Seq
	}
	return r.state.Bus.Seq
}

// canJoin reports whether nothing unread can lie before h.
func (r *Reader) canJoin(h schemas.EntryHeader) bool {
	read := r.state.Watermark.Position
	switch h.Kind {
	case schemas.EntryStart:
		return h.Mark.Position.Era > read.Era || !h.Mark.Position.After(read)
	case schemas.EntryResume, schemas.EntryWatermark:
		return !h.Mark.Position.After(read)
	default:
		return false
	}
}

func (r *Reader) addSlice(h schemas.EntryHeader, message []byte) ([]schemas.Transaction, error) {
	e, err := schemas.DecodeEntry(message)
	if err != nil {
		return nil, err
	}
	r.sliced = append(r.sliced, e.Slice...)
	if h.Kind == schemas.EntrySlice {
		return nil, nil
	}
	return r.unseen(h, r.sliced)
}

func (r *Reader) unseen(h schemas.EntryHeader, message []byte) ([]schemas.Transaction, error) {
	e, err := schemas.DecodeEntry(message)
	if err != nil {
		return nil, err
	}
	read, ok := r.state.Ahead[h.Tenant]
	if !ok {
		read = schemas.Cursor{Position: r.state.Watermark.Position}
	}
	txns := e.Transactions[:0]
	for _, t := range e.Transactions {
		if !t.Trim(read) {
			continue
		}
		if !read.Leads(t.Start()) {
			return nil, fmt.Errorf("a fragment is missing at %s", t.Position)
		}
		txns, read = append(txns, t), t.End()
	}
	if len(txns) > 0 {
		r.state.Ahead[h.Tenant] = read
	}
	return txns, nil
}
