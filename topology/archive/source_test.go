package archive_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

func claim(t *testing.T, a *archive.Archive) int64 {
	epoch, err := a.ClaimEpoch(t.Context(), schemas.Mark{})
	must(t, err)
	return epoch
}

// The bubble's clock stands still unless the test sleeps.
func TestNoEpochIsHandedOutTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, 0)
		var others int64
		paused, _ := f.interrupted(2, false, func() error {
			others = max(claim(t, f.Archive), claim(t, f.Archive))
			return nil
		})
		late := claim(t, paused)
		if late <= others {
			t.Errorf("a claim that was held up got epoch %d after %d", late, others)
		}

		f.replace(f.keys("epochs/")[0], nil)
		time.Sleep(time.Second)
		if next := claim(t, f.Archive); next <= late {
			t.Errorf("with the claim lost, epoch %d follows %d", next, late)
		}
	})
}

func TestAnEpochEndsWithItsHoleOrItsSuccessor(t *testing.T) {
	f := newFixture(t, 0)
	wantOver := func(epoch int64, want bool) {
		t.Helper()
		if over, err := f.EpochOver(t.Context(), epoch); err != nil || over != want {
			t.Errorf("got %t, %v", over, err)
		}
	}
	first := claim(t, f.Archive)
	wantOver(first, false)
	second := claim(t, f.Archive)
	wantOver(first, true)
	must(t, f.ReportHole(t.Context(), first))
	wantOver(second, false)
	must(t, f.ReportHole(t.Context(), second))
	wantOver(second, true)
}

func TestCheckpointIsTheLowestWatermark(t *testing.T) {
	f := newFixture(t, 2)
	id := stream.Identity{Partitions: 2}
	if got, err := f.Checkpoint(t.Context(), id); err != nil || got != (schemas.Mark{}) {
		t.Errorf("with a partition yet to be archived: got %v, %v", got, err)
	}
	must(t, f.WritePart(t.Context(), 1, &archive.Part{Number: 1, State: stream.State{Watermark: markAt(11)}}, &archive.PartBuilder{}))
	if got, err := f.Checkpoint(t.Context(), id); err != nil || got != markAt(11) {
		t.Errorf("got %v, %v", got, err)
	}
}
