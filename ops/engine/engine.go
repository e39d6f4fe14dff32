// Package engine is the one place where engines are registered. Nothing else
// switches on an engine's name.
package engine

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/applier"
	pgapplier "github.com/tidemark-backup/tidemark/applier/postgres"
	"github.com/tidemark-backup/tidemark/producers"
	pgproducer "github.com/tidemark-backup/tidemark/producers/postgres"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/postgres"
)

// Engine is a kind of database, read and written.
type Engine struct {
	Name string
	// OpenGroup, if set, is asked first. It returns nil unless each tenant has a log
	// of its own.
	OpenGroup func(producers.Spec) (producers.Group, error)
	Open      func(producers.Spec) (producers.Source, error)
	// Connect opens a server for standbys of tenants that are found by by.
	Connect func(ctx context.Context, url, by string) (applier.Server, error)
}

var engines = map[string]Engine{
	postgres.Engine: {Name: postgres.Engine, OpenGroup: pgproducer.OpenGroup, Open: pgproducer.Open, Connect: pgapplier.ConnectFor},
}

// Named returns the engine of that name.
func Named(name string) (Engine, error) {
	e, ok := engines[name]
	if !ok {
		return e, fault.New(fault.Usage, "this version has no engine %q; it has %s", name, strings.Join(slices.Sorted(maps.Keys(engines)), ", "))
	}
	return e, nil
}
