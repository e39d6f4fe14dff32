package commitlog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const (
	commitPointName = "commit_point"
	defaultPatience = 3 * time.Second
)

// Log is one replica's copy of one group's log.
type Log struct {
	Dir string
	// CommitPointPath defaults to the file commit_point in Dir.
	CommitPointPath string
	// Patience is how long a committed record may be unreadable before that counts
	// as damage: 3 s if zero, no time if negative.
	Patience time.Duration
}

// File is one file of a log.
type File struct {
	ID   int64
	Path string
	// First is the seq of its first record, committed or not, and 0 if none is readable.
	First int64

	instead  found // of a first record
	size     int64
	modified time.Time
}

func accessError(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return fault.New(fault.Usage, "read the commit log: %w; check the path and this user's rights to it", err)
	}
	return fmt.Errorf("read the commit log: %w", err)
}

// CommitPoint returns the lowest seq that is not known to be committed, or 0 if the
// log does not say. It waits some milliseconds for a file that is being rewritten.
func (l Log) CommitPoint() (int64, error) {
	for pause := time.Millisecond; ; pause *= 2 {
		point, err := l.readCommitPoint()
		if point > 0 || err != nil || pause > 16*time.Millisecond {
			return point, err
		}
		time.Sleep(pause)
	}
}

func (l Log) commitPointPath() string {
	return cmp.Or(l.CommitPointPath, filepath.Join(l.Dir, commitPointName))
}

func (l Log) readCommitPoint() (int64, error) {
	path := l.commitPointPath()
	text, err := readStart(path, 32)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return 0, accessError(err)
	}
	// The file is never synced, so a crash may leave zeros.
	if text = bytes.Trim(text, "\x00 \r\n"); len(text) == 0 {
		return 0, nil
	}
	point, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		return 0, fault.New(fault.Damage, "commit point %s, offset 0: it is no decimal number; check that this is the TransServer's commit_point", path)
	}
	return max(point, 0), nil
}

// readStart returns the first n bytes of a file, or all that it has.
func readStart(path string, n int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return io.ReadAll(io.LimitReader(file, n))
}

// fileID returns the id that a name stands for, or 0.
func fileID(name string) int64 {
	if id, err := strconv.ParseInt(name, 10, 64); err == nil && id > 0 && strconv.FormatInt(id, 10) == name {
		return id
	}
	return 0
}

func (l Log) fileIDs() ([]int64, error) {
	entries, err := os.ReadDir(l.Dir)
	if err != nil {
		return nil, accessError(err)
	}
	var ids []int64
	for _, entry := range entries {
		if id := fileID(entry.Name()); id != 0 && !entry.IsDir() {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids, nil
}

// Files lists the log's files, oldest first.
func (l Log) Files() ([]File, error) {
	return l.files(func(*Record) error { return nil })
}

// files also shows visit each readable first record.
func (l Log) files(visit func(*Record) error) ([]File, error) {
	ids, err := l.fileIDs()
	if err != nil {
		return nil, err
	}
	var files []File
	c := cursor{ahead: 4 << 10}
	defer c.close()
	for _, id := range ids {
		c.moveTo(fileStart(l.Dir, id), anySeq)
		what, err := c.peek()
		if err != nil {
			return nil, err
		} else if what == noNextFile {
			continue // It has just been recycled.
		}
		info, err := c.file.Stat()
		if err != nil {
			return nil, accessError(err)
		}
		file := File{ID: id, Path: c.Path, instead: what, size: info.Size(), modified: info.ModTime()}
		if what == "" {
			file.First = c.record.Seq
			if err := visit(&c.record); err != nil {
				return nil, err
			}
		}
		files = append(files, file)
	}
	return files, nil
}

// discarded reports whether the last of files, whose first seq is below a commit
// point read before the listing, is left over from a tail that a failover took back.
// Such a file looks sound, and stays until the log reaches it again. What gives it
// away is an earlier file in which the log has grown past that seq, or still ends.
func discarded(files []File) (bool, error) {
	// The file that is really being written is close by, and was modified later.
	const nearBytes, nearFiles = 32 << 20, 8
	last := files[len(files)-1]
	c := cursor{ahead: readAhead}
	defer c.close()
	var between int64
	for back := 1; back < len(files); back++ {
		file := files[len(files)-1-back]
		near := between < nearBytes || back <= nearFiles && !file.modified.Before(last.modified)
		if between += file.size; !near || file.First == 0 {
			continue
		}
		c.moveTo(Place{Path: file.Path, File: file.ID}, file.First)
		for {
			what, err := c.peek()
			if err != nil {
				return false, err
			}
			if what == "" && c.seq >= last.First || what == eofMarker && c.Offset > 0 {
				return true, nil
			}
			// Damage in an earlier file is no reason to refuse a later one.
			if what != "" || c.record.command == cmdSwitch {
				break
			}
			if err := c.advance(); err != nil {
				return false, err
			}
		}
	}
	return false, nil
}
