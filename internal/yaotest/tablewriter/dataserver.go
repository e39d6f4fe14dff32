package tablewriter

import (
	"bufio"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// DataServer keeps one data directory. Changes to its tablets reach the indexes with
// Publish. It is not safe for concurrent use.
type DataServer struct {
	Dir, App string
	Disks    int
	// Tablets are those of every version. A test may change them.
	Tablets []*Tablet

	sequence int64
	stuck    bool
}

// Open makes the folders of disks 1 to disks, and reads the indexes that are in them.
func Open(dir, app string, disks int) (*DataServer, error) {
	s := &DataServer{Dir: dir, App: app, Disks: disks}
	for disk := 1; disk <= disks; disk++ {
		if err := errors.Join(os.MkdirAll(s.folder(disk, "sstable"), 0o755), os.MkdirAll(s.Bypass(disk), 0o755)); err != nil {
			return nil, err
		}
		files, err := os.ReadDir(s.folder(disk, "sstable"))
		if err != nil {
			return nil, err
		}
		for _, f := range files {
			if id, err := strconv.ParseInt(f.Name(), 10, 64); err == nil {
				s.sequence = max(s.sequence, id/256)
			} else if isIndex, _ := filepath.Match("idx_*", f.Name()); isIndex {
				path := filepath.Join(s.folder(disk, "sstable"), f.Name())
				file, err := os.ReadFile(path)
				tablets, ok := readIndex(file, disk)
				if !ok {
					return nil, errors.Join(fmt.Errorf("%s is no tablet index", path), err)
				}
				s.Tablets = append(s.Tablets, tablets...)
			}
		}
	}
	return s, nil
}

func (s *DataServer) folder(disk int, name string) string {
	return filepath.Join(s.Dir, strconv.Itoa(disk), s.App, name)
}

// Bypass is the folder from which a disk loads files.
func (s *DataServer) Bypass(disk int) string { return s.folder(disk, "bypass") }

// Path is where the SSTable with an id is.
func (s *DataServer) Path(id int64) string {
	return filepath.Join(s.folder(int(id%256), "sstable"), strconv.FormatInt(id, 10))
}

func (s *DataServer) indexPath(prefix string, version int64, disk int) string {
	return filepath.Join(s.folder(disk, "sstable"), fmt.Sprintf("%sidx_%d_%d", prefix, version, disk))
}

func (s *DataServer) newID(disk int) int64 {
	s.sequence++
	return s.sequence*256 + int64(disk)
}

// AddEmpty adds a tablet without a file. Disks take turns.
func (s *DataServer) AddEmpty(version, tableID int64, start, end []yaobase.Value) *Tablet {
	t := &Tablet{Version: version, TableID: tableID, Disk: len(s.Tablets)%s.Disks + 1, Start: start, End: end}
	s.Tablets = append(s.Tablets, t)
	return t
}

// Add writes an SSTable, as Write does, and adds its tablet to spec.Version.
func (s *DataServer) Add(spec Spec, rows iter.Seq[Row]) (*Tablet, error) {
	t := s.AddEmpty(spec.Version, spec.TableID, spec.Start, spec.End)
	t.SSTables = []int64{s.newID(t.Disk)}
	f, err := os.Create(s.Path(t.SSTables[0]))
	if err != nil {
		return nil, err
	}
	w := bufio.NewWriterSize(f, 256<<10)
	t.Figures, err = Write(w, spec, rows)
	return t, errors.Join(err, w.Flush(), f.Close())
}

// Carry takes an unchanged tablet into a later version: the same file under a new id.
func (s *DataServer) Carry(old *Tablet, version int64) (*Tablet, error) {
	t := *old
	t.Version, t.Merged, t.SSTables, old.Merged = version, 0, nil, 1
	s.Tablets = append(s.Tablets, &t)
	if len(old.SSTables) == 0 {
		return &t, nil
	}
	t.SSTables = []int64{s.newID(t.Disk)}
	return &t, os.Link(s.Path(old.SSTables[0]), s.Path(t.SSTables[0]))
}

// Publish replaces every disk's index of a version.
func (s *DataServer) Publish(version int64) error {
	for disk := 1; disk <= s.Disks; disk++ {
		tablets := slices.DeleteFunc(slices.Clone(s.Tablets), func(t *Tablet) bool { return t.Version != version || t.Disk != disk })
		temp := s.indexPath("tmp_", version, disk)
		if err := os.WriteFile(temp, Index(version, tablets), 0o644); err != nil {
			return err
		}
		if err := os.Rename(temp, s.indexPath("", version, disk)); err != nil {
			return err
		}
	}
	return nil
}

// FinishMerge publishes a version, and the one before with all its tablets merged.
func (s *DataServer) FinishMerge(version int64) error {
	var previous int64
	for _, t := range s.Tablets {
		if t.Version < version {
			t.Merged, previous = 1, max(previous, t.Version)
		}
	}
	if err := s.Publish(version); err != nil || previous == 0 {
		return err
	}
	return s.Publish(previous)
}

// Retire sets a published version's indexes aside and deletes its files.
func (s *DataServer) Retire(version int64) (err error) {
	for disk := 1; disk <= s.Disks; disk++ {
		err = errors.Join(err, os.Rename(s.indexPath("", version, disk), s.indexPath("bak_", version, disk)))
	}
	s.Tablets = slices.DeleteFunc(s.Tablets, func(t *Tablet) bool {
		if t.Version == version {
			for _, id := range t.SSTables {
				err = errors.Join(err, os.Remove(s.Path(id)))
			}
		}
		return t.Version == version
	})
	return err
}
