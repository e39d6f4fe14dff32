// Package verify proves a standby. It reads every row, and compares each table's
// count and digest with the state that the export path works out from the archive.
// The live tenant has moved on, and is no help.
package verify

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/applier"
	"github.com/tidemark-backup/tidemark/ops/dag"
	"github.com/tidemark-backup/tidemark/ops/jobs"
	"github.com/tidemark-backup/tidemark/ops/plan"
	"github.com/tidemark-backup/tidemark/ops/site"
	"github.com/tidemark-backup/tidemark/ops/standby"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/row"
)

// Report is the outcome of one verification. It is kept with the standby's job.
type Report struct {
	Standby  string       `json:"standby"`
	Source   string       `json:"source"`
	Tenant   string       `json:"tenant"`
	Job      string       `json:"job"`
	Time     schemas.Time `json:"verified_at"`
	Seconds  float64      `json:"seconds"`
	Passed   bool         `json:"passed"`
	Rows     int64        `json:"rows"`
	Tables   []Table      `json:"tables"`
	Problems []string     `json:"problems"`
}

// Table compares one table.
type Table struct {
	Name     string         `json:"name"`
	Found    schemas.Digest `json:"found"`
	Expected schemas.Digest `json:"expected"`
}

// Err is nil if the standby passed.
func (r *Report) Err() error {
	if r.Passed {
		return nil
	}
	return fault.New(fault.Damage, "standby %q failed verification: %s; do not use it: discard it, run `tidemark check`, and restore again",
		r.Standby, strings.Join(r.Problems, "; "))
}

// Named verifies the standby of that name.
func Named(ctx context.Context, s *site.Site, name, into string) (_ *Report, err error) {
	found, err := standby.Find(ctx, s, name, into)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, found.Server.Close()) }()
	job, spec, err := standby.Job(ctx, s, name, found.Job)
	if err != nil {
		return nil, err
	}
	if ended, err := job.Ended(ctx); err != nil {
		return nil, err
	} else if !ended {
		return nil, fault.New(fault.Unsafe, "the restore of %q has not finished; run the same restore command again", name)
	}
	material, err := spec.Plan.Open(ctx, s, "")
	if err != nil {
		return nil, err
	}
	target, err := found.Server.Open(ctx, name, material.Catalog, s.Config.Restore.Parallel)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, target.Close()) }()
	return Run(ctx, s, job, material, target, s.Config.Restore.Parallel)
}

// scanSize is how much of a table one task reads.
const scanSize = 64 << 20

// Run verifies a standby and keeps the report. A standby that fails is not an
// error here; see Report.Err.
func Run(ctx context.Context, s *site.Site, job *jobs.Job, m *plan.Material, target applier.Standby, parallel int) (*Report, error) {
	started := time.Now()
	report := &Report{Standby: target.Mapping().Standby, Source: m.Plan.Source, Tenant: m.Tenant, Job: job.ID, Tables: []Table{}}
	problems, err := target.CheckSchema(ctx)
	if err != nil {
		return nil, err
	}
	report.Problems = append([]string{}, problems...)
	// Rows are read through the schema, which must be right first.
	if len(problems) == 0 {
		if err := compareRows(ctx, s, m, target, parallel, report); err != nil {
			return nil, err
		}
	}
	report.Passed = len(report.Problems) == 0
	report.Time, report.Seconds = schemas.TimeOf(time.Now()), time.Since(started).Seconds()
	return report, job.Append(ctx, reports, report)
}

const reports = "verifications"

// Last returns a job's newest report, or nil.
func Last(ctx context.Context, job *jobs.Job) (*Report, error) {
	var report Report
	if found, err := job.Last(ctx, reports, &report); !found {
		return nil, err
	}
	return &report, nil
}

func compareRows(ctx context.Context, s *site.Site, m *plan.Material, target applier.Standby, parallel int, report *Report) error {
	_, size, _ := m.Manifest.Size()
	stage := s.Progress.Start("verify", 2*size)
	defer stage.Abort()

	var expected map[int64]schemas.Digest
	tasks := []dag.Task{{ID: "work out the rows", Run: func(ctx context.Context) (err error) {
		expected, err = m.Export(stage.Add).Digests(ctx)
		return err
	}}}
	var adding sync.Mutex
	found := make([]schemas.Digest, len(m.Catalog.Tables))
	for i, t := range m.Catalog.Tables {
		ranges, err := target.Split(ctx, t.ID, scanSize)
		if err != nil {
			return err
		}
		for n, r := range ranges {
			tasks = append(tasks, dag.Task{ID: fmt.Sprintf("read %d_%d", t.ID, n), Run: func(ctx context.Context) error {
				var d schemas.Digest
				if err := target.Scan(ctx, t.ID, r, stage.Writer(row.Digester(&d))); err != nil {
					return err
				}
				adding.Lock()
				defer adding.Unlock()
				found[i].Merge(d)
				return nil
			}})
		}
	}
	if err := dag.Run(ctx, tasks, dag.Options{Parallel: parallel, Log: s.Log}); err != nil {
		return fmt.Errorf("verify: %w", err)
	}
	stage.Done()

	for i, t := range m.Catalog.Tables {
		got, want := found[i], expected[t.ID]
		report.Tables = append(report.Tables, Table{Name: t.Name, Found: got, Expected: want})
		report.Rows += got.Rows
		if got.Rows != want.Rows {
			report.Problems = append(report.Problems, fmt.Sprintf("table %q has %d rows, and should have %d", t.Name, got.Rows, want.Rows))
		} else if got != want {
			report.Problems = append(report.Problems, fmt.Sprintf("table %q has the right number of rows, but not the right values", t.Name))
		}
	}
	return nil
}
