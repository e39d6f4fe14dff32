package sstable

import (
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// Recognizes reports, from names and a few bytes, whether path is meant to be an
// SSTable, a tablet index or a DataServer's directory. It may still be damaged.
func Recognizes(path string) bool { return inspector(path) != nil }

// Inspect emits values to be printed as JSON: for an SSTable a description and then its
// rows, and for an index or a DataServer's directory the tablets. What precedes any
// damage is emitted too.
func Inspect(path string, emit func(any) error) error {
	if _, err := os.Stat(path); err != nil {
		return fault.New(fault.Usage, "%w; give the path of an SSTable, a tablet index or a data directory", err)
	}
	inspect := inspector(path)
	if inspect == nil {
		return fault.New(fault.Usage, "%s is not an SSTable, a tablet index or a data directory, or cannot be read; check the path and its permissions", path)
	}
	return inspect(path, emit)
}

func inspector(path string) func(string, func(any) error) error {
	// Opening a pipe would block, and reading it would take bytes from another reader.
	switch info, err := os.Stat(path); {
	case err == nil && info.IsDir() && len(applications(path)) > 0:
		return inspectDataDir
	case err != nil || !info.Mode().IsRegular():
		return nil
	}
	f, size, err := openFile(path)
	if err != nil {
		return nil
	}
	defer func() { _ = f.Close() }()
	has := func(offset int64, m magic) bool {
		header := make(record, headerSize)
		n, _ := f.ReadAt(header, offset)
		return header[:n].hasHeader(m)
	}
	switch {
	case has(0, tabletIndexMagic):
		return inspectIndex
	case has(0, blockMagic), has(0, schemaMagic), has(size-footerSize, trailerMagic):
		return inspectSSTable
	}
	return nil
}

// applications returns the names that have SSTables under a data directory.
func applications(dataDir string) (names []string) {
	disks, _ := os.ReadDir(dataDir)
	for _, disk := range disks {
		if _, ok := parseNumber(disk.Name()); !ok {
			continue
		}
		apps, _ := os.ReadDir(filepath.Join(dataDir, disk.Name()))
		for _, app := range apps {
			if info, err := os.Stat(filepath.Join(dataDir, disk.Name(), app.Name(), "sstable")); err == nil && info.IsDir() {
				names = append(names, app.Name())
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func inspectSSTable(path string, emit func(any) error) error {
	f, err := OpenPath(path)
	if err != nil {
		return err
	}
	defer f.Close()
	// The description needs a pass of its own. The second pass meets the same damage.
	meta := describeFile(f)
	if sum, err := f.Verify(); err == nil {
		meta.RowChecksum = checksumText(sum)
	}
	if meta.CompressedBlocks, err = f.countCompressed(); err != nil {
		return err
	}
	if err := emit(meta); err != nil {
		return err
	}
	rows := f.Rows()
	for rows.Next() {
		if err := emit(describeRow(f, rows.Values())); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (f *File) countCompressed() (n int, err error) {
	header := make(record, headerSize)
	for _, b := range f.blocks {
		if err := f.fill(header, b.extent); err != nil {
			return 0, err
		}
		if header.plainSize() != b.size-headerSize {
			n++
		}
	}
	return n, nil
}

func inspectIndex(path string, emit func(any) error) error {
	index, err := readIndexFile(path)
	if err != nil {
		return err
	}
	_, disk, _ := parseIndexName(filepath.Base(path))
	for i := range index.Tablets {
		if err := emit(describeTablet(&index.Tablets[i], index.Version, int(disk))); err != nil {
			return err
		}
	}
	return nil
}

func inspectDataDir(path string, emit func(any) error) error {
	apps := applications(path)
	for _, app := range apps {
		tablets, damage := describeDataDir(path, app)
		for _, t := range tablets {
			if len(apps) > 1 {
				t.App = app
			}
			if err := emit(t); err != nil {
				return errors.Join(damage, err)
			}
		}
		if damage != nil {
			return damage
		}
	}
	return nil
}
