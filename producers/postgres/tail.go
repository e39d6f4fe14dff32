package postgres

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// tail is a replication stream, and the connection that writes its heartbeats.
type tail struct {
	source  *source
	beats   *pgx.Conn
	every   time.Duration
	decoder *decoder
	pulse   *pulse
	// The stream is read by one goroutine and written by another, which the driver
	// does not allow, so it is taken over from the driver.
	stream   net.Conn
	frontend *pgproto3.Frontend
	writing  sync.Mutex
	released atomic.Int64
}

func (s *source) Tail(ctx context.Context, log string, after schemas.Mark, beat time.Duration) (_ producers.Log, err error) {
	t := &tail{source: s, every: beat}
	if t.beats, err = pg.Connect(ctx, s.config); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			pg.Disconnect(t.beats)
		}
	}()
	findings, err := s.checkServer(ctx, t.beats)
	if err = errors.Join(err, refuse(findings)); err != nil {
		return nil, err
	}
	tip, in, err := s.tip(ctx, t.beats)
	if err != nil {
		return nil, err
	}
	if tip.Log != log {
		return nil, errSetupChanged
	}
	if after.Position.Offset > tip.Mark.Position.Offset {
		return nil, errRewound
	}
	t.decoder = newDecoder(s, log, in, after, tip.Mark.Position.Offset)
	t.pulse = newPulse(s, t.beats, t.decoder)
	if _, err := t.beats.Exec(ctx, "SET synchronous_commit = local"); err != nil {
		return nil, pg.Explain(err)
	}

	// The server takes a moment to free the slot of a tap that was killed.
	for deadline := time.Now().Add(5 * time.Second); ; time.Sleep(100 * time.Millisecond) {
		err := t.start(ctx, after.Position.Offset)
		if err == nil {
			return t, nil
		} else if pg.Code(err) != pg.ObjectInUse {
			return nil, err
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("another tap is reading source %s (%w); stop the other `tidemark run`", s.Name, err)
		}
	}
}

var (
	errSetupChanged = &producers.BreakError{Reason: "the event triggers or the publication were changed, so schema changes may have been missed"}
	errRewound      = &producers.BreakError{Reason: "the server was put back to an earlier state, and no longer has the log that was archived"}
)

func (t *tail) start(ctx context.Context, after int64) error {
	slot, err := t.source.slot(ctx, t.beats)
	if err != nil {
		return err
	}
	before, err := readSlot(ctx, t.beats, slot)
	if err != nil {
		return err
	}
	if !before.usable {
		return &producers.BreakError{Reason: fmt.Sprintf("replication slot %s was dropped, or has lost its log (see max_slot_wal_keep_size)", slot)}
	}
	conn, err := t.source.replicate(ctx)
	if err != nil {
		return err
	}
	// Starting where the slot stands, not at after, shows the decoder the commit
	// that was archived last, if this is still the same log. What precedes an era
	// is not asked for, as it may not even decode.
	var from pglogrepl.LSN
	if !t.decoder.seeking {
		from = pglogrepl.LSN(after)
	}
	err = pglogrepl.StartReplication(ctx, conn, slot, from, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "messages 'true'", "publication_names " + pg.Literal(pg.Ident(t.source.publication()))},
	})
	var held slotState
	if err == nil {
		held, err = readSlot(ctx, t.beats, slot)
	}
	// A slot that is ahead would skip the log in between without a word.
	if err == nil && held.confirmed > after {
		err = &producers.BreakError{Reason: fmt.Sprintf("replication slot %s is ahead of the archive: it was recreated or read by something else, or the store lost its newest parts", slot)}
	}
	var taken *pgconn.HijackedConn
	if err == nil {
		taken, err = conn.Hijack()
	}
	if err != nil {
		pg.Disconnect(conn)
		return pg.Explain(err)
	}
	t.stream, t.frontend = taken.Conn, taken.Frontend
	t.released.Store(held.confirmed)
	t.decoder.seeking = t.decoder.seeking && held.confirmed < after
	return nil
}

