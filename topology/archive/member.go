package archive

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// Member returns the archive of a tenant that has a log of its own. The tenant's
// folder is where any tenant's is.
func (a *Archive) Member(tenant string) *Archive {
	return &Archive{store: a.store, source: a.source, member: tenant}
}

// Whole undoes Member.
func (a *Archive) Whole() *Archive { return New(a.store, a.source) }

const membersFolder = "databases/"

func (a *Archive) sourceDir() string {
	dir := "sources/" + store.Escape(a.source) + "/"
	if a.member == "" {
		return dir + a.shardFolder()
	}
	return dir + membersFolder + store.Escape(a.member) + "/"
}

// Members lists the tenants that have a log or a folder in the store.
func (a *Archive) Members(ctx context.Context) ([]string, error) {
	logs, err := a.names(ctx, a.Whole().sourceDir()+membersFolder, "/")
	if err != nil {
		return nil, err
	}
	tenants, err := a.Whole().Tenants(ctx)
	return slices.Compact(slices.Sorted(slices.Values(append(logs, tenants...)))), err
}

// names lists the escaped names in a folder that have a suffix.
func (a *Archive) names(ctx context.Context, dir, suffix string) (names []string, err error) {
	entries, err := a.store.List(ctx, dir)
	for _, entry := range entries {
		if escaped, ok := strings.CutSuffix(entry, suffix); ok {
			if name, err := store.Unescape(escaped); err == nil {
				names = append(names, name)
			}
		}
	}
	return names, err
}

// checkDivision refuses to mix a source's one log with logs of its tenants: both
// number their eras from 1, and a baseline would be joined to the wrong log.
func (a *Archive) checkDivision(ctx context.Context) error {
	entries, err := a.store.List(ctx, a.Whole().sourceDir())
	other := membersFolder
	if a.member != "" {
		other = "stream.json"
	}
	if err == nil && slices.Contains(entries, other) {
		err = fault.New(fault.Usage, "the store holds source %s with another kind of tenant; put tenants.by back, or give the source another name", a.source)
	}
	return err
}

// release is the record that teardown has taken a member out.
type release struct {
	// ID is the engine's, so that a new tenant of the same name is not kept out too.
	ID string `json:"id"`
}

func (a *Archive) releasesDir() string { return a.Whole().sourceDir() + "released/" }
func (a *Archive) releaseKey() string  { return a.releasesDir() + store.Escape(a.member) + ".json" }

// Release asks every daemon to leave this member alone while it has that id.
func (a *Archive) Release(ctx context.Context, id string) error {
	if released, err := a.Released(ctx); err != nil || released[a.member] == id {
		return err
	}
	if err := a.Reclaim(ctx); err != nil {
		return err
	}
	return IgnoreExists(PutDocument(ctx, a.store, a.releaseKey(), release{id}))
}

// Reclaim undoes Release.
func (a *Archive) Reclaim(ctx context.Context) error { return a.store.Delete(ctx, a.releaseKey()) }

// Released returns the id of each of the source's released members.
func (a *Archive) Released(ctx context.Context) (map[string]string, error) {
	names, err := a.names(ctx, a.releasesDir(), ".json")
	ids := map[string]string{}
	for _, name := range names {
		var r release
		if err := GetDocument(ctx, a.store, a.Member(name).releaseKey(), &r); err == nil {
			ids[name] = r.ID
		} else if !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
	}
	return ids, err
}
