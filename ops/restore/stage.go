package restore

import (
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// errStaged ends a run that has to wait for the operator.
var errStaged = errors.New("the staged baseline is yet to be loaded")

func (o *Options) checkStage(source *site.Source) error {
	switch {
	case o.Stage == "" && len(o.TableIDs) > 0:
		return fault.New(fault.Usage, "--table-id is for staged files; add --stage DIR, or leave it out")
	case o.Stage == "":
		return nil
	case source.Engine.Stage == nil:
		return fault.New(fault.Usage, "%s has no bypass load; leave out --stage", source.Engine.Name)
	case source.Tenants.Column != "":
		return fault.New(fault.Usage, "a tenant of shared tables has no SSTables of its own; leave out --stage")
	case o.Follow:
		return fault.New(fault.Usage, "--stage waits for you between its runs; finish the restore first, and then add --follow in its place")
	}
	return nil
}

// stageAlone is for a source without a server: there is no standby, and so no job.
func (r *restore) stageAlone(ctx context.Context, t site.Tenant) (*Result, error) {
	if r.Standby == "" {
		r.Standby = t.Source.Engine.StandbyName(t.Name, 1)
	}
	p, err := plan.Make(ctx, r.site, t, r.Request)
	if err == nil {
		err = r.open(ctx, p)
	}
	if err != nil {
		return nil, err
	}
	if r.result.Status = "planned"; r.DryRun {
		return &r.result, nil
	}
	if err := r.stageFiles(ctx); err != nil {
		return nil, err
	}
	return r.waitFor(fmt.Sprintf("source %s has no url, and a SqlServer must make the standby's tables and take the log; add one", t.Source.Name)), nil
}

func (r *restore) waitFor(what ...string) *Result {
	r.result.Status, r.result.Seconds = "staged", r.clock.seconds()
	r.result.Stage.Waiting = append(r.result.Stage.Waiting, what...)
	return &r.result
}

// toLoad names the tables whose baseline rows last until the moment, by id.
func (r *restore) toLoad() map[int64]string {
	names := map[int64]string{}
	for _, t := range r.material.Catalog.Tables {
		if r.material.Projection.Stored(t.ID) != nil {
			names[t.ID] = t.Name
		}
	}
	return names
}

func (r *restore) stageFiles(ctx context.Context) error {
	m := r.material
	s := applier.Staging{
		Dir: r.Stage, Standby: r.Standby, App: m.Source.App, DataDirs: m.Source.DataDirs,
		Manifest: m.Manifest, Stored: m.Stored, Names: r.toLoad(), IDs: r.TableIDs, Fetch: m.Fetch,
	}
	for _, t := range m.Catalog.Tables {
		if s.Taken = max(s.Taken, t.ID); r.target != nil {
			s.Taken = max(s.Taken, r.target.Mapping().Tables[t.ID].ID)
		}
	}
	stage := r.site.Progress.Start("stage", 0)
	defer stage.Abort()
	return r.clock.timed("stage", func(ctx context.Context) (err error) {
		if r.result.Stage, err = m.Source.Engine.Stage(ctx, s); err == nil {
			stage.Add(r.result.Stage.Bytes)
			stage.Done()
		}
		return err
	})(ctx)
}

// takeStaged returns errStaged until the standby's tables have the staged rows.
func (r *restore) takeStaged(ctx context.Context) error {
	// Once the log is applied and merged, the files are no longer those that were loaded.
	const loaded = "loaded"
	var checked applier.Staged
	found, err := r.job.Has(ctx, loaded, &checked)
	if err != nil {
		return err
	} else if found {
		r.result.Stage = &checked
	} else if err := r.stageFiles(ctx); err != nil {
		return err
	} else if !r.result.Stage.Loaded {
		r.waitFor()
		return errStaged
	} else if err := r.job.Put(ctx, loaded, r.result.Stage); err != nil {
		return err
	}

	ids, rows, names := map[int64]int64{}, map[int64]int64{}, r.toLoad()
	for _, t := range r.material.Manifest.Tables {
		if name, ok := names[t.ID]; ok {
			ids[t.ID], rows[t.ID] = r.result.Stage.IDs[name], t.Rows
		}
	}
	bypassed, ok := r.target.(applier.Bypassed)
	if !ok {
		return fault.New(fault.Usage, "that server takes no staged files; discard the standby, and leave out --stage")
	}
	if switched, err := bypassed.Switched(ctx, ids, rows); err != nil {
		return err
	} else if !switched {
		r.waitFor("the files are loaded, but the standby's tables do not have their ids and rows yet")
		return errStaged
	}
	r.result.Stage.Commands = []string{}
	return r.openTarget(ctx, r.material.Catalog)
}
