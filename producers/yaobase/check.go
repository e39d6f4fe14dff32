package yaobase

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

type findings []schemas.Finding

func (f *findings) add(severity schemas.Severity, fix, format string, args ...any) {
	*f = append(*f, schemas.Finding{Severity: severity, Message: fmt.Sprintf(format, args...), Fix: fix})
}

func (f *findings) addError(severity schemas.Severity, err error) {
	cause, fix, _ := strings.Cut(err.Error(), "; ")
	f.add(severity, fix, "%s", cause)
}

func (s *source) Check(ctx context.Context) ([]schemas.Finding, error) {
	var f findings
	tip, err := s.Tip(ctx)
	if err != nil {
		return nil, err
	}
	f.add(schemas.Passed, "", "the log in %s is committed up to record %d", s.log.Dir, tip.Mark.Position.Offset)
	if s.Shard != 0 {
		return f, nil
	}
	if len(s.LogDirs) > 1 {
		f.add(schemas.NotCovered, "", "moments between baselines: the logs of %d paxos groups are archived, but this version cannot cut them at one moment", len(s.LogDirs))
	}
	if v, err := s.version(ctx); fault.KindOf(err) == fault.Damage {
		return f, err
	} else if err != nil {
		f.addError(schemas.Problem, err)
	} else {
		s.checkVersion(&f, v)
	}
	s.checkSQLServer(ctx, &f)
	return f, nil
}

func (s *source) checkVersion(f *findings, v *version) {
	for _, err := range v.down {
		f.addError(schemas.Problem, err)
	}
	if v.Seq == 0 {
		f.add(schemas.Passed, "", "the log goes back to the cluster's start, so it needs no version yet")
		return
	}
	f.add(schemas.Passed, "", "baselines are taken of version %d, frozen at %s", v.Version, v.Time)
	for _, why := range v.passedOver {
		f.add(schemas.Warning, "if that lasts, check that data_dirs has every DataServer", "%s", why)
	}
	if len(v.incomplete) > 0 {
		f.add(schemas.Problem, "wait for the merge to end, and check that data_dirs has every DataServer", "version %d is incomplete for %s", v.Version, s.listed(v.incomplete))
	}
	if len(v.holdings) == 0 {
		f.add(schemas.Warning, "check tenants.match and tenants.in", "version %d has no table of any tenant", v.Version)
	}
	var uncovered []string
	for _, owner := range slices.Sorted(maps.Keys(v.holdings)) {
		for _, what := range s.catalog(owner, v.holdings[owner]).Omitted() {
			uncovered = append(uncovered, strings.TrimPrefix(owner+": "+what, ": "))
		}
	}
	const most = 20
	for _, what := range uncovered[:min(most, len(uncovered))] {
		f.add(schemas.NotCovered, "", "%s", what)
	}
	if len(uncovered) > most {
		f.add(schemas.NotCovered, "", "%d more such, which a restore of each tenant lists", len(uncovered)-most)
	}
	f.add(schemas.NotCovered, "", "sequences, partition rules, and rows that a bypass load adds")
}

func (s *source) listed(owners []string) string {
	if s.Column != "" {
		return "the shared tables of " + s.In
	} else if len(owners) > 5 {
		return fmt.Sprintf("%s and %d more", strings.Join(owners[:5], ", "), len(owners)-5)
	}
	return strings.Join(owners, ", ")
}

func (s *source) checkSQLServer(ctx context.Context, f *findings) {
	if s.URL == "" {
		f.add(schemas.Warning, "add the SqlServer's `url`", "without a SqlServer, baselines have no grants, and a restore needs --into or --stage")
		return
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	if _, err := sqlserver.Describe(ctx, s.URL, "tidemark", nil); err != nil {
		f.addError(schemas.Warning, err)
	} else {
		f.add(schemas.Passed, "", "the SqlServer answers")
	}
}
