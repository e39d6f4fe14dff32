package applier

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Should anything wait for good, synctest fails the test as a deadlock.
func TestFullReorderTakesTheBatchItWaitsFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := NewReorder(30)
		sizes := []int{10, 10, 10, 1000, 10}
		puts := make(chan func(*schemas.Batch), len(sizes))
		go func() {
			defer r.Close()
			for _, size := range sizes {
				put, err := r.Reserve(t.Context(), size)
				if err != nil {
					t.Error(err)
					return
				}
				puts <- put
			}
		}()

		number := 0
		for _, admitted := range []int{3, 1, 1} {
			if synctest.Wait(); len(puts) != admitted {
				t.Fatalf("%d batches were admitted, want %d", len(puts), admitted)
			}
			var waiting []func(*schemas.Batch)
			for range admitted {
				waiting = append(waiting, <-puts)
			}
			for i := admitted - 1; i >= 0; i-- {
				waiting[i](&schemas.Batch{Whole: number + i})
			}
			for range admitted {
				if batch, _, err := r.next(t.Context()); err != nil || batch.Whole != number {
					t.Fatalf("got %v, %v; want batch %d", batch, err, number)
				}
				number++
			}
		}
		if batch, _, err := r.next(t.Context()); batch != nil || err != nil {
			t.Errorf("at the end got %v, %v", batch, err)
		}
	})
}

func TestCancellingAReorderIsNotItsEnd(t *testing.T) {
	r := NewReorder(1)
	ctx, cancel := context.WithCancel(t.Context())
	if _, err := r.Reserve(ctx, 1); err != nil {
		t.Fatal(err)
	}
	cancel()
	if _, err := r.Reserve(ctx, 1); !errors.Is(err, context.Canceled) {
		t.Errorf("Reserve gave %v", err)
	}
	if _, _, err := r.next(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("next gave %v", err)
	}
}
