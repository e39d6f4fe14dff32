package yaobase

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/producers"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	yb "github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// snapshot is a tenant's tablets of one version.
type snapshot struct {
	*source
	version *version
	tip     producers.Tip
	catalog *schemas.Catalog
	tables  holding
	covers  map[int64][]sstable.Choice
	// lacks has the columns that the merge is known to have left out.
	lacks map[stray]bool
	// stale means that a range has no sound replica left, but another cover may do.
	stale atomic.Bool
}

func (s *source) Snapshot(ctx context.Context, tenant string, _ int) (producers.Snapshot, error) {
	v, err := s.version(ctx)
	if err != nil {
		return nil, err
	}
	owner := tenant
	if s.Column != "" {
		owner = producers.Everyone
	}
	for _, err := range v.down {
		s.Log.Warn("going on without a DataServer", "cause", err)
	}
	snap, err := s.open(ctx, v, owner)
	if err != nil {
		return nil, err
	}
	at, err := s.placed(ctx, v.freeze)
	if err != nil {
		return nil, err
	}
	snap.tip.Mark.Time = max(snap.tip.Mark.Time, at.Mark.Time)
	for _, why := range v.passedOver {
		s.Log.Warn("taking the baseline of an older version", "tenant", tenant, "cause", why)
	}
	snap.catalog = s.catalog(tenant, snap.tables)
	snap.askSQLServer(ctx)
	return snap, nil
}

func (s *source) open(ctx context.Context, v *version, owner string) (*snapshot, error) {
	snap := &snapshot{source: s, version: v, tip: s.tipAt(v.freeze), tables: v.holdings[owner], covers: map[int64][]sstable.Choice{}, lacks: map[stray]bool{}}
	for _, t := range snap.archived() {
		cover, err := v.listing.Cover(t.ID, s.badFiles())
		if err != nil {
			// With no way round the bad files, they are tried again, and say what is wrong.
			cover, err = v.listing.Cover(t.ID, nil)
		}
		if _, incomplete := errors.AsType[*sstable.IncompleteError](err); incomplete {
			if dropped, dropErr := snap.dropped(ctx, stray{Table: t.ID}); dropErr != nil || dropped {
				cover, err = []sstable.Choice{{Replicas: []sstable.Replica{{}}}}, dropErr
			} else {
				err = fault.New(fault.Unsafe, "table %s.%s: %w", t.Database, t.Name, err)
			}
		}
		if err == nil {
			err = snap.findLacks(ctx, t, cover)
		}
		if err != nil {
			return nil, err
		}
		snap.covers[t.ID] = cover
	}
	return snap, nil
}

func (s *snapshot) archived() (tables []*yb.Table) {
	for _, id := range slices.Sorted(maps.Keys(s.tables)) {
		if s.archives(s.tables[id]) {
			tables = append(tables, s.tables[id])
		}
	}
	return tables
}

// dropped reports whether the log has dropped a table or a column since the freeze. The
// version may then be without it, and is no good for the moments before that.
func (s *snapshot) dropped(ctx context.Context, what stray) (bool, error) {
	drops, err := s.version.drops(ctx)
	at, found := drops[what]
	if !found {
		at, found = drops[stray{Table: what.Table}]
	}
	if found && at.Position.Offset > s.tip.Earliest {
		s.tip.Earliest, s.tip.Mark.Time = at.Position.Offset, at.Time
	}
	return found, err
}

// findLacks looks for columns that were dropped between the freeze and the merge.
func (s *snapshot) findLacks(ctx context.Context, t *yb.Table, cover []sstable.Choice) error {
	for _, choice := range cover {
		for _, replica := range choice.Replicas {
			if replica.Path == "" {
				break
			}
			f, err := replica.Open()
			if err != nil {
				continue // Copy reports it, if no other replica will do.
			}
			lacks := s.unexplained(f, t)
			f.Close()
			for _, column := range lacks {
				if dropped, err := s.dropped(ctx, column); err != nil {
					return err
				} else if c := t.Column(column.Column); !dropped && !c.Joined {
					// Taken as null, it would be wrong for every moment before its drop.
					return fault.New(fault.Unsafe, "version %d lacks column %q of table %s.%s, and the log does not say when that was dropped; "+
						"try again once the log has caught up, or after the next major freeze and its merge", s.version.Version, c.Name, t.Database, t.Name)
				}
				s.lacks[column] = true
			}
			break
		}
	}
	return nil
}

// unexplained lists the columns that this version's merge left out of a file, bar the known.
func (s *snapshot) unexplained(f *sstable.File, t *yb.Table) (columns []stray) {
	for _, c := range t.Columns {
		if column := (stray{t.ID, c.ID}); f.TableVersion >= s.version.Version && f.RowCount > 0 && placeOf(f, c.ID) < 0 && !c.Derived() && !s.lacks[column] {
			columns = append(columns, column)
		}
	}
	return columns
}

