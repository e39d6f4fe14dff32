package postgres

import (
	"bytes"
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	pg "github.com/tidemark-backup/tidemark/schemas/postgres"
)

// relation is a table as the log has it.
type relation struct {
	schema string
	layout pg.Layout
	// identity marks the columns that an old key has values for.
	identity []bool
	// tenantAt indexes the tenant's column, or is negative.
	tenantAt int
}

// router gives each change of rows to its tenant.
type router struct {
	by, column, database string
	covered              func([]byte) bool
}

func (s *source) newRouter() *router {
	return &router{by: s.By, column: s.Column, database: s.config.Database, covered: s.Filter()}
}

func (o *router) addColumn(r *relation, name string, inIdentity bool) {
	if name == o.column {
		r.tenantAt = len(r.identity)
	}
	r.identity = append(r.identity, inIdentity)
}

func (o *router) route(ctx context.Context, sink producers.Sink, r *relation, c *schemas.Change) error {
	switch {
	case o.by == bySchema:
		return sink.Change(ctx, r.schema, c)
	case o.by == byDatabase:
		return sink.Change(ctx, o.database, c)
	case r.tenantAt < 0:
		return nil // A shared table is no tenant's.
	case c.Op == schemas.OpTruncate:
		return sink.Change(ctx, producers.Everyone, c)
	}

	var from, to schemas.Value
	switch {
	case c.Op == schemas.OpInsert:
		from, to = schemas.Value{Kind: schemas.Null}, c.After[r.tenantAt]
	case c.Op == schemas.OpDelete:
		from, to = c.Before[r.tenantAt], schemas.Value{Kind: schemas.Null}
	case len(c.Before) > 0:
		from, to = c.Before[r.tenantAt], c.After[r.tenantAt]
	case r.identity[r.tenantAt]:
		from, to = c.After[r.tenantAt], c.After[r.tenantAt]
	default:
		from.Kind = schemas.Unchanged
	}
	if from.Kind == schemas.Unchanged {
		return sink.Change(ctx, producers.Everyone, schemas.NewGap("a table's replica identity does not have the tenant's column", nil))
	}
	if c.Op != schemas.OpUpdate || to.Kind == schemas.Unchanged || from.Kind == to.Kind && bytes.Equal(from.Data, to.Data) {
		if c.Op == schemas.OpInsert {
			from = to
		}
		return o.send(ctx, sink, from, c)
	}

	// The row leaves one tenant, and enters another whole.
	leave, enter := *c, *c
	leave.Op, leave.After = schemas.OpDelete, nil
	enter.Op, enter.Before = schemas.OpInsert, nil
	for i, v := range enter.After {
		if v.Kind == schemas.Unchanged {
			enter.After[i] = c.Before[i]
		}
	}
	if slices.ContainsFunc(enter.After, func(v schemas.Value) bool { return v.Kind == schemas.Unchanged }) {
		enter = *schemas.NewGap("a row came from another tenant with a large value that is not in the log", nil)
	}
	if err := o.send(ctx, sink, from, &leave); err != nil {
		return err
	}
	return o.send(ctx, sink, to, &enter)
}

func (o *router) send(ctx context.Context, sink producers.Sink, tenant schemas.Value, c *schemas.Change) error {
	if tenant.Kind != schemas.Bytes || !o.covered(tenant.Data) {
		return nil
	}
	return sink.Change(ctx, string(tenant.Data), c)
}
