// Package setup gets a source ready: it writes a first configuration, and installs
// and removes what the tap needs.
package setup

import (
	"context"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Options select sources, and say how to work on them.
type Options struct {
	// Source is one source's name, or empty for all.
	Source   string
	AdminURL string
	DryRun   bool
}

// Done is what was run on one source, or would be.
type Done struct {
	Source     string   `json:"source"`
	Statements []string `json:"statements"`
}

// Install runs setup on the selected sources.
func Install(ctx context.Context, s *site.Site, opts Options) ([]Done, error) {
	return each(ctx, s, opts, producers.Source.Setup)
}

// Remove runs teardown on the selected sources. The store is left as it is.
func Remove(ctx context.Context, s *site.Site, opts Options) ([]Done, error) {
	return each(ctx, s, opts, producers.Source.Teardown)
}

func each(ctx context.Context, s *site.Site, opts Options, run func(producers.Source, context.Context, producers.Install) ([]string, error)) ([]Done, error) {
	sources := s.Sources
	if opts.Source != "" {
		source, err := s.Source(opts.Source)
		if err != nil {
			return nil, err
		}
		sources = []*site.Source{source}
	}
	if opts.AdminURL != "" && len(sources) > 1 {
		return nil, fault.New(fault.Usage, "--admin-url is for one server, and there are several sources; pick one with --source")
	}
	var done []Done
	for _, source := range sources {
		statements, err := run(source.Database, ctx, producers.Install{AdminURL: opts.AdminURL, DryRun: opts.DryRun})
		if err != nil {
			return nil, source.Wrap(err)
		}
		done = append(done, Done{Source: source.Name, Statements: statements})
	}
	return done, nil
}
