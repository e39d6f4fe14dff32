package yaobase

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func idsOf(x, y *yb.Schema) []int64 {
	return slices.AppendSeq(slices.Collect(maps.Keys(x.Tables)), maps.Keys(y.Tables))
}

// follow tells each tenant how the schema of record seq differs from the one in force,
// which it does at most in the tables with those ids.
func (r *router) follow(ctx context.Context, seq int64, next *yb.Schema, ids []int64) error {
	old, wereStandbys := r.Schema, r.standbys
	if slices.ContainsFunc(ids, func(id int64) bool { return isMarker(old.Tables[id]) || isMarker(next.Tables[id]) }) {
		r.standbys, ids = standbysOf(next), idsOf(old, next)
	}
	r.Schema, r.changed = next, true

	changes := map[string]*schemas.CatalogChange{}
	changeOf := func(tenant string) *schemas.CatalogChange {
		if changes[tenant] == nil {
			changes[tenant] = &schemas.CatalogChange{}
		}
		return changes[tenant]
	}
	var created []*route
	freed := map[[2]string]bool{}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		r.reroute(id)
		from, was := r.owned(old.Tables[id], wereStandbys)
		tenant, is := r.owned(next.Tables[id], r.standbys)
		if was != nil && (is == nil || from != tenant) {
			r.redescribe(changeOf(from), id, nil)
			freed[[2]string{was.Database, was.Name}], was = true, nil
		}
		if r.same(was, is) {
			continue
		}
		if why := r.unfollowable(old.Tables[id], was, is); why != "" {
			if err := r.gap(ctx, tenant, "table %q %s", is.Name, why); err != nil {
				return err
			}
		}
		change := changeOf(tenant)
		if r.redescribe(change, id, is); r.archives(is) && !r.archives(was) {
			change.Reset = append(change.Reset, id)
		}
		if r.archives(is) && old.Tables[id] == nil {
			// A new database was empty in the last version. A promoted one was not, and is not met.
			if created = append(created, r.routes[id]); tenant != producers.Everyone && r.tables[tenant] == 1 {
				r.meet([]byte(tenant))
			}
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(changes)) {
		if err := r.sink.Change(ctx, tenant, catalogChange(changes[tenant])); err != nil {
			return err
		}
	}
	for _, t := range created {
		if freed[[2]string{t.Database, t.Name}] {
			if err := r.checkNotLoaded(ctx, seq, t); err != nil {
				return err
			}
		}
	}
	return nil
}

// unfollowable says why a tenant's rows of a table cannot be carried over a change. The
// cluster had it as existed, and the tenant as was.
func (r *router) unfollowable(existed, was, is *yb.Table) string {
	switch {
	case !r.archives(is):
		return ""
	case existed != nil && !r.archives(was):
		return "joins the tenant with rows that are not in its history, as at a promotion"
	case existed == nil && slices.Contains(r.Strays, stray{Table: is.ID}):
		return "was written to before the log had its definition"
	case existed == nil:
		return ""
	case !slices.Equal(was.Key, is.Key) || r.Column != "" && r.tenantKey(was) != r.tenantKey(is):
		return "has another key"
	}
	for _, c := range is.Columns {
		before := was.Column(c.ID)
		if before == nil && slices.Contains(r.Strays, stray{is.ID, c.ID}) {
			return fmt.Sprintf("had column %q written to before the log had its definition", c.Name)
		} else if before != nil && (before.Type != c.Type || before.Scale != c.Scale) {
			return fmt.Sprintf("has another type in column %q", c.Name)
		}
	}
	return ""
}
