package stream

import (
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas"
)

// State is all that a Reader needs to carry on in another process.
type State struct {
	Bus       schemas.BusPlace `json:"bus"`
	Watermark schemas.Mark     `json:"watermark"`
	// Ended holds the last watermark of each earlier era.
	Ended []schemas.Mark `json:"ended,omitempty"`
	// Ahead says how far each tenant has been read beyond the watermark.
	Ahead map[string]schemas.Cursor `json:"ahead,omitempty"`
}

// WatermarkOf returns how far an era has been read, if it has been at all.
func (s *State) WatermarkOf(era int32) (schemas.Mark, bool) {
	for _, mark := range s.Ended {
		if mark.Position.Era == era {
			return mark, true
		}
	}
	return s.Watermark, s.Watermark.Position.Era == era
}

// SkipTo counts everything up to p as read, for a reader that has it from a
// baseline. The watermark gains no time by that.
func (s *State) SkipTo(p schemas.Position) {
	if p.Era == s.Watermark.Position.Era {
		s.advance(schemas.Mark{Position: p, Time: s.Watermark.Time})
	} else {
		s.advance(schemas.Mark{Position: p})
	}
}

func (s *State) advance(mark schemas.Mark) {
	old := s.Watermark
	if old.Position.After(mark.Position) {
		return
	}
	if old.Position.Era != 0 && old.Position.Era != mark.Position.Era {
		s.Ended = append(s.Ended, old)
	}
	s.Watermark = mark
	maps.DeleteFunc(s.Ahead, func(_ string, c schemas.Cursor) bool { return !c.Position.After(mark.Position) })
}

// Covers reports whether all that a cut keeps has been read.
func (s *State) Covers(cut schemas.Cut) bool {
	w, ok := s.WatermarkOf(cut.Position.Era)
	return ok && cut.CoveredBy(w)
}

// Clone returns a copy that shares nothing with s.
func (s *State) Clone() State {
	return State{Bus: s.Bus, Watermark: s.Watermark, Ended: slices.Clone(s.Ended), Ahead: maps.Clone(s.Ahead)}
}
