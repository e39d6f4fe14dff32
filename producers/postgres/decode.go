package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/jackc/pglogrepl"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
)

// atCommit is the Resume of a mark that is the end of a commit record. The start
// of an era is not.
const atCommit = "commit"

// decoder turns pgoutput's messages into a sink's calls.
//
// A transaction's offset is one past the start of its commit record, which is
// known from its first message on. "Up to an LSN" then means what it does to
// PostgreSQL: every commit record that starts before it.
type decoder struct {
	log, salt, secret string
	// after is where the sink's log starts. While seeking, the commit that ends
	// there is yet to be seen again.
	after   int64
	seeking bool
	// vouched is how far the log's name is known to have stayed the same.
	vouched int64

	router    *router
	relations map[uint32]*relation
	// described has the tables of the last description, whose rows may follow it.
	described map[int64]*relation
	// verdicts is nil where triggers watch the schema. Elsewhere it says, for each of
	// this run's heartbeats, whether the schema was found unchanged after it.
	verdicts chan verdict
	run      string
	skipping bool
	beat     *beatNote
	change   schemas.Change
}

func newDecoder(s *source, log string, in installed, after schemas.Mark, tip int64) *decoder {
	d := &decoder{
		log: log, salt: in.salt, secret: in.secret, after: after.Position.Offset, seeking: after.Resume == atCommit,
		router: s.newRouter(), relations: map[uint32]*relation{}, run: rand.Text(),
	}
	if in.triggers {
		d.vouched = tip
	} else {
		d.verdicts = make(chan verdict, maxVerdicts)
	}
	return d
}

// unreadable is a break, since reading that place again would only fail again, and
// hold up every tenant for good.
func unreadable(format string, args ...any) error {
	return &producers.BreakError{Reason: "the server sent what this version cannot read: " + fmt.Sprintf(format, args...)}
}

func (d *decoder) decode(ctx context.Context, data []byte, sink producers.Sink) error {
	if len(data) == 0 {
		return errors.New("the server sent an empty replication message")
	}
	// The library wants more bytes than a row with no columns has, and ignores extra ones.
	if len(data) < 16 {
		data = append(data[:len(data):len(data)], make([]byte, 16)...)
	}
	message, err := pglogrepl.Parse(data)
	if err != nil {
		return unreadable("a message of type %q", data[0])
	}
	switch m := message.(type) {
	case *pglogrepl.BeginMessage:
		offset := int64(m.FinalLSN) + 1
		if d.skipping, d.beat = offset <= d.after, nil; d.skipping {
			return nil
		} else if d.seeking {
			return errRewound
		}
		return sink.Begin(ctx, offset, schemas.TimeOf(m.CommitTime))
	case *pglogrepl.CommitMessage:
		return d.commit(ctx, int64(m.TransactionEndLSN), sink)
	case *pglogrepl.RelationMessage:
		r := &relation{schema: m.Namespace, tenantAt: -1}
		for _, c := range m.Columns {
			r.layout = r.layout.With(c.Name, c.DataType, c.TypeModifier)
			d.router.addColumn(r, c.Name, c.Flags&1 != 0)
		}
		d.relations[m.RelationID] = r
		return nil
	case *pglogrepl.TypeMessage, *pglogrepl.OriginMessage:
		return nil
	}
	if d.skipping {
		return nil
	}
	switch m := message.(type) {
	case *pglogrepl.InsertMessage:
		return d.row(ctx, sink, schemas.OpInsert, m.RelationID, 0, nil, m.Tuple)
	case *pglogrepl.UpdateMessage:
		return d.row(ctx, sink, schemas.OpUpdate, m.RelationID, m.OldTupleType, m.OldTuple, m.NewTuple)
	case *pglogrepl.DeleteMessage:
		return d.row(ctx, sink, schemas.OpDelete, m.RelationID, m.OldTupleType, m.OldTuple, nil)
	case *pglogrepl.TruncateMessage:
		for _, id := range m.RelationIDs {
			if err := d.row(ctx, sink, schemas.OpTruncate, id, 0, nil, nil); err != nil {
				return err
			}
		}
		return nil
	case *pglogrepl.LogicalDecodingMessage:
		return d.note(ctx, m, sink)
	default:
		return unreadable("a message of unknown type %q", data[0])
	}
}

func (d *decoder) commit(ctx context.Context, end int64, sink producers.Sink) error {
	if d.skipping {
		d.seeking = d.seeking && end != d.after
		return nil
	}
	safe, err := d.vouches(ctx, end)
	if err != nil {
		return err
	}
	if safe {
		return sink.Commit(ctx, &schemas.Mark{Position: schemas.Position{Offset: end}, Resume: atCommit})
	}
	return sink.Commit(ctx, nil)
}

func (d *decoder) row(ctx context.Context, sink producers.Sink, op schemas.Op, id uint32, oldKind uint8, old, now *pglogrepl.TupleData) (err error) {
	r := d.relations[id]
	if r == nil {
		return unreadable("a change of table %d, which it has not described", id)
	}
	c := &d.change
	c.Op, c.Table, c.Layout = op, int64(id), int32(r.layout)
	if c.Before, err = r.values(c.Before[:0], old); err != nil {
		return err
	}
	if c.After, err = r.values(c.After[:0], now); err != nil {
		return err
	}
	if oldKind == pglogrepl.UpdateMessageTupleTypeKey {
		// The other columns arrive as nulls, which they need not have been.
		for i := range c.Before {
			if !r.identity[i] {
				c.Before[i] = schemas.Value{Kind: schemas.Unchanged}
			}
		}
	}
	return d.router.route(ctx, sink, r, c)
}

func (r *relation) values(into []schemas.Value, tuple *pglogrepl.TupleData) ([]schemas.Value, error) {
	if tuple == nil {
		return into, nil
	}
	if len(tuple.Columns) != len(r.identity) {
		return nil, unreadable("%d values for a table of %d columns", len(tuple.Columns), len(r.identity))
	}
	for _, c := range tuple.Columns {
		switch c.DataType {
		case pglogrepl.TupleDataTypeText:
			into = append(into, schemas.Value{Data: c.Data})
		case pglogrepl.TupleDataTypeNull:
			into = append(into, schemas.Value{Kind: schemas.Null})
		case pglogrepl.TupleDataTypeToast:
			into = append(into, schemas.Value{Kind: schemas.Unchanged})
		default:
			return nil, unreadable("a value of unknown kind %q", c.DataType)
		}
	}
	return into, nil
}
