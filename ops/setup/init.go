package setup

import (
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

// InitOptions say what to write a configuration for. Name and Match are guessed
// if empty.
type InitOptions struct {
	URL, Name, Match string
	Path             string
	DryRun           bool
}

// Initialized describes a new configuration.
type Initialized struct {
	Path   string `json:"path"`
	Source string `json:"source"`
	By     string `json:"by"`
	Match  string `json:"match"`
	// Candidates are all that could be tenants, matched or not.
	Candidates  []string `json:"candidates"`
	HasPassword bool     `json:"has_password"`
}

// Init looks at a database and writes a configuration for it, readable by its
// owner alone. It never replaces one.
func Init(ctx context.Context, opts InitOptions) (*Initialized, error) {
	if opts.Name == "" {
		opts.Name = sourceName(opts.URL)
	}
	// Going through the parser checks the URL and finds its engine.
	source, _, err := starter(opts, config.Tenants{By: "schema", Match: "*"})
	if err != nil {
		return nil, err
	}
	opened, err := site.OpenSource(source)
	if err != nil {
		return nil, err
	}
	defer opened.Database.Close()
	by, candidates, err := opened.Database.Survey(ctx)
	if err != nil {
		return nil, err
	}
	if opts.Match == "" {
		opts.Match = guessMatch(candidates)
	}
	_, text, err := starter(opts, config.Tenants{By: by, Match: opts.Match})
	if err == nil && !opts.DryRun {
		err = create(opts.Path, text)
	}
	return &Initialized{
		Path: opts.Path, Source: opts.Name, By: by, Match: opts.Match, Candidates: append([]string{}, candidates...),
		HasPassword: config.Redact(opts.URL) != opts.URL && !strings.Contains(opts.URL, "${"),
	}, err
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