func (t *tail) Read(ctx context.Context, sink producers.Sink) error {
	group, ctx := errgroup.WithContext(ctx)
	// A deadline in the past ends a blocked read. If it cannot be set, the
	// connection is already closed, which ends the read too.
	defer context.AfterFunc(ctx, func() { _ = t.stream.SetReadDeadline(time.Unix(1, 0)) })()
	group.Go(func() error { return t.receive(ctx, sink) })
	// The status has its own timer, so that neither a huge transaction nor a slow
	// bus outlasts wal_sender_timeout.
	group.Go(func() error { return every(ctx, min(t.every, time.Second), t.sendStatus) })
	// A server that shuts down waits for us to confirm all it sent, which we may not
	// do. But it ends this connection first, and then we let go of the stream.
	group.Go(func() error { return every(ctx, t.every, func() error { return t.pulse.beat(ctx) }) })
	return group.Wait()
}

func every(ctx context.Context, interval time.Duration, do func() error) error {
	for tick := time.Tick(interval); ; {
		if err := do(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick:
		}
	}
}

// silence is how long the server may leave a status unread.
const silence = time.Minute

func (t *tail) receive(ctx context.Context, sink producers.Sink) error {
	for {
		message, err := t.frontend.Receive()
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return fmt.Errorf("read the replication stream: %w", err)
		}
		switch m := message.(type) {
		case *pgproto3.CopyData:
			// A keepalive needs no answer beyond the next status.
			if len(m.Data) > 0 && m.Data[0] == pglogrepl.XLogDataByteID {
				data, err := pglogrepl.ParseXLogData(m.Data[1:])
				if err == nil {
					err = t.decoder.decode(ctx, data.WALData, sink)
				}
				if err != nil {
					return err
				}
			}
		case *pgproto3.ErrorResponse:
			if m.Code == pg.UndefinedObject { // the publication, as of some change
				return errSetupChanged
			}
			return fmt.Errorf("read the replication stream: %w", pg.Explain(pgconn.ErrorResponseToPgError(m)))
		case *pgproto3.NoticeResponse, *pgproto3.ParameterStatus:
		default:
			return errors.New("the server ended the replication stream")
		}
	}
}

func (t *tail) Release(upTo schemas.Mark) {
	if offset := upTo.Position.Offset; offset > t.released.Load() {
		t.released.Store(offset)
	}
}

func (t *tail) sendStatus() error {
	status := []byte{pglogrepl.StandbyStatusUpdateByteID}
	for range 3 { // written, flushed and applied
		status = binary.BigEndian.AppendUint64(status, uint64(t.released.Load()))
	}
	const postgresEpoch = 946684800_000000
	status = append(binary.BigEndian.AppendUint64(status, uint64(time.Now().UnixMicro()-postgresEpoch)), 0)
	return t.send(&pgproto3.CopyData{Data: status})
}

func (t *tail) send(m pgproto3.FrontendMessage) error {
	t.writing.Lock()
	defer t.writing.Unlock()
	data, err := m.Encode(nil)
	if err == nil {
		err = t.stream.SetWriteDeadline(time.Now().Add(silence))
	}
	if err == nil {
		_, err = t.stream.Write(data)
	}
	if err != nil {
		return fmt.Errorf("write to the replication stream: %w", err)
	}
	return nil
}

// Close gives the server a moment to take the last release and free the slot. A
// release that does not arrive only leaves the server with more log than it needs.
func (t *tail) Close() error {
	pg.Disconnect(t.beats)
	if t.sendStatus() == nil && t.send(&pgproto3.Terminate{}) == nil && t.stream.SetReadDeadline(time.Now().Add(time.Second)) == nil {
		for discard := make([]byte, 32<<10); ; {
			if _, err := t.stream.Read(discard); err != nil {
				break
			}
		}
	}
	return t.stream.Close()
}
