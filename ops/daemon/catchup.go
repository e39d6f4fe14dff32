package daemon

import (
	"context"
	"errors"
	"time"

	"github.com/tidemark-backup/tidemark/ops/site"
)

// CatchUp gets all that a member has committed into the store, before its log is given
// up. It waits for a daemon that is at work, and otherwise does the work itself.
func CatchUp(ctx context.Context, s *site.Site, m site.Member) error {
	if era, err := m.Source.Archive.CurrentEra(ctx); err != nil || era.Number() == 0 || !m.Kept || !m.Tapped() {
		return err
	}
	p := bare(s, m.Source)
	if err := p.prepare(ctx, false); err != nil {
		return err
	}
	last, err := m.Source.Archive.LastPart(ctx, 0)
	if err != nil {
		return err
	}
	if patience := s.Config.Archive.FlushEvery + 5*time.Second; !last.Stopped && time.Since(last.State.Watermark.Time.UTC()) < patience {
		waiting, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		p.tapping.Store(true)
		if err := p.catchUp(waiting); ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		p.tapping.Store(false)
	}
	if err := p.prepare(ctx, true); err != nil {
		return err
	}
	return p.runUntil(ctx, p.catchUp)
}
