package archive_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

func TestHistoryGivesEveryStretch(t *testing.T) {
	f := newFixture(t, 5)
	for range 2 {
		for after := int64(0); after <= 55; after += 5 {
			for upTo := after; upTo <= 55; upTo += 5 {
				want := slices.DeleteFunc([]int64{10, 20, 30, 40, 50}, func(o int64) bool { return o <= after || o > upTo })
				for _, cut := range []schemas.Cut{schemas.CutAtPosition(markAt(upTo).Position), schemas.CutAtTime(1, markAt(upTo).Time)} {
					if got, err := offsets(t.Context(), f.Archive, after, cut); err != nil || !slices.Equal(got, want) {
						t.Fatalf("after %d, up to %d: got %v, %v", after, upTo, got, err)
					}
				}
			}
		}
		f.roll()
	}
}

func TestRollSurvivesAFailureAtEveryStep(t *testing.T) {
	clean := newFixture(t, 5)
	clean.roll()
	if got, want := clean.keys("partitions"), []string{partKey(4), partKey(5), "sources/s/partitions/0/rolls/000000000004.json"}; !slices.Equal(got, want) {
		t.Fatalf("a roll leaves %v, want %v", got, want)
	}
	for _, after := range []bool{false, true} {
		for n := 1; ; n++ {
			f := newFixture(t, 5)
			a, happened := f.interrupted(n, after, fail)
			_, err := a.Roll(t.Context(), 0)
			if !happened() {
				break
			} else if !errors.Is(err, errInjected) {
				t.Fatalf("step %d failed, and Roll gave %v", n, err)
			}
			wantHistory(t, f.Archive, 10, 20, 30, 40, 50)
			f.roll()
			wantHistory(t, f.Archive, 10, 20, 30, 40, 50)
			wantSound(t, f.Archive)
			if got := f.keys(""); !slices.Equal(got, clean.keys("")) {
				t.Fatalf("after a failure at step %d the store holds %v", n, got)
			}
		}
	}
}

// A roll comes between any two steps of a reader, and then a stale archiver may
// fill the freed numbers with parts that run far ahead.
func TestReadersRaceWithRollsAndStaleArchivers(t *testing.T) {
	for name, read := range map[string]func(*testing.T, *archive.Archive){
		"history": func(t *testing.T, a *archive.Archive) {
			got, err := offsets(t.Context(), a, 0, schemas.CutAtPosition(markAt(30).Position))
			if err != nil || !slices.Equal(got, []int64{10, 20, 30}) {
				t.Fatalf("got %v, %v", got, err)
			}
		},
		"check": wantSound,
		"roll": func(t *testing.T, a *archive.Archive) {
			_, err := a.Roll(t.Context(), 0)
			must(t, err)
		},
		"checkpoint": func(t *testing.T, a *archive.Archive) {
			w, err := a.Checkpoint(t.Context(), stream.Identity{Partitions: 1})
			if err != nil || w != markAt(31) && w != markAt(41) {
				t.Fatalf("got %v, %v", w, err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			for _, stale := range []int64{0, 3} {
				for n := 1; ; n++ {
					f := newFixture(t, 3)
					a, happened := f.interrupted(n, false, func() error {
						must(t, f.writePart(4, 40))
						f.roll()
						for i := range stale {
							must(t, f.writePart(i+1, 900+i))
						}
						return nil
					})
					if read(t, a); !happened() {
						break
					}
					wantHistory(t, f.Archive, 10, 20, 30, 40)
					if err := f.writePart(4, 999); !errors.Is(err, store.ErrExists) {
						t.Fatalf("the stale archiver was not fenced: %v", err)
					}
				}
			}
		})
	}
}

func TestManySmallSectionsCountTowardsARoll(t *testing.T) {
	f := newFixture(t, 0)
	var b archive.PartBuilder
	for i := range 100 {
		b.Add(string(rune('A'+i)), &schemas.Transaction{Last: true})
	}
	size := b.Size()
	must(t, f.WritePart(t.Context(), 0, &archive.Part{Number: 1}, &b))
	if stored := len(f.get(partKey(1))); size < stored/2 {
		t.Errorf("a part of %d bytes counts as %d", stored, size)
	}
}
