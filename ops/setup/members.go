package setup

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/ops/daemon"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// chosen returns the members of a group that opts select.
func chosen(ctx context.Context, source *site.Source, opts Options) ([]site.Member, error) {
	members, err := source.Members(ctx)
	return slices.DeleteFunc(members, func(m site.Member) bool { return opts.Tenant != "" && m.Name != opts.Tenant }), source.Wrap(err)
}

// sourceOfTenant finds the one group that has opts.Tenant, and makes that a bare name.
func sourceOfTenant(ctx context.Context, sources []*site.Source, opts *Options) (*site.Source, error) {
	var found []*site.Source
	var failures error
	groups := slices.DeleteFunc(slices.Clone(sources), func(s *site.Source) bool { return s.Group == nil })
	if len(groups) == 0 {
		return nil, fault.New(fault.Usage, "--tenant is for tenants that have a log each, and these share one; leave it out")
	}
	for _, source := range groups {
		members, err := source.Members(ctx)
		failures = errors.Join(failures, source.Wrap(err))
		has := func(name string) bool {
			return slices.ContainsFunc(members, func(m site.Member) bool { return m.Name == name })
		}
		if name, ok := strings.CutPrefix(opts.Tenant, source.Name+"/"); ok && has(name) {
			opts.Tenant = name
			return source, nil
		} else if has(opts.Tenant) {
			found = append(found, source)
		}
	}
	switch {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return nil, fault.New(fault.Usage, "several sources have a tenant %q; pick one with --source", opts.Tenant)
	case failures != nil:
		return nil, failures
	}
	return nil, fault.New(fault.Usage, "unknown tenant %q; `tidemark status` lists the tenants", opts.Tenant)
}

// installMembers changes nothing unless there is room for all. After that, one that
// fails does not stop the others.
func installMembers(ctx context.Context, _ *site.Site, source *site.Source, opts Options) ([]Done, error) {
	members, err := chosen(ctx, source, opts)
	if err != nil {
		return nil, err
	}
	members = slices.DeleteFunc(members, func(m site.Member) bool { return m.Stray })
	if opts.Tenant != "" && len(members) == 0 {
		return nil, fault.New(fault.Usage, "%q is no tenant any more; correct tenants.match, or give it to `tidemark teardown --tenant`", opts.Tenant)
	}
	var names []string
	for _, m := range members {
		names = append(names, m.Name)
	}
	if err := source.Group.Room(ctx, names...); err != nil {
		return nil, source.Wrap(err)
	}
	return eachMember(ctx, source, members, func(m site.Member) ([]string, error) {
		statements, err := m.Source.Database.Setup(ctx, opts.install())
		if err == nil && !opts.DryRun {
			err = m.Source.Archive.Reclaim(ctx)
		}
		return statements, err
	})
}

// letGo is how long a daemon gets to notice that a member is released.
const letGo = 15 * time.Second

// removeMembers works while a daemon is up, which it tells through the store.
func removeMembers(ctx context.Context, s *site.Site, source *site.Source, opts Options) ([]Done, error) {
	members, err := chosen(ctx, source, opts)
	if err != nil {
		return nil, err
	}
	return eachMember(ctx, source, members, func(m site.Member) ([]string, error) {
		// What can be refused is, before the tap is disturbed.
		statements, err := m.Source.Database.Teardown(ctx, producers.Install{AdminURL: opts.AdminURL, DryRun: true})
		if err != nil || opts.DryRun {
			return statements, err
		}
		if opts.Tenant != "" {
			if err := daemon.CatchUp(ctx, s, m); err != nil {
				s.Log.Warn("the tenant's last changes could not be archived", "tenant", m.Name, "cause", err)
			}
		}
		if err := m.Source.Archive.Release(ctx, m.ID); err != nil {
			return nil, err
		}
		for deadline := time.Now().Add(letGo); ; time.Sleep(100 * time.Millisecond) {
			statements, err = m.Source.Database.Teardown(ctx, opts.install())
			if fault.KindOf(err) == fault.Unsafe && time.Now().Before(deadline) {
				continue
			} else if fault.KindOf(err) == fault.Unsafe && !m.Released {
				err = errors.Join(err, m.Source.Archive.Reclaim(ctx))
			} else if err != nil {
				err = fmt.Errorf("%w\nThe tenant is no longer tapped: the same command finishes the teardown", err)
			}
			return statements, err
		}
	})
}

func eachMember(ctx context.Context, source *site.Source, members []site.Member, run func(site.Member) ([]string, error)) (done []Done, failures error) {
	if len(members) == 0 {
		return []Done{{Source: source.Name, Statements: []string{}}}, nil
	}
	for _, m := range members {
		if statements, err := run(m); err == nil {
			done = append(done, Done{Source: source.Name, Tenant: m.Name, Statements: statements})
		} else if failures = errors.Join(failures, m.Source.Wrap(err)); ctx.Err() != nil {
			break
		}
	}
	return done, failures
}
