package archive_test

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// The model asks of each moment whether some baseline can be carried to it.
func TestWindowsHoldExactlyTheRestorableMoments(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var baselines []archive.Baseline
		var gaps []archive.Gap
		var state stream.State
		watermarks := map[int32]schemas.Mark{}
		at := schemas.Mark{Position: schemas.Position{Era: 1}, Time: 1}
		for _, event := range rapid.SliceOfN(rapid.SampledFrom([]byte("bwbwgwe")), 0, 20).Draw(t, "events") {
			at.Position.Offset++
			at.Time += schemas.Time(rapid.IntRange(0, 3).Draw(t, "wait"))
			switch event {
			case 'b':
				baselines = append(baselines, archive.Baseline{Position: at.Position, Time: at.Time})
			case 'g':
				gaps = append(gaps, archive.Gap{Position: at.Position, Time: at.Time})
			case 'w':
				if state.Watermark.Position.Era != at.Position.Era {
					state.Ended = append(state.Ended, state.Watermark)
				}
				state.Watermark, watermarks[at.Position.Era] = at, at
			case 'e':
				at.Position = schemas.Position{Era: at.Position.Era + 1}
			}
		}
		gapWithin := func(b archive.Baseline, within func(archive.Gap) bool) bool {
			return slices.ContainsFunc(gaps, func(g archive.Gap) bool {
				return g.Position.Era == b.Position.Era && g.Position.Offset > b.Position.Offset && within(g)
			})
		}

		reaches := archive.Reaches(baselines, gaps, &state)
		for i, b := range baselines {
			want := b.Position
			for want.Offset < watermarks[want.Era].Position.Offset && !gapWithin(b, func(g archive.Gap) bool { return g.Position.Offset == want.Offset+1 }) {
				want.Offset++
			}
			if reaches[i].Position != want {
				t.Fatalf("baseline %d reaches %s, want %s", i, reaches[i].Position, want)
			}
		}
		windows := archive.Windows(reaches)
		for moment := range at.Time + 2 {
			want := slices.ContainsFunc(baselines, func(b archive.Baseline) bool {
				return b.Time <= moment && moment < watermarks[b.Position.Era].Time && !gapWithin(b, func(g archive.Gap) bool { return g.Time <= moment })
			})
			if got := slices.ContainsFunc(windows, func(w archive.Window) bool { return w.From <= moment && moment <= w.To }); got != want {
				t.Fatalf("moment %d is in windows %d: %t", moment, windows, got)
			}
		}
		for i := 1; i < len(windows); i++ {
			if windows[i].From <= windows[i-1].To+1 {
				t.Fatalf("windows %d touch", windows)
			}
		}
	})
}
