package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strconv"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/topology/store"
)

const (
	racers = 4
	rounds = 25
)

func roundKey(round int) string { return fmt.Sprintf("race/%d/object", round) }

func payload(racer int) []byte { return bytes.Repeat([]byte(strconv.Itoa(racer)), 200_000) }

// race tries to create every round's object, and returns the rounds it won.
func race(ctx context.Context, s store.Store, racer int) ([]int, error) {
	var won []int
	for round := range rounds {
		err := store.Put(ctx, s, roundKey(round), payload(racer))
		if err == nil {
			won = append(won, round)
		} else if !errors.Is(err, store.ErrExists) {
			return nil, err
		}
	}
	return won, nil
}

// wantOneWinner checks that each round has one winner, whose bytes were kept.
func wantOneWinner(t *testing.T, s store.Store, wins [racers][]int) {
	t.Helper()
	var winners [rounds][]int
	for racer, won := range wins {
		for _, round := range won {
			winners[round] = append(winners[round], racer)
		}
	}
	for round, who := range winners {
		if len(who) != 1 {
			t.Fatalf("round %d was won by %v", round, who)
		}
		wantObject(t, s, roundKey(round), payload(who[0]))
	}
}

func racingCreators(t *testing.T, s store.Store) {
	var wins [racers][]int
	var group errgroup.Group
	for racer := range racers {
		group.Go(func() (err error) {
			wins[racer], err = race(t.Context(), s, racer)
			return err
		})
	}
	must(t, group.Wait())
	wantOneWinner(t, s, wins)
}

// createBesideDelete keeps emptying a folder that others create and list in.
func createBesideDelete(t *testing.T, s store.Store) {
	group, ctx := errgroup.WithContext(t.Context())
	for racer := range racers {
		group.Go(func() error {
			key := fmt.Sprintf("a/b/c/d/%d", racer)
			for range 4 * rounds {
				if err := store.Put(ctx, s, key, nil); err != nil {
					return err
				}
				if _, err := store.Get(ctx, s, key); err != nil {
					return err
				}
				if err := s.Delete(ctx, key); err != nil {
					return err
				}
				if _, err := s.List(ctx, "a/b/c/d/"); err != nil {
					return err
				}
			}
			return nil
		})
	}
	must(t, group.Wait())
	wantKeys(t, s)
}
