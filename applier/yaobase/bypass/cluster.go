package bypass

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

// view is what the data directories showed at one moment.
type view struct {
	servers []*server
	// unseen has an error for each directory that could not be read.
	unseen []error
}

type server struct {
	dir   string
	disks []sstable.Disk
	// serving is 0 on a server that has no version yet.
	serving, newest int64
	merging         bool
	// tablets are by version, then by table id.
	tablets map[int64]map[int64][]sstable.Replica
	// waiting has the path of each file in a bypass folder, and lacking each such
	// folder that does not exist.
	waiting, lacking []string
}

// look fails only on damage.
func (c Cluster) look() (*view, error) {
	v := &view{}
	if len(c.DataDirs) == 0 {
		v.unseen = append(v.unseen, fault.New(fault.Usage, "no data directory is configured; set data_dirs"))
	}
	for _, dir := range c.DataDirs {
		switch s, err := lookAt(dir, c.App); {
		case err == nil:
			v.servers = append(v.servers, s)
		case fault.KindOf(err) == fault.Damage:
			return nil, err
		default:
			v.unseen = append(v.unseen, err)
		}
	}
	return v, nil
}

func lookAt(dir, app string) (s *server, err error) {
	s = &server{tablets: map[int64]map[int64][]sstable.Replica{}}
	// The operator's commands may run in another working directory.
	if s.dir, err = filepath.Abs(dir); err != nil {
		return nil, err
	}
	if s.disks, err = sstable.Disks(s.dir, app); err != nil {
		return nil, err
	}
	for _, d := range s.disks {
		if err := errors.Join(s.listBypass(d), s.readIndexes(d)); err != nil {
			return nil, err
		}
	}
	s.findVersion()
	return s, nil
}

func (s *server) listBypass(d sstable.Disk) error {
	folder := filepath.Join(d.Path, "bypass")
	files, err := os.ReadDir(folder)
	if errors.Is(err, fs.ErrNotExist) {
		s.lacking = append(s.lacking, folder)
		return nil
	}
	for _, f := range files {
		s.waiting = append(s.waiting, filepath.Join(folder, f.Name()))
	}
	return err
}

func (s *server) readIndexes(d sstable.Disk) error {
	for _, version := range d.Versions {
		replicas, err := d.Replicas(version)
		if err != nil {
			return err
		}
		if s.tablets[version] == nil {
			s.tablets[version] = map[int64][]sstable.Replica{}
		}
		for _, r := range replicas {
			s.tablets[version][r.TableID] = append(s.tablets[version][r.TableID], r)
		}
	}
	return nil
}

// findVersion tells a merge by the tablets that it has begun with, or has left to do.
func (s *server) findVersion() {
	var previous int64
	for version := range s.tablets {
		previous, s.newest = max(previous, min(version, s.newest)), max(s.newest, version)
	}
	has := func(version int64, is func(sstable.Replica) bool) bool {
		for _, replicas := range s.tablets[version] {
			if slices.ContainsFunc(replicas, is) {
				return true
			}
		}
		return false
	}
	s.serving = s.newest
	if previous > 0 && has(previous, func(r sstable.Replica) bool { return r.Merged <= 0 }) {
		s.serving, s.merging = previous, true
	} else {
		s.merging = has(s.newest, func(r sstable.Replica) bool { return r.Merged != 0 })
	}
}

// current is a table's tablets in the versions that are not superseded.
func (s *server) current(table int64) []sstable.Replica {
	if s.serving == s.newest {
		return s.tablets[s.serving][table]
	}
	return slices.Concat(s.tablets[s.serving][table], s.tablets[s.newest][table])
}

// serving is the lowest version that a server serves, or 0 if none is known.
func (v *view) serving() (version int64) {
	for _, s := range v.servers {
		if version == 0 || s.serving > 0 && s.serving < version {
			version = s.serving
		}
	}
	return version
}

// merging also counts a server that has yet to start the merge that another has done.
func (v *view) merging() bool {
	lowest := v.serving()
	return slices.ContainsFunc(v.servers, func(s *server) bool { return s.merging || s.serving > lowest })
}

// parseName returns the number that a name in a bypass folder starts with, and whether
// it lacks the dash after it. Such a file is loaded whichever tables are asked for.
func parseName(name string) (table int64, bare, ok bool) {
	rest := strings.TrimLeft(name, "0123456789")
	table, err := strconv.ParseInt(name[:len(name)-len(rest)], 10, 64)
	return table, !strings.HasPrefix(rest, "-"), err == nil
}

// HighestTableID returns the highest id that has a tablet in any version, or a file
// waiting to be loaded. The catalogue may have reserved higher ones.
func HighestTableID(c Cluster) (highest int64, err error) {
	v, err := c.look()
	if err != nil {
		return 0, err
	} else if len(v.unseen) > 0 {
		return 0, v.unseen[0]
	}
	for _, s := range v.servers {
		for _, tables := range s.tablets {
			for id := range tables {
				highest = max(highest, id)
			}
		}
		for _, path := range s.waiting {
			if id, bare, ok := parseName(filepath.Base(path)); ok && !bare && id <= sstable.MaxTableID {
				highest = max(highest, id)
			}
		}
	}
	return highest, nil
}
