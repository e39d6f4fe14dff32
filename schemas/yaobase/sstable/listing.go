package sstable

import (
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Replica is one DataServer's copy of a tablet.
type Replica struct {
	Tablet
	// Server is the place of its data directory among those given to List.
	Server int
	// Path is its SSTable, or "" if the tablet is empty and has no file.
	Path string

	index string
}

// Open opens the replica's file, which must then be closed, and checks that it is the
// one that the index describes. If a merge or a migration has deleted it, the error
// is an fs.ErrNotExist.
func (r *Replica) Open() (*File, error) {
	f, err := OpenPath(r.Path)
	if err != nil {
		return nil, err
	}
	if err := r.describes(f); err != nil {
		f.Close()
		return nil, f.damaged(f.trailerExtent(), fmt.Errorf("%w in %s", err, r.index))
	}
	return f, nil
}

func (r *Replica) describes(f *File) error {
	switch {
	case f.TableID != r.TableID:
		return fmt.Errorf("the file is of table %d, against %d", f.TableID, r.TableID)
	case !f.Range.Equal(r.Range):
		return errors.New("the file's range is not its tablet's")
	case len(r.SSTables) > 1:
		return nil
	case f.RowCount != r.RowCount:
		return fmt.Errorf("the file has %d rows, against %d", f.RowCount, r.RowCount)
	case f.TabletChecksum() != r.Checksum:
		return errors.New("the file's checksum is not its tablet's")
	}
	return nil
}

// Listing is what the indexes of several DataServers held for one version.
type Listing struct {
	Version int64
	servers int
	tables  map[int64][]Replica
}

// List reads every disk's index of a version.
func List(dataDirs []string, app string, version int64) (*Listing, error) {
	l := &Listing{Version: version, servers: len(dataDirs), tables: map[int64][]Replica{}}
	for server, dir := range dataDirs {
		disks, err := Disks(dir, app)
		if err != nil {
			return nil, err
		}
		for _, d := range disks {
			replicas, err := d.Replicas(version)
			if err != nil {
				return nil, err
			}
			for _, r := range replicas {
				r.Server = server
				l.tables[r.TableID] = append(l.tables[r.TableID], r)
			}
		}
	}
	return l, nil
}

// Tables returns the ids that have tablets, ascending.
func (l *Listing) Tables() []int64 { return slices.Sorted(maps.Keys(l.tables)) }
