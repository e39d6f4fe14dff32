package setup

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"net/url"
	"os"
	"regexp"
	"strings"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// InitOptions say what to write a configuration for. Name, By and Match are
// guessed if empty.
type InitOptions struct {
	URL, Name, Match string
	By, Column, In   string
	Path             string
	DryRun           bool
}

// Initialized describes a new configuration.
type Initialized struct {
	Path   string `json:"path"`
	Source string `json:"source"`
	By     string `json:"by"`
	Match  string `json:"match"`
	Column string `json:"column,omitempty"`
	In     string `json:"in,omitempty"`
	// Candidates are all that could be tenants, matched or not.
	Candidates  []string `json:"candidates"`
	HasPassword bool     `json:"has_password"`
}

// Init looks at a database and writes a configuration for it, readable by its
// owner alone. It never replaces one.
func Init(ctx context.Context, opts InitOptions) (*Initialized, error) {
	if err := config.CheckURL(opts.URL); err != nil {
		return nil, fault.New(fault.Usage, "%w", err)
	}
	if opts.Name == "" {
		opts.Name = sourceName(opts.URL)
	}
	if opts.By = strings.ToLower(opts.By); opts.By == "" && opts.Column != "" {
		opts.By = byColumn
	}
	if opts.By == byColumn && opts.Column == "" {
		return nil, fault.New(fault.Usage, "--by column does not say which; add one, as in --column tenant_id")
	} else if opts.By != byColumn && opts.Column+opts.In != "" {
		return nil, fault.New(fault.Usage, "--column and --in are for tenants that share tables; give --by column with --column, or leave them out")
	}
	// Going through the parser checks the URL and finds its engine.
	tenants := config.Tenants{By: opts.By, Match: "*", Column: opts.Column, In: opts.In}
	source, _, err := starter(opts, tenants)
	if err != nil {
		return nil, err
	}
	opened, err := site.OpenSource(source)
	if err != nil {
		return nil, err
	}
	defer opened.Close()
	by, candidates, err := survey(ctx, opened)
	if err != nil {
		return nil, err
	}
	if tenants.By = cmp.Or(opts.By, by); opts.Match != "" {
		tenants.Match = opts.Match
	} else if by != byColumn { // Every value of the column is a tenant.
		tenants.Match = guessMatch(candidates)
	}
	_, text, err := starter(opts, tenants)
	if err == nil && !opts.DryRun {
		err = create(opts.Path, text)
	}
	return &Initialized{
		Path: opts.Path, Source: opts.Name, By: tenants.By, Match: tenants.Match, Column: opts.Column, In: opts.In,
		Candidates:  append([]string{}, candidates...),
		HasPassword: config.Redact(opts.URL) != opts.URL && !strings.Contains(opts.URL, "${"),
	}, err
}

const byColumn = "column"

func survey(ctx context.Context, source *site.Source) (by string, candidates []string, err error) {
	switch by = source.Tenants.By; {
	case source.Group != nil:
		candidates, err = source.Group.Survey(ctx)
	case by == byColumn:
		candidates, err = source.Database.Tenants(ctx)
	default:
		return source.Database.Survey(ctx)
	}
	return by, candidates, err
}

func starter(opts InitOptions, tenants config.Tenants) (config.Source, []byte, error) {
	text, err := config.Starter(config.Source{Name: opts.Name, URL: opts.URL, Tenants: tenants})
	if err != nil {
		return config.Source{}, nil, err
	}
	c, err := config.Parse(text, opts.Path)
	if err != nil {
		return config.Source{}, nil, err
	}
	return c.Sources[0], text, nil
}

func create(path string, text []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fault.New(fault.Unsafe, "%s exists; add the source to it by hand, or name another file with --config", path)
	} else if err != nil {
		return fault.New(fault.Usage, "%w; name a file that can be written with --config", err)
	}
	_, err = f.Write(text)
	return errors.Join(err, f.Close())
}

var notInName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)

// sourceName makes a legal name of the URL's database.
func sourceName(raw string) string {
	// A variable in the password's place would not parse.
	if u, err := url.Parse(config.Redact(raw)); err == nil {
		if name := strings.Trim(notInName.ReplaceAllString(u.Path, "_"), "_-"); name != "" {
			return name[:min(len(name), 40)]
		}
	}
	return "main"
}

var namePrefix = regexp.MustCompile(`^[A-Za-z]+[_-]|^[A-Za-z]+`)

// guessMatch looks for a prefix that most names share. Failing that, all are
// tenants: better to cover too much than too little.
func guessMatch(names []string) string {
	counts, total, best := map[string]int{}, 0, ""
	for _, name := range names {
		if name == "public" {
			continue
		}
		total++
		if prefix := namePrefix.FindString(name); prefix != name && prefix != "" {
			if counts[prefix]++; counts[prefix] > counts[best] {
				best = prefix
			}
		}
	}
	if 2*counts[best] > total {
		return best + "*"
	}
	return "*"
}
