package dag

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const (
	maxBackoff = 30 * time.Second
	jitter     = 0.25 // a delay varies by this share, either way
)

type finalError struct{ err error }

func (f *finalError) Error() string { return f.err.Error() }
func (f *finalError) Unwrap() error { return f.err }

// Final marks an error that a retry of the task cannot mend, though a new run
// of the whole job might. Its text and kind stay as they are. Final(nil) is nil.
func Final(err error) error {
	if err == nil {
		return nil
	}
	return &finalError{err}
}

func mendable(err error) bool {
	var final *finalError
	return !errors.As(err, &final) && fault.KindOf(err) == fault.Transient
}

// retry calls do until it succeeds or fails for good. Errors start with step.
func retry(ctx context.Context, opts Options, step string, do func(context.Context) error) error {
	delays := backoff.ExponentialBackOff{
		InitialInterval:     opts.Backoff,
		RandomizationFactor: jitter,
		Multiplier:          2,
		MaxInterval:         max(maxBackoff, opts.Backoff),
	}
	for attempt := 1; ; attempt++ {
		err := do(ctx)
		switch {
		case err == nil:
			return nil
		case !mendable(err):
			return fmt.Errorf("%s: %w", step, err)
		case ctx.Err() != nil:
			return interrupted(ctx, step, err)
		case attempt == opts.Attempts:
			return fmt.Errorf("%s, attempt %d of %d: %w", step, attempt, opts.Attempts, err)
		}
		delay := delays.NextBackOff()
		opts.Log.Warn(step+" failed; trying again", "attempt", attempt, "wait", delay, "error", err)
		select {
		case <-time.After(delay):
		case <-ctx.Done():
			return interrupted(ctx, step, err)
		}
	}
}

// interrupted reports why ctx ended, and keeps the step's last error in view:
// drivers often report a cancellation as a broken connection.
func interrupted(ctx context.Context, step string, last error) error {
	cause := context.Cause(ctx)
	if errors.Is(last, cause) {
		return fmt.Errorf("%s: %w", step, last)
	}
	return fmt.Errorf("%s: %w (last error: %w)", step, cause, last)
}
