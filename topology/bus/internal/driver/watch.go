package driver

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/bus"
)

const (
	watchEvery   = 2 * time.Second
	checkTimeout = 5 * time.Second
)

// Watch is the lifetime of a producer, consumer or group member. Clients retry
// forever by themselves; a Watch is what tells them that it is useless.
type Watch struct {
	ctx   context.Context
	end   context.CancelCauseFunc
	check func(context.Context) error
}

// NewWatch calls check every few seconds. The watch ends with parent, on an
// error that retrying cannot cure, or when checks have failed for Patience.
func NewWatch(parent context.Context, check func(context.Context) error) *Watch {
	w := &Watch{check: check}
	w.ctx, w.end = context.WithCancelCause(parent)
	go w.run()
	return w
}

// Context ends when the watch does.
func (w *Watch) Context() context.Context { return w.ctx }

// Err returns why the watch ended, or nil.
func (w *Watch) Err() error { return context.Cause(w.ctx) }

// Stop ends the watch. Only the first reason counts.
func (w *Watch) Stop(reason error) { w.end(reason) }

// End is Stop followed by Err.
func (w *Watch) End(reason error) error {
	w.end(reason)
	return w.Err()
}

// Fail is Stop for a client's error. A deleted topic shows as many different
// errors, so it checks for that first.
func (w *Watch) Fail(err error) {
	if checked := w.checkOnce(); errors.Is(checked, bus.ErrTopicChanged) {
		err = checked
	}
	w.end(err)
}

// Final reports whether retrying cannot cure err.
func Final(err error) bool {
	return errors.Is(err, bus.ErrTopicChanged) || errors.Is(err, ErrRewound) || fault.KindOf(err) != fault.Transient
}

// Sleep waits for d, or returns why ctx ended.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

func (w *Watch) run() {
	var failingSince time.Time
	for Sleep(w.ctx, watchEvery) == nil {
		began := time.Now()
		switch err := w.checkOnce(); {
		case err == nil:
			failingSince = time.Time{}
		case Final(err):
			w.end(err)
		case failingSince.IsZero():
			failingSince = began
		case time.Since(failingSince) >= Patience:
			w.end(fmt.Errorf("the bus has not answered for %v: %w", Patience, err))
		}
	}
}

func (w *Watch) checkOnce() error {
	ctx, cancel := context.WithTimeout(w.ctx, checkTimeout)
	defer cancel()
	return w.check(ctx)
}
