package tap

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// source has a log that sends one watermark, and then waits to be failed.
type source struct {
	producers.Source // What is not defined here is not used.
	tip              int64
	released         schemas.Mark
	fail             chan error
}

type sourceLog struct{ *source }

func (s *source) Rejoin(context.Context) error { return nil }

func (s *source) Tip(context.Context) (producers.Tip, error) {
	return producers.Tip{Log: "log", Mark: schemas.Mark{Position: schemas.Position{Offset: s.tip}}}, nil
}

func (s *source) Tail(context.Context, string, schemas.Mark, time.Duration) (producers.Log, error) {
	return sourceLog{s}, nil
}

func (l sourceLog) Release(upTo schemas.Mark) { l.released = upTo }
func (sourceLog) Close() error                { return nil }

func (l sourceLog) Read(ctx context.Context, sink producers.Sink) error {
	if err := sink.Commit(ctx, &schemas.Mark{Position: schemas.Position{Offset: 0x99}}); err != nil {
		return err
	}
	select {
	case err := <-l.fail:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func TestTapGoesByTheArchiveAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		s, b, a := &source{tip: 0x10, fail: make(chan error)}, coretest.NewBus(1, 1000), archive.New(&coretest.Memory{}, "s")
		tap := Tap{Source: s, Archive: a, Identity: stream.Identity{Partitions: 1}, Bus: b, Topic: b.Topic, Beat: time.Second, Log: slog.New(slog.DiscardHandler)}
		done := make(chan error, 1)
		go func() { done <- tap.Run(ctx) }()

		var epoch int64
		wantOpening := func(kind schemas.EntryKind, at, released string) {
			t.Helper()
			time.Sleep(2500 * time.Millisecond)
			synctest.Wait()
			h, err := schemas.DecodeEntryHeader(b.Messages[0][len(b.Messages[0])-2])
			must(t, err)
			got, want := []any{h.Kind, h.Mark.Position.String(), s.released.Position.String()}, []any{kind, at, released}
			if !slices.Equal(got, want) || h.Epoch <= epoch {
				t.Fatalf("opening and release are %v in epoch %d; want %v after %d", got, h.Epoch, want, epoch)
			}
			epoch = h.Epoch
		}
		wantOpening(schemas.EntryStart, "1:0/10", "0:0/0")

		archived := stream.State{Watermark: schemas.Mark{Position: schemas.Position{Era: 1, Offset: 0x20}}}
		must(t, a.WritePart(ctx, 0, &archive.Part{Number: 1, State: archived}, &archive.PartBuilder{}))
		must(t, a.ReportHole(ctx, epoch))
		wantOpening(schemas.EntryResume, "1:0/20", "1:0/20")

		s.tip, s.released = 0x50, schemas.Mark{}
		s.fail <- &producers.BreakError{Reason: "lost"}
		wantOpening(schemas.EntryStart, "2:0/50", "0:0/0")

		if cancel(); !errors.Is(<-done, context.Canceled) {
			t.Error("the tap did not end with its context")
		}
	})
}
