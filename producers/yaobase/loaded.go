package yaobase

import (
	"context"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// checkNotLoaded is for a table that takes another's name under a new id. To the log that
// is a DROP and a CREATE. Only the DataServers can say that it is the end of a bypass load.
//
// Their answer changes with time, so a gap is noted to be repeated, and is the record's last change.
func (r *router) checkNotLoaded(ctx context.Context, seq int64, t *route) error {
	name := fmt.Sprintf("%s_%d", noteName(loadedNote, seq), t.ID)
	noted, err := r.Notes.Get(ctx, name, &struct{}{})
	if err != nil || !noted && !r.mayBeLoaded(t.ID) {
		return err
	}
	if err := r.Notes.Put(ctx, name, struct{}{}); err != nil {
		return err
	}
	return r.gap(ctx, t.owner, "table %q has a new id, and may have come with rows that are not in the log, as after a bypass load", t.Name)
}

// mayBeLoaded looks for a new table's rows in the versions that were frozen before it. If
// none of those is left, any rows may have been loaded. What cannot be read may hold them too.
func (r *router) mayBeLoaded(table int64) bool {
	versions, err := sstable.Versions(r.DataDirs, r.App)
	if err != nil {
		return true
	}
	if len(versions) > 0 && versions[0] <= r.Frozen.Version {
		versions = slices.DeleteFunc(versions, func(v int64) bool { return v > r.Frozen.Version })
	}
	return slices.ContainsFunc(versions, func(version int64) bool {
		listing, err := sstable.List(r.DataDirs, r.App, version)
		return err != nil || slices.Contains(withRows(listing), table)
	})
}

// strayTables finds the tables that have rows in an era's first version, and are not in its
// schema. If that version cannot be listed, it has no baselines to spoil.
func (r *router) strayTables(f freeze) {
	dirs, _ := r.dataServers()
	listing, err := sstable.List(dirs, r.App, f.Version)
	if err != nil {
		return
	}
	for _, id := range withRows(listing) {
		if f.Schema.Tables[id] == nil {
			r.Strays = append(r.Strays, stray{Table: id})
		}
	}
}
