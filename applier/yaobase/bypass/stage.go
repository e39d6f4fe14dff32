package bypass

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Staged is a finished stage directory.
type Staged struct {
	Files int   `json:"files"`
	Rows  int64 `json:"rows"`
	Bytes int64 `json:"bytes"`
	// Commands are the lines of a shell script, comments included, that is left for the
	// operator. Once the indexes list every file, it is only about the catalogue.
	Commands []string `json:"commands"`
	// Warnings include the guards that could not run.
	Warnings []string `json:"warnings,omitempty"`
}

// Stage writes a baseline's files under their new table ids, and proves each by reading
// it back. Calling it again, even after a kill or after the load, repeats the guards and
// writes only what is missing. It refuses with a fault.Unsafe what the loader would get
// wrong without saying so.
func Stage(ctx context.Context, r Request) (_ *Staged, err error) {
	if err := r.check(); err != nil {
		return nil, err
	}
	if r.Dir, err = filepath.Abs(r.Dir); err != nil {
		return nil, err
	}
	lock, err := claim(r.Dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, lock.Close()) }()
	v, err := r.Cluster.look()
	if err != nil {
		return nil, err
	}
	p, err := r.plan(ctx, v)
	if err != nil {
		return nil, err
	}
	_, strays, err := v.sortWaiting(ctx, p)
	if err != nil {
		return nil, err
	} else if len(strays) > 0 {
		return nil, fault.New(fault.Unsafe, "%s; move such files out of the bypass folders", few(strays))
	}
	loaded := len(v.loaded(p.Tables...)) == len(p.files())
	if !loaded {
		if err := r.write(ctx, p); err != nil {
			return nil, err
		}
	}
	return r.report(p, v, loaded), nil
}

// claim locks a directory that is new, empty or a stage already.
func claim(dir string) (*flock.Flock, error) {
	// Only the directory is private: copies of its files must be readable by the DataServer.
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fault.New(fault.Usage, "%w; give a directory that this user can write", err)
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	ours := func(e fs.DirEntry) bool { return e.Name() == lockName }
	foreign := func(e fs.DirEntry) bool { return e.Name() != "lost+found" }
	if !slices.ContainsFunc(entries, ours) && slices.ContainsFunc(entries, foreign) {
		return nil, fault.New(fault.Unsafe, "%s holds other files; stage into an empty directory", dir)
	}
	lock := flock.New(filepath.Join(dir, lockName))
	if won, err := lock.TryLock(); err != nil {
		return nil, err
	} else if !won {
		return nil, fault.New(fault.Unsafe, "another process is staging into %s; wait for it to end", dir)
	}
	return lock, nil
}

// plan resumes the directory's plan, or makes one. It writes nothing.
func (r *Request) plan(ctx context.Context, v *view) (*plan, error) {
	p, err := readPlan(r.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		p = &plan{Format: planFormat, Standby: r.Standby, Baseline: r.Baseline, Tables: make([]*tablePlan, len(r.Tables))}
	case err != nil:
		return nil, err
	case !p.serves(r):
		return nil, fault.New(fault.Unsafe, "%s was staged for another standby, baseline or set of table ids; stage into an empty directory", r.Dir)
	}
	// Every id is looked at before any stored file, which may be slow to open.
	for i, t := range p.Tables {
		if t == nil {
			t = &tablePlan{Name: r.Tables[i].Name, ID: r.Tables[i].ID}
		}
		if err := v.checkUnused(t); err != nil {
			return nil, err
		}
	}
	serving := v.serving()
	for i, t := range p.Tables {
		// A plan made without sight of the cluster may have versions that are too high.
		if t == nil || serving > 0 && t.highestVersion() > serving && len(v.loaded(t)) == 0 {
			if p.Tables[i], err = planTable(ctx, &r.Tables[i], serving); err != nil {
				return nil, err
			}
		}
	}
	return p, nil
}

func (r *Request) report(p *plan, v *view, loaded bool) *Staged {
	s := &Staged{Warnings: v.blindSpots()}
	for _, f := range p.files() {
		s.Files, s.Rows, s.Bytes = s.Files+1, s.Rows+f.Proof.Rows, s.Bytes+f.Proof.Size
	}
	if !loaded {
		s.Commands, s.Warnings = r.loadCommands(v), append(s.Warnings, v.obstacles()...)
	}
	s.Commands = append(s.Commands, r.catalogueNotes()...)
	for _, t := range p.Tables {
		if t.Restamped {
			s.Warnings = append(s.Warnings, fmt.Sprintf("the files of table %s have new table versions, since a DataServer could have read them with the wrong columns under their own", t.Name))
		}
	}
	return s
}
