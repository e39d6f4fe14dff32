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

// state is what the tap must know of the log before a place, to read on from there.
type state struct {
	Schema *yb.Schema `json:"schema"`
	// Since is the log's clock at the record that last changed the state.
	Since schemas.Time `json:"since,omitempty"`
	// Strays were written to while the schema lacked them. If they were not dropped but
	// are yet to be announced, their tenant's history misses those cells.
	Strays []stray `json:"strays,omitempty"`
	// Closed has those with a gap since the last major freeze. Nothing can open their
	// windows before the next, so a second gap would say nothing.
	Closed []string `json:"closed,omitempty"`
}

// stray is a column, or with column 0 a table.
type stray struct {
	Table  int64 `json:"table"`
	Column int32 `json:"column,omitempty"`
}

// router turns what the log says of the cluster into changes of tenants.
type router struct {
	*source
	state
	sink producers.Sink
	// changed means that the current record has changed the state.
	changed  bool
	holdings map[string]holding
	routes   map[int64]*route
	row      pendingRow
	// seen has the tenants of shared tables that are known, and fresh those yet to be saved.
	seen  map[string]string
	fresh []string
}

// route is where a table's cells go.
type route struct {
	*yb.Table
	owner string
	// tenantAt is the tenant's place in the key, or -1 if it is the owner.
	tenantAt int
	columns  map[int32]*yb.Column
}

func (r *router) setSchema(schema *yb.Schema) {
	r.Schema, r.holdings, r.routes = schema, r.divide(schema), map[int64]*route{}
	for owner, h := range r.holdings {
		for id, t := range h {
			if r.archives(t) {
				r.routes[id] = &route{Table: t, owner: owner, tenantAt: -1}
			}
		}
	}
}

// route returns nil for a table that is no tenant's.
func (r *router) route(table int64) *route {
	to := r.routes[table]
	if to == nil && table >= yb.FirstUserTable && r.Schema.Tables[table] == nil {
		r.noteStray(stray{Table: table})
	}
	if to == nil || to.columns != nil {
		return to
	}
	to.columns = map[int32]*yb.Column{}
	for i := range to.Columns {
		to.columns[to.Columns[i].ID] = &to.Columns[i]
	}
	if r.Column != "" {
		to.tenantAt = r.tenantKey(to.Table)
	}
	return to
}

func (r *router) noteStray(s stray) {
	if !slices.Contains(r.Strays, s) {
		r.Strays, r.changed = append(r.Strays, s), true
	}
}

func (r *router) gap(ctx context.Context, tenant, format string, args ...any) error {
	if slices.Contains(r.Closed, tenant) {
		return nil
	}
	r.Closed, r.changed = append(r.Closed, tenant), true
	return r.sink.Change(ctx, tenant, schemas.NewGap(fmt.Sprintf(format, args...), nil))
}

// reopen follows a major freeze.
func (r *router) reopen() {
	r.Closed, r.changed = nil, r.changed || len(r.Closed) > 0
}

// follow tells each tenant how the next schema differs from the one in force.
func (r *router) follow(ctx context.Context, next *yb.Schema) error {
	old, had := r.Schema, r.holdings
	r.setSchema(next)
	r.changed = true
	for _, tenant := range union(had, r.holdings) {
		var change schemas.CatalogChange
		for _, id := range union(had[tenant], r.holdings[tenant]) {
			was, is := had[tenant][id], r.holdings[tenant][id]
			if r.same(was, is) {
				continue
			}
			if why := r.unfollowable(old.Tables[id], was, is); why != "" {
				if err := r.gap(ctx, tenant, "table %q %s", is.Name, why); err != nil {
					return err
				}
			}
			if r.redescribe(&change, id, is); r.archives(is) && !r.archives(was) {
				change.Reset = append(change.Reset, id)
			}
		}
		if len(change.Subjects) > 0 {
			if err := r.sink.Change(ctx, tenant, catalogChange(&change)); err != nil {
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

func union[K string | int64, V any](x, y map[K]V) []K {
	return slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Collect(maps.Keys(x)), maps.Keys(y)))))
}

// truncate empties a table. A tenant's own is described anew as well, so that a restore
// knows ahead which rows are void, and never has to truncate.
func (r *router) truncate(ctx context.Context, to *route) error {
	err := r.sink.Change(ctx, to.owner, &schemas.Change{Op: schemas.OpTruncate, Table: to.ID})
	if err != nil || to.owner == producers.Everyone {
		return err
	}
	change := schemas.CatalogChange{Reset: []int64{to.ID}}
	r.redescribe(&change, to.ID, to.Table)
	return r.sink.Change(ctx, to.owner, catalogChange(&change))
}
