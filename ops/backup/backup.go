// Package backup takes a tenant's baseline as a job.
package backup

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/dag"
	"github.com/tidemark-backup/tidemark/ops/jobs"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/producers/baseline"
	"github.com/tidemark-backup/tidemark/producers/tap"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
)

// Baseline describes a complete backup set.
type Baseline = archive.Baseline

// List returns a tenant's baselines, oldest first.
func List(ctx context.Context, t site.Tenant) ([]Baseline, error) {
	baselines, err := t.Source.Archive.Baselines(ctx, t.Name)
	return append([]Baseline{}, baselines...), err
}

var errStartOver = errors.New("the baseline must start over")

// Take takes a baseline. A snapshot does not outlive its connections, so a job
// that loses it, or is killed, is followed by a new one and not resumed.
func Take(ctx context.Context, s *site.Site, t site.Tenant, settings config.Baseline) (Baseline, error) {
	const attempts = 3
	for attempt := 1; ; attempt++ {
		b, err := take(ctx, s, t, settings)
		if err == nil {
			return b, nil
		}
		if !errors.Is(err, errStartOver) || attempt == attempts || ctx.Err() != nil {
			return b, fmt.Errorf("baseline of tenant %q: %w", t.Name, err)
		}
		s.Log.Warn("taking a new snapshot", "tenant", t.Name, "cause", err)
	}
}

func take(ctx context.Context, s *site.Site, t site.Tenant, settings config.Baseline) (_ Baseline, err error) {
	snapshot, manifest, err := freeze(ctx, s, t, settings.Parallel)
	if err != nil {
		return Baseline{}, err
	}
	defer func() { err = errors.Join(err, snapshot.Close()) }()
	set, err := t.Source.Archive.BeginSet(ctx, t.Name)
	if err != nil {
		return Baseline{}, err
	}
	job, err := jobs.Create(ctx, s.Store, "backup", map[string]any{"source": t.Source.Name, "tenant": t.Name, "backup_set": set.ID})
	if err != nil {
		return Baseline{}, err
	}

	copying := baseline.Plan(snapshot, set, baseline.Options{Compression: settings.Compression, TabletSize: settings.TabletSize})
	stage := s.Progress.Start("baseline "+t.Name, copying.Bytes)
	defer stage.Abort()
	commit := dag.Task{ID: "manifest", Run: func(ctx context.Context) error { return copying.Commit(ctx, manifest) }}
	var tasks []dag.Task
	for _, r := range copying.Ranges {
		task := dag.Task{ID: "tablet " + r.Name, Run: func(ctx context.Context) error {
			err := copying.Run(ctx, r)
			if err == nil {
				stage.Add(r.Bytes)
			} else if ctx.Err() == nil && snapshot.Alive(ctx) != nil {
				err = dag.Final(fmt.Errorf("%w: %w", errStartOver, err))
			}
			return err
		}}
		tasks, commit.Needs = append(tasks, task), append(commit.Needs, task.ID)
	}
	err = dag.Run(ctx, append(tasks, commit), dag.Options{Parallel: settings.Parallel, Journal: job, Log: s.Log})

	tidy, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if err != nil {
		if tidyErr := errors.Join(set.Abandon(tidy), job.End(tidy, err)); tidyErr != nil {
			s.Log.Warn("the next baseline will clear away this incomplete set", "tenant", t.Name, "cause", tidyErr)
		}
		return Baseline{}, err
	}
	stage.Done()
	return archive.BaselineOf(manifest), job.End(tidy, nil)
}

// freeze takes a snapshot, and places it in the archived history.
func freeze(ctx context.Context, s *site.Site, t site.Tenant, readers int) (producers.Snapshot, *schemas.Manifest, error) {
	a := t.Source.Archive
	id, err := s.Identity(ctx, t.Source)
	if err != nil {
		return nil, nil, err
	}
	era, err := tap.CurrentEra(ctx, t.Source.Database, a, s.Log)
	if err != nil {
		return nil, nil, err
	}
	// Read first, so that all it has passed on the bus lies before the snapshot.
	archived, err := a.LastPart(ctx, id.Partition(t.Name))
	if fault.KindOf(err) == fault.Damage {
		// A damaged archive is the best reason for a baseline, and must not prevent it.
		s.Log.Warn("the archive's newest part is damaged", "error", err)
		archived = &archive.Part{}
	} else if err != nil {
		return nil, nil, err
	}
	snapshot, err := t.Source.Database.Snapshot(ctx, t.Name, readers)
	if err != nil {
		return nil, nil, err
	}

	tip := snapshot.Tip()
	m := &schemas.Manifest{Position: tip.Mark.Position, Time: tip.Mark.Time, Bus: archived.State.Bus}
	m.Position.Era = era.Number()
	if archived.High.Position.Era == era.Number() {
		// The log's clock never goes back, though the server's may.
		m.Time = max(m.Time, archived.High.Time)
	}
	switch {
	case tip.Log != era.Log:
		err = fmt.Errorf("%w: the source's setup changed", errStartOver)
	case archived.High.Position.After(m.Position):
		err = fmt.Errorf("%w: the source is behind its archive, as if put back to an earlier state; `tidemark run` records that as a gap", errStartOver)
	default:
		return snapshot, m, nil
	}
	return nil, nil, errors.Join(err, snapshot.Close())
}
