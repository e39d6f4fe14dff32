package bypass

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Status is how far a load has come.
type Status struct {
	// Loaded means that the DataServers hold exactly the staged tablets, undamaged. It
	// does not mean that the catalogue points at them.
	Loaded bool `json:"loaded"`
	// Found counts the staged Files that are tablets now.
	Found int `json:"found"`
	Files int `json:"files"`
	// Causes are what may be keeping the others from being loaded, each with its fix.
	Causes   []string `json:"causes,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Check compares the DataServers' tablets with what was staged in dir, and reads every
// loaded file. A wrong load is a fault.Damage. So is a table that was written to and
// merged after its load, so note that a check has passed before writing.
func Check(ctx context.Context, dir string, c Cluster) (*Status, error) {
	p, err := readPlan(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fault.New(fault.Usage, "nothing is staged in %s; stage first", dir)
	} else if err != nil {
		return nil, err
	}
	v, err := c.look()
	if err != nil {
		return nil, err
	} else if len(v.servers) == 0 {
		return nil, fmt.Errorf("the load cannot be checked: %w", v.unseen[0])
	}
	status := &Status{Files: len(p.files()), Warnings: v.blindSpots()}
	if slices.ContainsFunc(p.files(), func(f *filePlan) bool { return f.Proof == nil }) {
		status.Causes = []string{"staging has not finished; stage again"}
		return status, nil
	}
	for _, t := range p.Tables {
		for _, s := range v.servers {
			if err := s.checkTablets(ctx, t); err != nil {
				return nil, err
			}
		}
	}
	loaded := v.loaded(p.Tables...)
	if status.Found, status.Loaded = len(loaded), len(loaded) == status.Files; !status.Loaded {
		if status.Causes, err = v.causes(ctx, p, loaded); err != nil {
			return nil, err
		}
	}
	return status, nil
}

func (s *server) checkTablets(ctx context.Context, t *tablePlan) error {
	wrong := func(format string, args ...any) error {
		return fault.New(fault.Damage, "table %s was loaded wrongly under id %d in %s: %s; the loader replaces no tablet, so leave that id unused, and stage under new ids",
			t.Name, t.ID, s.dir, fmt.Sprintf(format, args...))
	}
	for _, r := range s.current(t.ID) {
		f := t.find(&r)
		if f == nil {
			return wrong("a tablet of %d rows has a range, row count or checksum that no staged file has", r.RowCount)
		} else if f.Version > s.serving {
			return wrong("%s has table version %d, which a later merge may reuse for other columns", f.name, f.Version)
		}
		switch err := f.checkCopy(ctx, r.Path); {
		case errors.Is(err, fs.ErrNotExist) && s.merging:
			return fmt.Errorf("%w; check again once the merge has ended", err)
		case errors.Is(err, fs.ErrNotExist), fault.KindOf(err) == fault.Damage:
			return wrong("%s, loaded from %s, is damaged, missing or another file", r.Path, f.name)
		case err != nil:
			return err
		}
	}
	return nil
}

func (v *view) causes(ctx context.Context, p *plan, loaded map[*filePlan]bool) (causes []string, err error) {
	waiting, strays, err := v.sortWaiting(ctx, p)
	if err != nil {
		return nil, err
	}
	if len(strays) > 0 {
		causes = append(causes, few(strays)+"; move such files out of the bypass folders, and restart the DataServer if a load hangs")
	}
	for _, t := range p.Tables {
		if serving := v.serving(); serving > 0 && t.highestVersion() > serving {
			causes = append(causes, fmt.Sprintf("the files of table %s have versions above the cluster's %d; do not load them, and stage again", t.Name, serving))
		}
	}
	causes = append(causes, v.obstacles()...)
	var absent, present []string
	for _, f := range p.files() {
		switch {
		case loaded[f]:
		case waiting[f]:
			present = append(present, f.name)
		default:
			absent = append(absent, f.name)
		}
	}
	if len(absent) > 0 {
		causes = append(causes, "neither loaded nor in a bypass folder: "+few(absent)+"; run the load commands, since a load that finds no file says nothing")
	}
	if len(present) > 0 {
		causes = append(causes, "waiting in a bypass folder: "+few(present)+"; unless a load is running, ask for one at the serving version, "+
			"on a DataServer that was started with bypass_sstable_loader_thread_num above 0")
	}
	return causes, nil
}
