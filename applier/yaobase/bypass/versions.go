package bypass

import (
	"cmp"
	"context"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// layout is one list of columns, and the files that have it.
type layout struct {
	columns []sstable.Column
	newest  int64
	files   []*filePlan
}

// planTable reads the description of each stored file, and gives it a table version.
// serving is the cluster's version, or 0 if that is unknown.
func planTable(ctx context.Context, t *Table, serving int64) (*tablePlan, error) {
	p := &tablePlan{Name: t.Name, ID: t.ID}
	var layouts []*layout
	var fillers []*filePlan
	for i, tablet := range t.Tablets {
		file := &filePlan{Start: tablet.Start, End: tablet.End}
		p.Files = append(p.Files, file)
		if tablet.Open == nil {
			fillers = append(fillers, file)
			continue
		}
		err := t.withSource(ctx, i, func(f *sstable.File) error {
			at := slices.IndexFunc(layouts, func(l *layout) bool { return slices.Equal(l.columns, f.Columns) })
			if at < 0 {
				at, layouts = len(layouts), append(layouts, &layout{columns: f.Columns})
			}
			l := layouts[at]
			file.Version, l.newest, l.files = f.TableVersion, max(l.newest, f.TableVersion), append(l.files, file)
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	if len(layouts) == 0 {
		layouts = append(layouts, &layout{columns: sstable.ColumnsOf(t.Definition), newest: 1})
	}
	slices.SortStableFunc(layouts, func(a, b *layout) int { return cmp.Compare(a.newest, b.newest) })
	// Fillers pass for the newest files, so that they bring no layout of their own.
	last := layouts[len(layouts)-1]
	for _, f := range fillers {
		f.Version = last.newest
	}
	p.Filler, last.files = last.columns, append(last.files, fillers...)

	ceiling := cmp.Or(serving, last.newest)
	if p.Restamped = !safe(layouts, ceiling); p.Restamped {
		if int64(len(layouts)) > ceiling {
			return nil, fault.New(fault.Unsafe, "the files of table %s have %d different lists of columns, and there are only %d table versions to tell them apart; "+
				"stage again after more merges, or restore by SQL", t.Name, len(layouts), ceiling)
		}
		for i, l := range layouts {
			for _, f := range l.files {
				f.Version = ceiling - int64(len(layouts)-1-i)
			}
		}
	}
	return p, p.derive()
}

// safe reports whether each version will always mean one layout. A DataServer caches
// columns by table id and version, and takes version 0 for that of the load. Its later
// merges use the versions above the ceiling.
func safe(layouts []*layout, ceiling int64) bool {
	owners := map[int64]*layout{}
	for _, l := range layouts {
		for _, f := range l.files {
			if f.Version < 1 || f.Version > ceiling || cmp.Or(owners[f.Version], l) != l {
				return false
			}
			owners[f.Version] = l
		}
	}
	return true
}
