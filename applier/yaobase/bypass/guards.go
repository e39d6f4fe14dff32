package bypass

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// checkUnused refuses an id that has tablets, unless they came from the planned files.
// The loader would discard a file whose range exists, and report success.
func (v *view) checkUnused(t *tablePlan) error {
	for _, s := range v.servers {
		for _, tables := range s.tablets {
			for _, r := range tables[t.ID] {
				if t.find(&r) == nil {
					return fault.New(fault.Unsafe, "id %d, meant for table %s, already has tablets in %s, and the loader would keep those; "+
						"stage into an empty directory under ids that have none, and do not create a table under them", t.ID, t.Name, s.dir)
				}
			}
		}
	}
	return nil
}

// loaded returns the planned files that a DataServer has as tablets, going by the indexes.
func (v *view) loaded(tables ...*tablePlan) map[*filePlan]bool {
	found := map[*filePlan]bool{}
	for _, t := range tables {
		for _, s := range v.servers {
			for _, r := range s.current(t.ID) {
				if f := t.find(&r); f != nil {
					found[f] = true
				}
			}
		}
	}
	return found
}

// sortWaiting divides the files that a load of the plan's tables would take into sound
// copies of staged files, and descriptions of the others.
func (v *view) sortWaiting(ctx context.Context, p *plan) (sound map[*filePlan]bool, strays []string, err error) {
	sound = map[*filePlan]bool{}
	planned := p.byName()
	for _, s := range v.servers {
		for _, path := range s.waiting {
			id, bare, ok := parseName(filepath.Base(path))
			f := planned[filepath.Base(path)]
			switch {
			case !ok:
			case bare:
				strays = append(strays, path+" is named by a bare number, so any load takes it")
			case f != nil:
				switch err := f.checkCopy(ctx, path); {
				case err == nil:
					sound[f] = true
				case fault.KindOf(err) == fault.Damage:
					strays = append(strays, path+" is damaged or is not the staged file of that name, and would be loaded as it is or hang the loader")
				case !errors.Is(err, fs.ErrNotExist): // A load may be taking it.
					return nil, nil, err
				}
			case slices.ContainsFunc(p.Tables, func(t *tablePlan) bool { return t.ID == id }):
				strays = append(strays, path+" was not staged, and its name would have it loaded")
			}
		}
	}
	return sound, strays, nil
}

// obstacles are what keeps a load from starting or from ending, and can be cleared.
func (v *view) obstacles() (found []string) {
	for _, s := range v.servers {
		for _, folder := range s.lacking {
			found = append(found, folder+" does not exist, so a load on that DataServer never ends and blocks its merges; create it, and restart the DataServer if it was asked to load")
		}
	}
	if v.merging() {
		found = append(found, "a merge is under way, and DataServers refuse to load until it ends; run this again then, since the version to load at changes")
	}
	return found
}

// blindSpots names the guards that could not run.
func (v *view) blindSpots() (found []string) {
	for _, err := range v.unseen {
		found = append(found, fmt.Sprintf("a DataServer was not seen: %v", err))
	}
	if len(found) > 0 {
		found = append(found, "not checked there: that the new ids have no tablets, that every disk has a bypass folder without stray files, "+
			"that no merge is under way, and that no file's table version is above the serving version")
	}
	return found
}

// few keeps a message short when there are thousands of files.
func few(items []string) string {
	const limit = 3
	if len(items) > limit {
		return fmt.Sprintf("%s, and %d more", strings.Join(items[:limit], ", "), len(items)-limit)
	}
	return strings.Join(items, ", ")
}
