// Package bypass prepares a baseline for a DataServer's bypass loader, and checks what
// the loader made of it. The loader reports success, or nothing, after most of its
// failures, so both ends are guarded here. Data directories are only ever read.
//
// A stage directory holds:
//
//	load/<table id>-<sequence>   the files to load, and nothing else
//	SHA256SUMS                   their list, present only once all are there
//	plan.json                    what they are, for resuming and for Check
package bypass

import (
	"context"
	"io"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// Cluster is where the DataServers' files are seen from this host.
type Cluster struct {
	DataDirs []string
	App      string
}

// Request is what to stage. A directory serves one request only.
type Request struct {
	Dir     string
	Cluster Cluster
	Standby string
	// Baseline identifies the stored files, so that a repeated call need not open them.
	Baseline string
	Tables   []Table
	// Progress may be nil. Its calls do not overlap.
	Progress func(staged, files int)
}

// Table is one table of the baseline.
type Table struct {
	Name string
	// ID is the new id, which must have no tablets in the cluster.
	ID         int64
	Definition *yaobase.Table
	// Tablets are in key order.
	Tablets []Tablet
}

// Tablet is one range of a table.
type Tablet struct {
	// Start and End are as sstable.Range.Text gives them.
	Start, End string
	// Open is nil for a tablet without a file. It may be called twice, and while other
	// tablets are open. A reader that is an io.Closer gets closed.
	Open func(context.Context) (r io.ReaderAt, size int64, err error)
}

// maxTablets is how many files the six digits of a name can tell apart.
const maxTablets = 1_000_000

func (r *Request) check() error {
	if r.Dir == "" || r.Baseline == "" || len(r.Tables) == 0 {
		return fault.New(fault.Usage, "staging needs a directory, a baseline and a table; restore by SQL if the baseline has no tables")
	}
	taken := map[int64]bool{}
	for _, t := range r.Tables {
		if t.ID < yaobase.FirstUserTable || t.ID > sstable.MaxTableID || taken[t.ID] {
			return fault.New(fault.Usage, "table %s cannot have the id %d; give each table its own, from %d to %d", t.Name, t.ID, yaobase.FirstUserTable, int64(sstable.MaxTableID))
		}
		taken[t.ID] = true
		if len(t.Tablets) > maxTablets {
			return fault.New(fault.Usage, "table %s has more tablets than the loader can number; restore it by SQL", t.Name)
		}
		if err := t.checkCoverage(); err != nil {
			return err
		}
	}
	return nil
}

// checkCoverage is needed because the loader accepts gaps.
func (t *Table) checkCoverage() error {
	var last sstable.Range
	for i, tablet := range t.Tablets {
		r, err := sstable.ParseRange(tablet.Start, tablet.End)
		if err != nil {
			return err
		}
		if i == 0 && r.Start != nil || i > 0 && !last.Precedes(r) {
			return fault.New(fault.Damage, "table %s has a gap or an overlap before tablet %d; use another baseline", t.Name, i)
		}
		last = r
	}
	if len(t.Tablets) == 0 || last.End != nil {
		return fault.New(fault.Damage, "the tablets of table %s do not reach the highest key; use another baseline", t.Name)
	}
	return nil
}
