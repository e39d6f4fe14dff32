package tablewriter

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Outcome is what an operator learns of a load.
type Outcome string

// The outcomes.
const (
	Succeeded Outcome = "succeeded" // which does not mean that anything was loaded
	Failed    Outcome = "failed"
	Silent    Outcome = "silent" // finished without a report
	Stuck     Outcome = "stuck"  // never finishes, and later loads are refused
	Refused   Outcome = "refused"
)

// Load does what `ds_admin load_sstables` does, with each of the real loader's silent
// failures. Without table ids it loads every file. An error is the file system's.
func (s *DataServer) Load(version int64, tableIDs ...int64) (Outcome, error) {
	if s.stuck || !s.serves(version) {
		return Refused, nil
	}
	var paths []string
	var tablets []*Tablet
	for disk := 1; disk <= s.Disks; disk++ {
		files, err := os.ReadDir(s.Bypass(disk))
		if s.stuck = errors.Is(err, fs.ErrNotExist); s.stuck {
			return Stuck, nil
		} else if err != nil {
			return "", err
		}
		for _, f := range files {
			if !wanted(f.Name(), tableIDs) {
				continue
			}
			path := filepath.Join(s.Bypass(disk), f.Name())
			file, _ := os.ReadFile(path) // What cannot be read has no trailer.
			t := describe(file)
			if s.stuck = t == nil; s.stuck {
				return Stuck, nil
			}
			t.Version, t.Disk = version, disk
			paths, tablets = append(paths, path), append(tablets, t)
		}
	}
	if len(paths) == 0 {
		return Silent, nil
	}
	return s.admit(paths, tablets)
}

// serves is false during a merge, which leaves an older tablet that is not merged yet.
func (s *DataServer) serves(version int64) bool {
	found := len(s.Tablets) == 0
	for _, t := range s.Tablets {
		if t.Version > version || t.Version < version && t.Merged <= 0 {
			return false
		}
		found = found || t.Version == version
	}
	return found
}

func wanted(name string, tableIDs []int64) bool {
	prefix, _, dashed := strings.Cut(name, "-")
	id, err := strconv.ParseInt(prefix, 10, 64)
	return err == nil && (!dashed || len(tableIDs) == 0 || slices.Contains(tableIDs, id))
}

// describe reads only the trailer, the schema and the range, which decides the table.
func describe(file []byte) *Tablet {
	if len(file) < 8 {
		return nil
	}
	trailer := unframe(file, int64(binary.BigEndian.Uint64(file[len(file)-8:])), 0x5472)
	if len(trailer) != 756 {
		return nil
	}
	field := func(at int) int64 { return int64(binary.BigEndian.Uint64(trailer[at:])) }
	d := &decoder{rest: unframe(file, field(128), 0x5267)}
	t := &Tablet{TableID: d.uvarint(), Figures: Figures{Rows: field(96), Size: int64(len(file)), TabletChecksum: yaobase.CRC(0, trailer[104:112])}}
	d.take(1)
	t.Start = d.values(d.uvarint())
	t.End = d.values(d.uvarint())
	if d.failed || unframe(file, field(72), 0x5363) == nil {
		return nil
	}
	return t
}

func (s *DataServer) admit(paths []string, tablets []*Tablet) (Outcome, error) {
	all, fresh := slices.Clone(s.Tablets), map[*Tablet]bool{}
	for _, t := range tablets {
		equal, overlapping := meets(t, all)
		if overlapping {
			return Failed, nil
		}
		if fresh[t] = !equal; !equal {
			all = append(all, t)
		}
	}
	s.Tablets = all
	for i, t := range tablets {
		if fresh[t] {
			t.SSTables = []int64{s.newID(t.Disk)}
			if err := os.Link(paths[i], s.Path(t.SSTables[0])); err != nil {
				return "", err
			}
		}
		if err := os.Remove(paths[i]); err != nil {
			return "", err
		}
	}
	return Succeeded, s.Publish(tablets[0].Version)
}

// meets reports whether another tablet of t's table has the same range, or a part of it.
func meets(t *Tablet, others []*Tablet) (equal, overlapping bool) {
	start, end, _ := bounds(t.Start, t.End)
	for _, o := range others {
		from, to, _ := bounds(o.Start, o.End)
		switch {
		case o.TableID != t.TableID || o.Version != t.Version:
		case yaobase.CompareKeys(start, from) == 0 && yaobase.CompareKeys(end, to) == 0:
			return true, false
		case yaobase.CompareKeys(start, to) < 0 && yaobase.CompareKeys(from, end) < 0:
			return false, true
		}
	}
	return false, false
}
