package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// tenant is the one tenant of every workload. Its standby has the same name, on
	// another server.
	tenant = "t_bench"
	// jobs is the parallelism of every contender, however many cores there are.
	jobs = 2
)

// site is one installation of Tidemark, with its own store, slot and topics.
type site struct {
	binary, dir string
}

// newSite writes a configuration. The name must be new to the lab.
func (l *lab) newSite(name, sourceURL string) (site, error) {
	return l.newSiteOf(name, fmt.Sprintf("url: %q, tenants: {by: schema, match: %q}", sourceURL, tenant))
}

// newSiteOf takes the source's other keys, as between YAML's braces.
func (l *lab) newSiteOf(name, source string) (site, error) {
	s := site{binary: l.binary, dir: l.path(name)}
	if err := os.Mkdir(s.dir, 0o700); err != nil {
		return s, err
	}
	config := fmt.Sprintf(`store: %[1]q
data_dir: %[2]q
bus: %[3]q
listen: 127.0.0.1:0
baseline: {parallel: %[4]d}
restore: {parallel: %[4]d}
sources:
  - {name: %[5]q, %[6]s}
`, s.store(), filepath.Join(s.dir, "data"), l.bus, jobs, name, source)
	return s, os.WriteFile(s.config(), []byte(config), 0o600)
}

func (s site) config() string { return filepath.Join(s.dir, "tidemark.yaml") }
func (s site) store() string  { return filepath.Join(s.dir, "store") }

func (s site) stream(ctx context.Context, stdout io.Writer, args ...string) (usage, error) {
	return command{program: s.binary, args: args, env: []string{"TIDEMARK_CONFIG=" + s.config()}, stdout: stdout}.run(ctx)
}

func (s site) run(ctx context.Context, args ...string) (usage, error) {
	return s.stream(ctx, nil, args...)
}

// report runs a command and decodes its JSON into result.
func (s site) report(ctx context.Context, result any, args ...string) (usage, error) {
	var out bytes.Buffer
	u, err := s.stream(ctx, &out, append(args, "--json")...)
	if err != nil {
		return u, err
	}
	if err := json.Unmarshal(out.Bytes(), result); err != nil {
		return u, fmt.Errorf("the report of tidemark %s: %w", args[0], err)
	}
	return u, nil
}

// protect installs the tap and takes the first baseline.
func (s site) protect(ctx context.Context) error {
	if _, err := s.run(ctx, "setup"); err != nil {
		return err
	}
	_, err := s.run(ctx, "run", "--once")
	return err
}

// restored is what `restore --json` reports.
type restored struct {
	usage
	BaselineRows int                `json:"baseline_rows"`
	Transactions int                `json:"transactions"`
	Stages       map[string]float64 `json:"seconds"`
}

func (s site) restore(ctx context.Context, intoURL string, flags ...string) (restored, error) {
	var r restored
	u, err := s.report(ctx, &r, append([]string{"restore", tenant, "--as", tenant, "--into", intoURL}, flags...)...)
	r.usage = u
	return r, err
}

func (r restored) stageTimes() string {
	var times []string
	for _, stage := range slices.Sorted(maps.Keys(r.Stages)) {
		times = append(times, fmt.Sprintf("%s %.2f s", stage, r.Stages[stage]))
	}
	return strings.Join(times, ", ")
}
