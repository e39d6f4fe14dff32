package yaobase

import (
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// holding is the tables, indexes and views of one tenant, or those that all share.
type holding map[int64]*yb.Table

// divide sorts a schema by tenant.
func (s *source) divide(schema *yb.Schema) map[string]holding {
	all, standbys := map[string]holding{}, standbysOf(schema)
	for id, t := range schema.Tables {
		if owner, t := s.owned(t, standbys); t != nil {
			if all[owner] == nil {
				all[owner] = holding{}
			}
			all[owner][id] = t
		}
	}
	return all
}

// owned returns a table with its tenant, or nil if it is none's. Shared tables belong to
// producers.Everyone.
func (s *source) owned(t *yb.Table, standbys map[string]bool) (string, *yb.Table) {
	switch {
	case t == nil || t.ID < yb.FirstUserTable || t.Database == yb.Bookkeeping || standbys[t.Database]:
	case s.Column != "" && t.Database == s.In:
		return producers.Everyone, t
	case s.Column == "" && s.covers([]byte(t.Database)):
		return t.Database, t
	}
	return "", nil
}

func isMarker(t *yb.Table) bool { return t != nil && t.Name == yb.StandbyMarker }

func standbysOf(schema *yb.Schema) map[string]bool {
	standbys := map[string]bool{}
	for _, t := range schema.Tables {
		if isMarker(t) {
			standbys[t.Database] = true
		}
	}
	return standbys
}

// tenantKey returns the place of the tenant's column in a table's key, or -1. No other
// column can serve: updates and deletes carry only the key.
func (s *source) tenantKey(t *yb.Table) int {
	return slices.IndexFunc(t.Key, func(id int32) bool {
		c := t.Column(id)
		return c != nil && c.Name == s.Column
	})
}

// archives reports whether the rows of a holding's table are in a tenant's history.
func (s *source) archives(t *yb.Table) bool {
	return t != nil && t.HoldsRows() && (s.Column == "" || s.tenantKey(t) >= 0)
}

func (s *source) describe(t *yb.Table) (*schemas.Table, []schemas.Object) {
	if t.HoldsRows() && !s.archives(t) {
		return nil, []schemas.Object{{ID: yb.Subject(t.ID), Subject: yb.Subject(t.ID), Kind: "shared table", Name: t.Name, Stage: schemas.StageOmitted}}
	}
	return yb.Describe(t)
}

func (s *source) catalog(tenant string, h holding) *schemas.Catalog {
	c := &schemas.Catalog{Engine: yb.Engine, Tenant: tenant, Home: tenant, Tables: []schemas.Table{}, Objects: []schemas.Object{}}
	if s.Column != "" {
		c.Home, c.Column = s.In, s.Column
	}
	for _, id := range slices.Sorted(maps.Keys(h)) {
		table, objects := s.describe(h[id])
		if c.Objects = append(c.Objects, objects...); table != nil {
			c.Tables = append(c.Tables, *table)
		}
	}
	return c
}

// redescribe adds a table to a catalog change. A nil one is dropped.
func (s *source) redescribe(change *schemas.CatalogChange, id int64, t *yb.Table) {
	if change.Subjects = append(change.Subjects, yb.Subject(id)); t == nil {
		return
	}
	table, objects := s.describe(t)
	if change.Objects = append(change.Objects, objects...); table != nil {
		change.Tables = append(change.Tables, *table)
	}
}

// same reports whether a catalog has two versions of a table alike.
func (s *source) same(x, y *yb.Table) bool {
	if x == y || x == nil || y == nil {
		return x == y
	}
	_, before := s.describe(x)
	_, after := s.describe(y)
	return reflect.DeepEqual(before, after)
}

func catalogChange(change *schemas.CatalogChange) *schemas.Change {
	detail, _ := json.Marshal(change) // Nothing in it can fail to encode.
	return &schemas.Change{Op: schemas.OpCatalog, Detail: detail}
}
