package yaobase

import (
	"context"
	"fmt"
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
	Frozen frozen   `json:"frozen"`
	// Grouped means that the cluster has shown other paxos groups than the only one that is read.
	Grouped bool `json:"grouped,omitempty"`
}

// frozen is the last major freeze.
type frozen struct {
	Version int64        `json:"major"`
	Mark    schemas.Mark `json:"mark"`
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
	standbys map[string]bool
	routes   map[int64]*route
	// tables counts each tenant's routes.
	tables map[string]int
	row    pendingRow
	// seen has the tenants met since the last major freeze, and fresh those yet to be saved.
	seen  map[string]string
	fresh []string
	// decided has the start times of the two-phase transactions that this one commits.
	decided []int64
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
	r.Schema, r.standbys, r.routes, r.tables = schema, standbysOf(schema), map[int64]*route{}, map[string]int{}
	for id := range schema.Tables {
		r.reroute(id)
	}
}

func (r *router) reroute(id int64) {
	if old := r.routes[id]; old != nil {
		r.tables[old.owner]--
		delete(r.routes, id)
	}
	if owner, t := r.owned(r.Schema.Tables[id], r.standbys); r.archives(t) {
		r.routes[id] = &route{Table: t, owner: owner, tenantAt: -1}
		r.tables[owner]++
	}
}

// meet returns a tenant's name, and has it noted, so that it gets a baseline.
func (r *router) meet(name []byte) string {
	tenant := r.seen[string(name)]
	if tenant == "" {
		tenant = string(name)
		r.seen[tenant], r.fresh = tenant, append(r.fresh, tenant)
	}
	return tenant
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
	return r.gapSince(ctx, tenant, nil, fmt.Sprintf(format, args...))
}

func (r *router) gapSince(ctx context.Context, tenant string, since *schemas.Mark, reason string) error {
	if slices.Contains(r.Closed, tenant) {
		return nil
	}
	r.Closed, r.changed = append(r.Closed, tenant), true
	return r.sink.Change(ctx, tenant, schemas.NewGap(reason, since))
}

// reopen follows a major freeze.
func (r *router) reopen(at frozen) {
	r.Closed, r.Frozen, r.changed = nil, at, true
	clear(r.seen)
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
