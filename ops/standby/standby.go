// Package standby keeps track of which job made a standby, and on which server,
// so that it can be found again by its name.
package standby

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/ops/engine"
	"github.com/tidemark-backup/tidemark/ops/jobs"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Spec is a restore job's definition.
type Spec struct {
	Standby string       `json:"standby"`
	Request plan.Request `json:"request"`
	Plan    plan.Plan    `json:"plan"`
}

// place is where a standby was made.
type place struct {
	Source string `json:"source"`
	// Into is the other server's URL without its password, or empty for the source.
	Into string `json:"into,omitempty"`
}

func dir(name string) string { return "standbys/" + store.Escape(name) + "/" }

// Remember notes where a job makes a standby. into must hold no password.
func Remember(ctx context.Context, s *site.Site, name, job, source, into string) error {
	return archive.PutDocument(ctx, s.Store, dir(name)+job+".json", place{Source: source, Into: into})
}

// Forget undoes Remember.
func Forget(ctx context.Context, s *site.Site, name, job string) error {
	return s.Store.Delete(ctx, dir(name)+store.Escape(job)+".json")
}

// Job reads the job that a server says made a standby.
func Job(ctx context.Context, s *site.Site, name, id string) (*jobs.Job, Spec, error) {
	job, spec, err := jobs.Open[Spec](ctx, s.Store, id)
	if errors.Is(err, store.ErrNotFound) {
		err = fault.New(fault.Unsafe, "%q is a standby, but its job %s is not in this store; use the configuration that made it, or `tidemark discard` it", name, id)
	}
	return job, spec, err
}

// Found is a standby on a server, locked until the server is closed.
type Found struct {
	Server applier.Server
	Job    string
}

type candidate struct {
	engine engine.Engine
	url    string
}

// Find looks for a standby on the server at into, or else wherever one of that
// name was restored, or else on the sources.
func Find(ctx context.Context, s *site.Site, name, into string) (found Found, err error) {
	candidates, err := candidatesFor(ctx, s, name, into)
	if err != nil {
		return found, err
	}
	var unreachable error
	foreign := false
	for _, c := range candidates {
		server, job, taken, err := look(ctx, c, name)
		unreachable, foreign = errors.Join(unreachable, err), foreign || taken
		switch {
		case err != nil:
		case job == "" || job == found.Job:
			unreachable = errors.Join(unreachable, server.Close())
		case found.Server != nil:
			return Found{}, errors.Join(fault.New(fault.Usage, "several servers have a standby %q; say which with --into URL", name), server.Close(), found.Server.Close())
		default:
			found = Found{Server: server, Job: job}
		}
	}
	switch {
	case found.Server != nil:
		return found, found.lock(ctx, name)
	case unreachable != nil && into != "":
		return found, unreachable
	case unreachable != nil:
		return found, fmt.Errorf("%w; if the standby is on another server, or its URL needs a password, give --into URL", unreachable)
	case foreign:
		return found, fault.New(fault.Unsafe, "%q is not a standby that Tidemark made, so it is left alone; give the name that followed --as", name)
	}
	return found, fault.New(fault.Usage, "there is no standby %q; give the name that followed --as, and --into URL if it is on another server", name)
}

// lock closes the server if it fails.
func (f Found) lock(ctx context.Context, name string) error {
	err := f.Server.Lock(ctx, name)
	if err == nil {
		var job string
		if job, _, err = f.Server.Occupant(ctx, name); err == nil && job != f.Job {
			err = fault.New(fault.Unsafe, "standby %q has just been replaced; look at it, and try again", name)
		}
	}
	if err != nil {
		return errors.Join(err, f.Server.Close())
	}
	return nil
}

func look(ctx context.Context, c candidate, name string) (server applier.Server, job string, taken bool, err error) {
	if server, err = c.engine.Connect(ctx, c.url); err != nil {
		return nil, "", false, err
	}
	if err = server.CheckName(name); err == nil {
		job, taken, err = server.Occupant(ctx, name)
	}
	if err != nil {
		err = errors.Join(err, server.Close())
	}
	return server, job, taken, err
}

func candidatesFor(ctx context.Context, s *site.Site, name, into string) ([]candidate, error) {
	if name == "" {
		return nil, fault.New(fault.Usage, "the standby's name is empty; give the name that followed --as")
	}
	var places []place
	keys, err := s.Store.List(ctx, dir(name))
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		var p place
		if strings.HasSuffix(key, ".json") {
			if err := archive.GetDocument(ctx, s.Store, dir(name)+key, &p); err != nil {
				return nil, err
			}
			places = append(places, p)
		}
	}
	var candidates []candidate
	for _, source := range s.Sources {
		add := func(url string) {
			if into != "" {
				url = into
			}
			if !slices.ContainsFunc(candidates, func(c candidate) bool { return c.url == url }) {
				candidates = append(candidates, candidate{source.Engine, url})
			}
		}
		for _, p := range places {
			if p.Source == source.Name && p.Into != "" {
				add(p.Into)
			} else if p.Source == source.Name {
				add(source.URL)
			}
		}
		if len(places) == 0 {
			add(source.URL)
		}
	}
	return candidates, nil
}

// Discard drops a standby and nothing else. Its job stays, as a record.
func Discard(ctx context.Context, s *site.Site, name, into string, dryRun bool) (err error) {
	found, err := Find(ctx, s, name, into)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, found.Server.Close()) }()
	if err := found.Server.Discard(ctx, name, dryRun); err != nil || dryRun {
		return err
	}
	return Forget(ctx, s, name, found.Job)
}
