package bypass

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// The names in a stage directory.
const (
	loadName    = "load"
	sumsName    = "SHA256SUMS"
	planName    = "plan.json"
	partialName = "partial"
	lockName    = "tidemark.lock"
)

const planFormat = 1

type plan struct {
	Format   int          `json:"format"`
	Standby  string       `json:"standby"`
	Baseline string       `json:"baseline"`
	Tables   []*tablePlan `json:"tables"`
}

type tablePlan struct {
	Name string `json:"name"`
	ID   int64  `json:"id"`
	// Filler is the columns of the files written for tablets that had none.
	Filler    []sstable.Column `json:"filler"`
	Restamped bool             `json:"restamped,omitempty"`
	Files     []*filePlan      `json:"files"`
}

type filePlan struct {
	Start   string `json:"start"`
	End     string `json:"end"`
	Version int64  `json:"table_version"`
	// Proof is nil until the file has been written and read back.
	Proof *proof `json:"proof,omitempty"`

	name  string
	table int64
	keys  sstable.Range
	// inPlace is false for a file that has left the stage. Its proof still tells its copies.
	inPlace bool
}

type proof struct {
	Rows           int64  `json:"rows"`
	Size           int64  `json:"size"`
	TabletChecksum uint64 `json:"tablet_checksum,string"`
	SHA256         string `json:"sha256"`
	Modified       int64  `json:"modified,string"`
}

// readPlan returns an fs.ErrNotExist if nothing was staged.
func readPlan(dir string) (*plan, error) {
	path := filepath.Join(dir, planName)
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var p plan
	if json.Unmarshal(text, &p) != nil || p.Format != planFormat || len(p.Tables) == 0 || slices.ContainsFunc(p.Tables, (*tablePlan).invalid) {
		return nil, fault.New(fault.Damage, "%s is not a plan that this version can read; stage into an empty directory", path)
	}
	return &p, nil
}

// invalid also fills in what the plan's text leaves out.
func (t *tablePlan) invalid() bool { return t == nil || t.derive() != nil }

func (t *tablePlan) derive() (err error) {
	if len(t.Files) == 0 || slices.Contains(t.Files, nil) {
		return errors.New("a table lacks a file")
	}
	for i, f := range t.Files {
		f.name, f.table = fmt.Sprintf("%d-%06d", t.ID, i), t.ID
		if f.keys, err = sstable.ParseRange(f.Start, f.End); err != nil {
			return err
		}
	}
	return nil
}

func (p *plan) save(dir string) error {
	text, err := json.MarshalIndent(p, "", "  ")
	if err != nil {
		return err
	}
	// The files that the plan vouches for must outlive a crash if the plan does.
	if err := syncDir(filepath.Join(dir, loadName)); err != nil {
		return err
	}
	return replace(dir, planName, append(text, '\n'))
}

func (p *plan) files() (all []*filePlan) {
	for _, t := range p.Tables {
		all = append(all, t.Files...)
	}
	return all
}

func (p *plan) byName() map[string]*filePlan {
	files := map[string]*filePlan{}
	for _, f := range p.files() {
		files[f.name] = f
	}
	return files
}

func (p *plan) serves(r *Request) bool {
	return p.Standby == r.Standby && p.Baseline == r.Baseline && slices.EqualFunc(p.Tables, r.Tables, func(planned *tablePlan, t Table) bool {
		return planned.Name == t.Name && planned.ID == t.ID && slices.EqualFunc(planned.Files, t.Tablets, func(f *filePlan, tablet Tablet) bool {
			return f.Start == tablet.Start && f.End == tablet.End
		})
	})
}

func (t *tablePlan) highestVersion() (version int64) {
	for _, f := range t.Files {
		version = max(version, f.Version)
	}
	return version
}

// find returns the planned file that a tablet was loaded from, or nil.
func (t *tablePlan) find(r *sstable.Replica) *filePlan {
	at, found := slices.BinarySearchFunc(t.Files, r.Range, func(f *filePlan, keys sstable.Range) int { return f.keys.Compare(keys) })
	if !found || t.Files[at].Proof == nil || r.Path == "" {
		return nil
	}
	// A second SSTable spoils the index's figures, and leaves only the file to go by.
	if p := t.Files[at].Proof; len(r.SSTables) == 1 && (r.RowCount != p.Rows || r.Checksum != p.TabletChecksum) {
		return nil
	}
	return t.Files[at]
}

// checkCopy returns a fault.Damage unless path is this staged file, undamaged.
func (f *filePlan) checkCopy(ctx context.Context, path string) error {
	return withFile(ctx, path, func(got *sstable.File) error {
		if f.Proof == nil || got.TableID != f.table || got.TableVersion != f.Version || got.RowCount != f.Proof.Rows || got.TabletChecksum() != f.Proof.TabletChecksum {
			return fault.New(fault.Damage, "%s is not the file that was staged as %s; remove it", path, f.name)
		}
		return got.Copy(io.Discard)
	})
}
