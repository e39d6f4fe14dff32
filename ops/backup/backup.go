// Package backup takes a tenant's baseline as a job.
package backup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/dag"
	"github.com/tidemark-backup/tidemark/ops/jobs"
	"github.com/tidemark-backup/tidemark/ops/progress"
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
	baselines, err := TakeTogether(ctx, s, t.Source, []string{t.Name}, settings)
	if err != nil {
		return Baseline{}, err
	}
	return baselines[0], nil
}

// Groups sorts tenants into those that one snapshot can serve: all of them if they
// share tables, and else each alone.
func Groups(source *site.Source, tenants []string) [][]string {
	if source.Tenants.Column != "" && len(tenants) > 0 {
		return [][]string{tenants}
	}
	return slices.Collect(slices.Chunk(tenants, 1))
}

// TakeTogether takes a baseline of each tenant of a group. With an error it may
// return the baselines of some.
func TakeTogether(ctx context.Context, s *site.Site, source *site.Source, tenants []string, settings config.Baseline) ([]Baseline, error) {
	b := &backup{site: s, source: source, tenants: tenants, settings: settings, label: tenants[0]}
	if len(tenants) > 1 {
		b.label = fmt.Sprintf("%s and %d more", tenants[0], len(tenants)-1)
	}
	const attempts = 3
	var leftOut error
	for attempt := 1; ; attempt++ {
		baselines, err := b.take(ctx)
		if err == nil {
			return baselines, leftOut
		}
		if one, ok := errors.AsType[*producers.TenantError](err); ok && len(b.tenants) > 1 {
			b.tenants = slices.DeleteFunc(slices.Clone(b.tenants), func(tenant string) bool { return tenant == one.Tenant })
			leftOut, attempt = errors.Join(leftOut, fmt.Errorf("baseline of %w", one)), 0
			continue
		}
		if !errors.Is(err, errStartOver) || attempt == attempts || ctx.Err() != nil {
			return nil, errors.Join(leftOut, fmt.Errorf("baseline of tenant %q: %w", b.label, err))
		}
		s.Log.Warn("taking a new snapshot", "tenant", b.label, "cause", err)
	}
}

type backup struct {
	site     *site.Site
	source   *site.Source
	tenants  []string
	label    string
	settings config.Baseline

	snapshot  producers.Snapshot
	sets      map[string]*archive.Set
	manifests map[string]*schemas.Manifest
	stage     *progress.Stage
}

func (b *backup) take(ctx context.Context) (baselines []Baseline, err error) {
	if err := b.freeze(ctx); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, b.snapshot.Close()) }()
	b.sets = map[string]*archive.Set{}
	ids := map[string]int64{}
	for _, tenant := range b.tenants {
		if b.sets[tenant], err = b.source.Archive.BeginSet(ctx, tenant); err != nil {
			return nil, err
		}
		ids[tenant] = b.sets[tenant].ID
	}
	job, err := jobs.Create(ctx, b.site.Store, "backup", map[string]any{"source": b.source.Name, "backup_sets": ids})
	if err != nil {
		return nil, err
	}
	tasks, size := b.tasks()
	b.stage = b.site.Progress.Start("baseline "+b.label, size)
	defer b.stage.Abort()
	err = dag.Run(ctx, tasks, dag.Options{Parallel: b.settings.Parallel, Journal: job, Log: b.site.Log})

	tidy, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	if err != nil {
		tidyErr := job.End(tidy, err)
		for _, set := range b.sets {
			tidyErr = errors.Join(tidyErr, set.Abandon(tidy))
		}
		if tidyErr != nil {
			b.site.Log.Warn("the next baseline will clear away this incomplete set", "tenant", b.label, "cause", tidyErr)
		}
		return nil, err
	}
	b.stage.Done()
	for _, tenant := range b.tenants {
		baselines = append(baselines, archive.BaselineOf(b.manifests[tenant]))
	}
	return baselines, job.End(tidy, nil)
}

// tasks returns a task for each piece to copy, then one for the manifests, and the
// bytes to copy.
func (b *backup) tasks() (tasks []dag.Task, size int64) {
	opts := baseline.Options{Compression: b.settings.Compression, TabletSize: b.settings.TabletSize}
	commit := dag.Task{ID: "manifest"}
	add := func(id string, bytes int64, run func(context.Context) error) {
		size, commit.Needs = size+bytes, append(commit.Needs, id)
		tasks = append(tasks, dag.Task{ID: id, Run: func(ctx context.Context) error {
			err := run(ctx)
			if err == nil {
				b.stage.Add(bytes)
			} else if ctx.Err() == nil && b.snapshot.Alive(ctx) != nil {
				err = dag.Final(fmt.Errorf("%w: %w", errStartOver, err))
			}
			return err
		}})
	}
	if b.snapshot.Catalog().Column == "" {
		tenant := b.tenants[0]
		copying := baseline.Plan(b.snapshot, b.sets[tenant], opts)
		for _, r := range copying.Ranges {
			add("tablet "+r.Name, r.Bytes, func(ctx context.Context) error { return copying.Run(ctx, r) })
		}
		commit.Run = func(ctx context.Context) error { return copying.Commit(ctx, b.manifests[tenant]) }
		return append(tasks, commit), size
	}

	shared := baseline.NewShared(b.snapshot, b.sets, opts)
	for _, t := range shared.Tables() {
		_, bytes := b.snapshot.Split(t.ID, opts.TabletSize)
		add(fmt.Sprint("table ", t.ID), bytes, func(ctx context.Context) error { return shared.Run(ctx, t) })
	}
	commit.Run = func(ctx context.Context) error {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(4 * b.settings.Parallel) // These wait for the store, not for a core.
		for _, tenant := range b.tenants {
			group.Go(func() error { return shared.Commit(ctx, tenant, b.manifests[tenant]) })
		}
		return group.Wait()
	}
	return append(tasks, commit), size
}

