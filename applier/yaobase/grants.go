package yaobase

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// planGrants returns the tenant's grants, and says where they come from.
func (s *server) planGrants(ctx context.Context, name string, catalog *schemas.Catalog) (grants []sqlserver.Grant, notes []string, err error) {
	grants, saved, err := sqlserver.SavedGrants(catalog)
	if err != nil {
		return nil, nil, err
	}
	notes = []string{"the grants are those saved with the baseline"}
	if live := cmp.Or(catalog.Home, catalog.Tenant); !saved {
		if _, found, err := s.Database(ctx, live); err != nil || !found || live == name {
			return nil, []string{fmt.Sprintf("no grants were saved, and the server has no other database %q to take them from; grant what the application needs", live)}, err
		}
		if grants, err = s.Grants(ctx, live); err != nil {
			return nil, nil, err
		}
		notes[0] = fmt.Sprintf("no grants were saved, so they are those that database %q has now", live)
	}
	for i := range grants {
		g := &grants[i]
		g.Privileges = slices.DeleteFunc(g.Privileges, func(privilege string) bool {
			note := fmt.Sprintf("this server has no privilege %s, so nobody gets it", privilege)
			if !s.Dialect.Has(privilege) && !slices.Contains(notes, note) {
				notes = append(notes, note)
			}
			return !s.Dialect.Has(privilege)
		})
		if s.yaoBase() {
			g.Host = "%"
		}
	}
	return slices.DeleteFunc(grants, func(g sqlserver.Grant) bool {
		return g.Table != "" && !slices.ContainsFunc(catalog.Tables, func(t schemas.Table) bool { return t.Name == g.Table })
	}), notes, nil
}

// held returns the privileges that an account has where g would give it some.
func held(all []sqlserver.Grant, g sqlserver.Grant) []string {
	for _, other := range all {
		if other.User == g.User && other.Host == g.Host && other.Table == g.Table {
			return other.Privileges
		}
	}
	return nil
}

// give records each grant before it makes it, less what is held already, so that revoke
// takes back no more than that.
func (s *server) give(ctx context.Context, name, job string, grants []sqlserver.Grant) (notes []string, err error) {
	before, err := s.Grants(ctx, name)
	if err != nil {
		return nil, err
	}
	for _, g := range grants {
		had := held(before, g)
		if g.Privileges = slices.DeleteFunc(g.Privileges, func(p string) bool { return slices.Contains(had, p) }); len(g.Privileges) == 0 {
			continue
		}
		detail := asJSON(g)
		if err := s.transact(ctx, name, s.newStep(job, grantStep, fmt.Sprintf("%x", sha256.Sum256([]byte(detail))), detail)); err != nil {
			return nil, err
		}
		given, err := s.Give(ctx, name, g)
		if err != nil {
			return nil, fmt.Errorf("grant %s to %q: %w", strings.Join(g.Privileges, ", "), g.User, err)
		}
		if note := fmt.Sprintf("the server has no account %q, so it gets no grants", g.User); !given && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	return notes, nil
}

func (s *server) revoke(ctx context.Context, name, job string) error {
	steps, err := s.steps(ctx, job, grantStep)
	if err != nil {
		return err
	}
	for _, detail := range steps {
		var g sqlserver.Grant
		if json.Unmarshal([]byte(detail), &g) != nil {
			return fault.New(fault.Damage, "the record of a grant on %q is damaged; revoke its grants by hand", name)
		}
		now, err := s.Grants(ctx, name)
		if err != nil {
			return err
		}
		has := held(now, g)
		// MySQL lists ALL PRIVILEGES by its parts.
		g.Privileges = slices.DeleteFunc(g.Privileges, func(p string) bool { return !slices.Contains(has, p) && p != sqlserver.AllPrivileges })
		if len(has) > 0 && len(g.Privileges) > 0 {
			if err := s.Revoke(ctx, name, g); err != nil {
				return err
			}
		}
	}
	return s.forgetSteps(ctx, name, job, grantStep)
}
