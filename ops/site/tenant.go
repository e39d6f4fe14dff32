package site

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Tenant is a tenant, with the source whose log has it.
type Tenant struct {
	Source *Source
	Name   string
}

// glance is how long a source gets to answer a command that can do without it.
const glance = 3 * time.Second

// LiveTenants lists the source's tenants, but does not wait long for it.
func (s *Source) LiveTenants(ctx context.Context) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, glance)
	defer cancel()
	return s.TenantNames(ctx)
}

// StoredTenant finds NAME or SOURCE/NAME in the store. It asks the sources only
// about a name that the store does not have.
func (s *Site) StoredTenant(ctx context.Context, arg string) (Tenant, error) {
	found, known, err := s.match(arg, func(source *Source) ([]string, error) { return source.Archive.Tenants(ctx) })
	if err != nil {
		return Tenant{}, err
	}
	if len(found) == 0 {
		// A source that does not answer leaves the name as unknown as it was. But with
		// no tenant known at all, its refusal is what needs mending.
		var live []string
		found, live, err = s.match(arg, func(source *Source) ([]string, error) { return source.LiveTenants(ctx) })
		if len(found)+len(known)+len(live) == 0 && fault.KindOf(err) == fault.Usage {
			return Tenant{}, err
		}
		known = append(known, live...)
	}
	return only(arg, found, known)
}

// LiveTenant finds NAME or SOURCE/NAME in the sources.
func (s *Site) LiveTenant(ctx context.Context, arg string) (Tenant, error) {
	found, known, err := s.match(arg, func(source *Source) ([]string, error) { return source.TenantNames(ctx) })
	if len(found) == 0 && err != nil {
		return Tenant{}, err
	}
	return only(arg, found, known)
}

// match reads arg as SOURCE/NAME if that names a tenant, and else as a bare name,
// which may hold a slash too. So every tenant can be named, in full if need be.
func (s *Site) match(arg string, list func(*Source) ([]string, error)) (found []Tenant, known []string, err error) {
	for _, source := range s.Sources {
		names, listErr := list(source)
		err = errors.Join(err, source.Wrap(listErr))
		if name, ok := strings.CutPrefix(arg, source.Name+"/"); ok && slices.Contains(names, name) {
			return []Tenant{{source, name}}, nil, nil
		}
		if slices.Contains(names, arg) {
			found = append(found, Tenant{source, arg})
		}
		for _, name := range names {
			known = append(known, name, source.Name+"/"+name)
		}
	}
	return found, known, err
}

func only(arg string, found []Tenant, known []string) (Tenant, error) {
	switch len(found) {
	case 0:
		return Tenant{}, fault.New(fault.Usage, "unknown tenant %q; %s", arg, suggest(arg, known, "`tidemark status` lists the tenants"))
	case 1:
		log, err := found[0].Source.For(found[0].Name)
		return Tenant{log, found[0].Name}, err
	}
	var full []string
	for _, t := range found {
		full = append(full, t.Source.Name+"/"+t.Name)
	}
	return Tenant{}, fault.New(fault.Usage, "several sources have a tenant %q; say which: %s", arg, strings.Join(full, " or "))
}
