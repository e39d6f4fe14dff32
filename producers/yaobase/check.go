package yaobase

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/commitlog"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

func (s *source) Check(ctx context.Context) ([]schemas.Finding, error) {
	var f schemas.Findings
	tip, err := s.Tip(ctx)
	if err != nil {
		return nil, err
	}
	// What comes before the version's freeze is in the version.
	v, versionErr := s.version(ctx)
	from := int64(0)
	if versionErr == nil && !v.recycled {
		from = v.Seq + 1
	}
	if err := s.checkLog(ctx, from); err != nil {
		return nil, s.explain(err)
	}
	f.Add(schemas.Passed, "", "the log in %s is sound up to its commit point, record %d", s.log.Dir, tip.Mark.Position.Offset)
	if s.Shard != 0 {
		return f, nil
	}
	if len(s.LogDirs) > 1 {
		f.Add(schemas.NotCovered, "", "moments between baselines: the logs of %d paxos groups are archived, but this version cannot cut them at one moment", len(s.LogDirs))
	}
	if err = versionErr; err == nil {
		s.checkVersion(&f, v)
		err = s.checkTablets(ctx, v)
	}
	if s.checkSQLServer(ctx, &f); err == nil || fault.KindOf(err) == fault.Damage {
		return f, err
	}
	f.AddError(schemas.Problem, err)
	return f, nil
}

// checkLog reads every committed record from a seq on, or with 0 all that the log has.
func (s *source) checkLog(ctx context.Context, from int64) error {
	whole := from == 0
	if whole {
		files, err := s.log.Files()
		if err != nil {
			return err
		}
		first := slices.IndexFunc(files, func(f commitlog.File) bool { return f.First != 0 })
		if first < 0 {
			return nil
		} else if first > 0 {
			return commitlog.Place{Path: files[0].Path}.Damage(errors.New("its first record cannot be read, though later files follow"))
		}
		from = max(files[0].First, s.checked.Load())
	}
	var cells commitlog.Cells
	return s.scan(ctx, from, func(e *commitlog.Event) (bool, error) {
		if whole {
			s.checked.Store(e.Seq)
		}
		return true, cells.Check(e)
	})
}

// checkTablets opens a replica of each range, without reading its rows.
func (s *source) checkTablets(ctx context.Context, v *version) error {
	for _, owner := range slices.Sorted(maps.Keys(v.holdings)) {
		if slices.Contains(v.incomplete, owner) {
			continue
		}
		snap, err := s.open(ctx, v, owner)
		if err != nil {
			return err
		}
		for id, cover := range snap.covers {
			for _, choice := range cover {
				err := snap.anyReplica(ctx, snap.tables[id], choice, func(string, *sstable.File) error { return nil })
				if err == nil {
					continue
				}
				if _, uncovered := v.listing.Cover(id, s.badFiles()); uncovered != nil {
					return err
				}
			}
		}
	}
	return ctx.Err()
}

func (s *source) checkVersion(f *schemas.Findings, v *version) {
	for _, err := range v.down {
		f.AddError(schemas.Problem, err)
	}
	if v.Seq == 0 {
		f.Add(schemas.Passed, "", "the log goes back to the cluster's start, so it needs no version yet")
		return
	}
	f.Add(schemas.Passed, "", "baselines are taken of version %d, frozen at %s", v.Version, v.Time)
	for _, why := range v.passedOver {
		f.Add(schemas.Warning, "if that lasts, check that data_dirs has every DataServer", "%s", why)
	}
	if len(v.incomplete) > 0 {
		f.Add(schemas.Problem, "wait for the merge to end, and check that data_dirs has every DataServer", "version %d is incomplete for %s", v.Version, s.listed(v.incomplete))
	}
	if len(v.holdings) == 0 {
		f.Add(schemas.Warning, "check tenants.match and tenants.in", "version %d has no table of any tenant", v.Version)
	} else if s.Column != "" && !slices.ContainsFunc(slices.Collect(maps.Values(v.holdings[producers.Everyone])), s.archives) {
		f.Add(schemas.Problem, "correct tenants.column", "no table of %s has a key column %q", s.In, s.Column)
	}
	if v.recycled {
		f.Add(schemas.Warning, "if `tidemark run` had not read that far, the next window opens at the next major freeze", "the log no longer has the freeze of version %d", v.Version)
	}
	var uncovered []string
	for _, owner := range slices.Sorted(maps.Keys(v.holdings)) {
		for _, what := range s.catalog(owner, v.holdings[owner]).Omitted() {
			uncovered = append(uncovered, strings.TrimPrefix(owner+": "+what, ": "))
		}
	}
	const most = 20
	for _, what := range uncovered[:min(most, len(uncovered))] {
		f.Add(schemas.NotCovered, "", "%s", what)
	}
	if len(uncovered) > most {
		f.Add(schemas.NotCovered, "", "%d more such, which a restore of each tenant lists", len(uncovered)-most)
	}
	f.Add(schemas.NotCovered, "", "sequences, partition rules, and rows that a bypass load adds")
}

func (s *source) listed(owners []string) string {
	if s.Column != "" {
		return "the shared tables of " + s.In
	} else if len(owners) > 5 {
		return fmt.Sprintf("%s and %d more", strings.Join(owners[:5], ", "), len(owners)-5)
	}
	return strings.Join(owners, ", ")
}

func (s *source) checkSQLServer(ctx context.Context, f *schemas.Findings) {
	if s.URL == "" {
		f.Add(schemas.Warning, "add the SqlServer's `url`", "without a SqlServer, baselines have no grants, and a restore needs --into or --stage")
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	if _, err := sqlserver.Describe(ctx, s.URL, yb.Bookkeeping, nil); err != nil {
		f.AddError(schemas.Warning, err)
	} else {
		f.Add(schemas.Passed, "", "the SqlServer answers")
	}
}
