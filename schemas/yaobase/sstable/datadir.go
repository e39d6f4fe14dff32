package sstable

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Disk is an application's folder on one disk of a DataServer.
type Disk struct {
	Number int
	// Path holds the folders sstable and bypass.
	Path string
	// Versions are those that have an index here, ascending.
	Versions []int64
}

// Disks lists a DataServer's directory. Finding no disk at all is a fault.Usage.
func Disks(dataDir, app string) ([]Disk, error) {
	entries, err := os.ReadDir(dataDir)
	if err != nil {
		return nil, unreadable(err)
	}
	var disks []Disk
	for _, e := range entries {
		number, ok := parseNumber(e.Name())
		if !ok || number > 255 {
			continue
		}
		d := Disk{Number: int(number), Path: filepath.Join(dataDir, e.Name(), app)}
		files, err := os.ReadDir(filepath.Join(d.Path, "sstable"))
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, unreadable(err)
		}
		for _, file := range files {
			if version, disk, ok := parseIndexName(file.Name()); ok && disk == number {
				d.Versions = append(d.Versions, version)
			}
		}
		slices.Sort(d.Versions)
		disks = append(disks, d)
	}
	if len(disks) == 0 {
		return nil, fault.New(fault.Usage, "%s has no folder <disk>/%s/sstable; check the data directory, its mount and the application's name", dataDir, app)
	}
	slices.SortFunc(disks, func(a, b Disk) int { return a.Number - b.Number })
	return disks, nil
}

// unreadable leaves transient what may pass, such as a network mount that is down.
func unreadable(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return fault.New(fault.Usage, "%w; mount the DataServer's data directory there, readable by this user", err)
	}
	return err
}

func parseNumber(s string) (int64, bool) {
	n, err := strconv.ParseInt(s, 10, 64)
	return n, err == nil && n >= 0 && strconv.FormatInt(n, 10) == s
}

// parseIndexName does not match retired and unfinished indexes, which have a prefix.
func parseIndexName(name string) (version, disk int64, ok bool) {
	rest, isIndex := strings.CutPrefix(name, "idx_")
	first, second, _ := strings.Cut(rest, "_")
	version, ok1 := parseNumber(first)
	disk, ok2 := parseNumber(second)
	return version, disk, isIndex && ok1 && ok2
}

// Replicas reads the disk's index of a version. There are none if it has no such
// index, as when that was retired a moment ago.
func (d Disk) Replicas(version int64) ([]Replica, error) {
	name := filepath.Join(d.Path, "sstable", fmt.Sprintf("idx_%d_%d", version, d.Number))
	index, err := readIndexFile(name)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, unreadable(err)
	case index.Version != version:
		return nil, source{name: name}.damaged(extent{magic: tabletIndexMagic}, fmt.Errorf("it is of version %d", index.Version))
	}
	var replicas []Replica
	for _, t := range index.Tablets {
		if t.removed {
			continue
		}
		r := Replica{Tablet: t, index: name}
		if len(t.SSTables) > 0 {
			// The id says which disk has the file.
			id, dataDir := t.SSTables[0], filepath.Dir(filepath.Dir(d.Path))
			r.Path = filepath.Join(dataDir, strconv.FormatInt(id&0xFF, 10), filepath.Base(d.Path), "sstable", strconv.FormatInt(id, 10))
		}
		replicas = append(replicas, r)
	}
	return replicas, nil
}

func readIndexFile(name string) (*Index, error) {
	f, size, err := openFile(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return ReadIndex(name, f, size)
}

// Versions returns the versions that any disk has an index of, ascending. The newest is
// incomplete during a merge.
func Versions(dataDirs []string, app string) ([]int64, error) {
	var versions []int64
	for _, dir := range dataDirs {
		disks, err := Disks(dir, app)
		if err != nil {
			return nil, err
		}
		for _, d := range disks {
			versions = append(versions, d.Versions...)
		}
	}
	slices.Sort(versions)
	return slices.Compact(versions), nil
}
