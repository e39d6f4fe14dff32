// Package status reports each tenant's windows, lag and problems. The windows come
// from the store alone; a source is asked only which tenants it has.
package status

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

// Report is the state of every tenant.
type Report struct {
	Tenants []Tenant `json:"tenants"`
	// Problems are those of whole sources.
	Problems []string `json:"problems"`
	// Damage is set if any problem is a damaged or missing object.
	Damage bool `json:"damage"`
}

// Tenant is one tenant's state.
type Tenant struct {
	Source  string           `json:"source"`
	Name    string           `json:"name"`
	Windows []archive.Window `json:"windows"`
	// Lag is the age of the newest archived moment, or 0 if there is none.
	Lag       float64  `json:"lag_seconds"`
	Problems  []string `json:"problems"`
	Baselines int      `json:"baselines"`
	Gaps      []Gap    `json:"gaps"`
	// Timelines are those after the first, each begun by a promotion or its undoing.
	Timelines []archive.Timeline `json:"timelines"`
	// Dropped means that the source no longer has the tenant.
	Dropped bool `json:"dropped"`
}

// Gap is where a window was closed, and why.
type Gap struct {
	From   schemas.Time `json:"from"`
	Reason string       `json:"reason"`
}

// Healthy reports whether nothing has a problem.
func (r *Report) Healthy() bool {
	return len(r.Problems) == 0 && !slices.ContainsFunc(r.Tenants, func(t Tenant) bool { return len(t.Problems) > 0 })
}

// Get reports on every source.
func Get(ctx context.Context, s *site.Site) (*Report, error) {
	r := &Report{Tenants: []Tenant{}, Problems: []string{}}
	for _, source := range s.Sources {
		var err error
		if source.Group != nil {
			err = r.readGroup(ctx, s, source)
		} else {
			err = r.absorb(&r.Problems, source.Wrap(r.newView(s, source).read(ctx)))
		}
		if err != nil {
			return nil, err
		}
	}
	return r, nil
}

func (r *Report) newView(s *site.Site, source *site.Source) *view {
	return &view{report: r, source: source, stale: time.Minute + 2*s.Config.Archive.FlushEvery, heads: map[int]*archive.Head{}}
}

// absorb lists damage as a problem, so that the rest can still be shown.
func (r *Report) absorb(into *[]string, err error) error {
	if fault.KindOf(err) != fault.Damage {
		return err
	}
	*into, r.Damage = append(*into, err.Error()), true
	return nil
}

type view struct {
	report   *Report
	source   *site.Source
	stale    time.Duration
	identity stream.Identity
	era      archive.Era
	heads    map[int]*archive.Head
	// trouble is why the log is not being read, if that is known.
	trouble string
}

func (v *view) read(ctx context.Context) error {
	live, liveErr := v.source.LiveTenants(ctx)
	// Finding the tenants of shared tables can take longer than a glance.
	if liveErr != nil && (v.source.Tenants.Column == "" || !errors.Is(liveErr, context.DeadlineExceeded)) {
		v.report.Problems = append(v.report.Problems, v.source.Wrap(liveErr).Error())
	}
	return v.readTenants(ctx, live, liveErr == nil)
}

// readTenants takes the live tenants, and whether those are surely all.
func (v *view) readTenants(ctx context.Context, live []string, complete bool) (err error) {
	slices.Sort(live)
	if v.identity, err = v.source.Archive.Identity(ctx); err != nil && !errors.Is(err, archive.ErrEmpty) {
		return err
	}
	if v.era, err = v.source.Archive.CurrentEra(ctx); err != nil {
		return err
	}
	stored, err := v.source.Archive.Tenants(ctx)
	if err != nil {
		return err
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(append(stored, live...)))) {
		_, isLive := slices.BinarySearch(live, name)
		t := Tenant{Source: v.source.Name, Name: name, Windows: []archive.Window{}, Problems: []string{}, Gaps: []Gap{}, Dropped: complete && !isLive}
		if v.trouble != "" {
			t.Problems = append(t.Problems, v.trouble)
		}
		if err := v.report.absorb(&t.Problems, v.describe(ctx, &t)); err != nil {
			return err
		}
		// A schema that came and went before its first baseline left nothing to restore.
		if !t.Dropped || t.Baselines > 0 || len(t.Problems) > 0 {
			v.report.Tenants = append(v.report.Tenants, t)
		}
	}
	return nil
}

func (v *view) describe(ctx context.Context, t *Tenant) error {
	problem := func(format string, args ...any) {
		if !t.Dropped && v.trouble == "" {
			t.Problems = append(t.Problems, fmt.Sprintf(format, args...))
		}
	}
	var err error
	if t.Timelines, err = v.source.Archive.Timelines(ctx, t.Name); err != nil {
		return err
	}
	baselines, err := v.source.Archive.Baselines(ctx, t.Name)
	if err := v.report.absorb(&t.Problems, err); err != nil {
		return err
	}
	if t.Baselines = len(baselines); t.Baselines == 0 || v.identity.Partitions == 0 {
		problem("no baseline yet; `tidemark run` takes one")
		return nil
	}
	head, err := v.head(ctx, v.identity.Partition(t.Name))
	if err != nil {
		return err
	}
	reaches := archive.Reaches(baselines, head.Gaps(t.Name), &head.Last.State)
	t.Windows = archive.Windows(reaches)
	open := false
	for _, r := range reaches {
		gap, closed, err := v.closing(ctx, r)
		if err != nil {
			return err
		}
		if open = !closed; closed && !slices.Contains(t.Gaps, gap) {
			t.Gaps = append(t.Gaps, gap)
		}
	}

	watermark := head.Last.State.Watermark.Time
	lag := max(0, time.Since(watermark.UTC()))
	if watermark != 0 {
		t.Lag = math.Round(lag.Seconds()*1000) / 1000
	}
	switch last := reaches[len(reaches)-1]; {
	case !open:
		gap := t.Gaps[len(t.Gaps)-1]
		when := ""
		if _, ok := v.source.Database.(producers.Versioned); ok {
			when = ", once the database has frozen and merged a later version"
		}
		problem("the window closed at %s: %s; `tidemark run` opens the next with a new baseline%s", gap.From, gap.Reason, when)
	case last.Baseline.Shards > 0:
		problem("it is spread over %d shards, whose logs are archived but cannot be cut at one moment by this version; `--backup-set %d` restores its baseline", last.Baseline.Shards, last.Baseline.Set)
	case last.Time < last.Baseline.Time && len(t.Windows) == 0:
		problem("the log is not archived up to its baseline yet; `tidemark run` archives it")
	case lag > v.stale:
		problem("the archive is %s behind; check that `tidemark run` is running, and read its log", lag.Round(time.Second))
	}
	return nil
}

// closing says what ends a reach, unless it is still open.
func (v *view) closing(ctx context.Context, r archive.Reach) (gap Gap, closed bool, err error) {
	if r.Gap != nil {
		return Gap{From: r.Gap.Opens().Time, Reason: r.Gap.Reason}, true, nil
	}
	if era := r.Baseline.Position.Era; era < v.era.Number() {
		next, err := v.source.Archive.Era(ctx, era+1)
		return Gap{From: r.Time + 1, Reason: next.Reason}, true, err
	}
	return gap, false, nil
}

func (v *view) head(ctx context.Context, partition int) (*archive.Head, error) {
	if head := v.heads[partition]; head != nil {
		return head, nil
	}
	head, err := v.source.Archive.Head(ctx, partition)
	v.heads[partition] = head
	return head, err
}