// askSQLServer adds what only SQL knows. A baseline is worth having without it.
func (s *snapshot) askSQLServer(ctx context.Context) {
	if s.URL == "" || len(s.tables) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	var tables []*yb.Table
	for _, id := range slices.Sorted(maps.Keys(s.tables)) {
		tables = append(tables, s.tables[id])
	}
	objects, err := sqlserver.Describe(ctx, s.URL, s.catalog.Home, tables)
	if err != nil {
		name := fmt.Sprintf("and definitions, as the SqlServer could not be read at the baseline (%v)", err)
		objects = []schemas.Object{{ID: "sqlserver", Subject: "sqlserver", Kind: schemas.GrantsKind, Name: name, Stage: schemas.StageOmitted, Unlogged: true}}
	}
	s.catalog.Objects = append(s.catalog.Objects, objects...)
}

func (s *snapshot) Tip() producers.Tip        { return s.tip }
func (s *snapshot) Catalog() *schemas.Catalog { return s.catalog }
func (s *snapshot) Close() error              { return nil }

func (s *snapshot) Alive(context.Context) error {
	if s.stale.Load() {
		return errors.New("its tablets have to be chosen again")
	}
	return nil
}

// Split keeps the DataServers' own ranges, whatever their size.
func (s *snapshot) Split(table, _ int64) (ranges []schemas.Range, bytes int64) {
	for _, choice := range s.covers[table] {
		start, end := choice.Range.Text()
		ranges, bytes = append(ranges, schemas.Range{Start: start, End: end}), bytes+choice.Replicas[0].Size
	}
	return ranges, bytes
}

func (s *snapshot) Read(context.Context, int64, schemas.Range, io.Writer) error {
	return errors.New("a tablet of YaoBase is copied, not read")
}

func (s *snapshot) Copy(ctx context.Context, table int64, r schemas.Range, keep func(producers.File) error) error {
	bounds, err := sstable.ParseRange(r.Start, r.End)
	if err != nil {
		return err
	}
	at, found := slices.BinarySearchFunc(s.covers[table], bounds, func(c sstable.Choice, r sstable.Range) int { return c.Range.Compare(r) })
	if !found {
		return fmt.Errorf("table %d has no such range", table)
	}
	return s.anyReplica(ctx, s.tables[table], s.covers[table][at], func(_ string, f *sstable.File) error {
		if f == nil {
			return keep(producers.File{Format: schemas.TabletEmpty})
		}
		origin := fmt.Sprintf("%016x/%d/%d/%d", f.Checksum, f.Size, f.RowCount, f.TableVersion)
		return keep(producers.File{Format: TabletFormat, Origin: origin, Rows: f.RowCount, Write: f.Copy})
	})
}

// anyReplica uses a range's replicas in turn, until one is sound. The file is nil for a
// tablet that has none.
func (s *snapshot) anyReplica(ctx context.Context, t *yb.Table, choice sstable.Choice, use func(path string, f *sstable.File) error) (failures error) {
	gone := false
	for _, replica := range choice.Replicas {
		err := ctx.Err()
		if err == nil {
			err = s.useReplica(t, replica, use)
		}
		// The store's errors pass through here too, and are no fault of the replica's.
		failed, _ := errors.AsType[*fs.PathError](err)
		switch ours := failed != nil && failed.Path == replica.Path; {
		case ours && errors.Is(err, fs.ErrNotExist):
			gone, err = true, fault.New(fault.Damage, "%w, though the tablet index lists it; check that DataServer, and that data_dirs has the others", err)
		case ours:
			err = unreadable(err)
		case fault.KindOf(err) != fault.Damage:
			return err
		}
		s.condemn(replica.Path, err)
		failures = errors.Join(failures, err)
	}
	// Another DataServer may have split the range elsewhere. A file that is gone may have
	// moved, or made way for a later version.
	if _, err := s.version.listing.Cover(t.ID, s.badFiles()); err == nil || gone {
		s.versions.forget()
		s.stale.Store(true)
	}
	return failures
}

func (s *snapshot) useReplica(t *yb.Table, replica sstable.Replica, use func(string, *sstable.File) error) error {
	if replica.Path == "" {
		return use("", nil)
	}
	f, err := replica.Open()
	if err != nil {
		return err
	}
	defer f.Close()
	if err := checkKey(replica.Path, f, t); err != nil {
		return err
	}
	if len(s.unexplained(f, t)) > 0 {
		s.stale.Store(true)
		return fmt.Errorf("%s lacks a column that other replicas have", replica.Path)
	}
	return use(replica.Path, f)
}