// freeze takes a snapshot, and places it in each tenant's archived history.
func (b *backup) freeze(ctx context.Context) error {
	a := b.source.Archive
	// A source that cannot be used leaves the store as it was.
	if _, err := b.source.Database.Tip(ctx); err != nil {
		return err
	}
	id, err := b.site.Identity(ctx, b.source)
	if err != nil {
		return err
	}
	era, err := tap.CurrentEra(ctx, b.source.Database, a, b.site.Log)
	if err != nil {
		return err
	}
	// Read first, so that all they have passed on the bus lies before the snapshot.
	archived := map[int]*archive.Part{}
	for _, tenant := range b.tenants {
		if partition := id.Partition(tenant); archived[partition] == nil {
			if archived[partition], err = a.LastPart(ctx, partition); fault.KindOf(err) == fault.Damage {
				// A damaged archive is the best reason for a baseline, and must not prevent it.
				b.site.Log.Warn("the archive's newest part is damaged", "error", err)
				archived[partition] = &archive.Part{}
			} else if err != nil {
				return err
			}
		}
	}
	slow := time.AfterFunc(10*time.Second, func() {
		b.site.Log.Info("a snapshot waits for older transactions, and for any other baseline of its tenant, to end", "tenant", b.label)
	})
	defer slow.Stop()
	if b.snapshot, err = b.source.Database.Snapshot(ctx, b.tenants[0], b.settings.Parallel); err != nil {
		return err
	}

	tip := b.snapshot.Tip()
	if tip.Log != era.Log {
		return errors.Join(fmt.Errorf("%w: the source's setup changed", errStartOver), b.snapshot.Close())
	}
	b.manifests = map[string]*schemas.Manifest{}
	if versioned, ok := b.source.Database.(producers.Versioned); ok {
		if err := b.placeVersion(ctx, versioned, era, archived[id.Partition(b.tenants[0])].State.Watermark); err != nil {
			return errors.Join(err, b.snapshot.Close())
		}
		return nil
	}
	for _, tenant := range b.tenants {
		part := archived[id.Partition(tenant)]
		m := &schemas.Manifest{Position: tip.Mark.Position, Time: tip.Mark.Time, Bus: part.State.Bus}
		m.Position.Era = era.Number()
		if part.High.Position.Era == era.Number() {
			// The log's clock never goes back, though the server's may.
			m.Time = max(m.Time, part.High.Time)
		}
		if part.High.Position.After(m.Position) {
			err := fmt.Errorf("%w: the source is behind its archive, as if put back to an earlier state; `tidemark run` records that as a gap", errStartOver)
			return errors.Join(err, b.snapshot.Close())
		}
		b.manifests[tenant] = m
	}
	return nil
}

// placeVersion is for a snapshot from the past, which the bus may long have passed.
func (b *backup) placeVersion(ctx context.Context, source producers.Versioned, era archive.Era, archived schemas.Mark) error {
	tip := b.snapshot.Tip()
	if tip.Mark.Position.Offset < era.Start.Position.Offset {
		return fault.New(fault.Unsafe, "the newest complete version is older than the log that is being archived; try again once the database has finished the next")
	}
	if archived.Position.Era == era.Number() {
		if holds, err := source.Holds(ctx, archived); err != nil {
			return err
		} else if !holds {
			return fault.New(fault.Unsafe, "the source's log is not the one that was archived, as when a cluster is replaced; `tidemark run` records that as a gap")
		}
	}
	for _, tenant := range b.tenants {
		m := &schemas.Manifest{Position: schemas.Position{Era: era.Number(), Offset: tip.Mark.Position.Offset}, Time: tip.Mark.Time}
		if tip.Earliest != 0 {
			m.Earliest = schemas.Position{Era: era.Number(), Offset: tip.Earliest}
		}
		if len(b.source.Shards) > 0 {
			m.Shards = 1 + len(b.source.Shards)
		}
		b.manifests[tenant] = m
	}
	return nil
}
