package tap

import (
	"context"
	"log/slog"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// CurrentEra returns the era that the source's log is in. It begins one if the
// store has none, or if the source is no longer the log that the last one read.
func CurrentEra(ctx context.Context, source producers.Source, a *archive.Archive, log *slog.Logger) (archive.Era, error) {
	for {
		era, err := a.CurrentEra(ctx)
		if err != nil {
			return era, err
		}
		tip, err := source.Tip(ctx)
		if err != nil || tip.Log == era.Log {
			return era, err
		}
		reason := "the server was replaced or failed over, or what setup installed was changed"
		if versioned, ok := source.(producers.Versioned); ok {
			reason = "the source's cluster, logs or tenants were configured otherwise"
			if tip, err = versioned.Start(ctx); err != nil {
				return era, err
			}
		}
		if era.Number() == 0 {
			reason = ""
		}
		if _, err := beginEra(ctx, a, era, tip, reason, log); err != nil {
			return era, err
		}
	}
}

func beginEra(ctx context.Context, a *archive.Archive, last archive.Era, tip producers.Tip, reason string, log *slog.Logger) (archive.Era, error) {
	next := archive.Era{Start: tip.Mark, Log: tip.Log, Reason: reason}
	next.Start.Position.Era = last.Number() + 1
	if reason != "" {
		log.Error("gap in the log: every window closes, and new baselines follow", "reason", reason)
	}
	return a.BeginEra(ctx, next)
}
