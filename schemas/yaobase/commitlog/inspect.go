package commitlog

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// IsLog reports whether path looks like a log directory or a log file.
func IsLog(path string) bool {
	info, err := os.Stat(path)
	if err != nil || !info.IsDir() {
		return isLogFile(path)
	}
	if _, err := os.Stat(filepath.Join(path, commitPointName)); err == nil {
		return true
	}
	ids, _ := Log{Dir: path}.fileIDs() // A directory that cannot be listed has none.
	return slices.ContainsFunc(ids[:min(len(ids), 3)], func(id int64) bool { return isLogFile(fileStart(path, id).Path) })
}

// isLogFile looks at no checksum, so that Inspect gets to explain a damaged head.
func isLogFile(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	start, err := readStart(path, endBlockSize)
	return err == nil && (bytes.HasPrefix(start, []byte{0xAA, 0xAA, 0, 32}) || bytes.Equal(start, endBlock))
}

// endLine says where reading stopped, and why.
type endLine struct {
	File        int64  `json:"file"`
	Offset      int64  `json:"offset"`
	NextSeq     int64  `json:"next_seq"`
	Found       found  `json:"found"`
	CommitPoint int64  `json:"commit_point"`
	Verdict     string `json:"verdict"`
}

// Inspect emits a value for encoding/json for each readable record of a log directory
// or file, committed or not, and then one that says where reading stopped. The verdict
// there is "wait"; or "corrupt", and Inspect returns a fault.Damage; or "finished", for
// a single file that ends in a switch. A file's commit point is the one beside it.
func Inspect(path string, emit func(any) error) error {
	info, err := os.Stat(path)
	if err != nil {
		return accessError(err)
	}
	log, c := Log{Dir: path}, cursor{ahead: readAhead}
	defer c.close()
	if info.IsDir() {
		ids, err := log.fileIDs()
		if err != nil {
			return err
		} else if len(ids) == 0 {
			return fault.New(fault.Usage, "%s has no log files; give a TransServer's commit log directory", path)
		}
		c.Place = fileStart(path, ids[0])
	} else {
		log.Dir, c.Place = filepath.Dir(path), Place{Path: path, File: fileID(filepath.Base(path))}
	}
	point, err := log.CommitPoint()
	if err != nil {
		return err
	}

	a := Assembler{MidLog: true}
	for {
		what, err := c.peek()
		if err == nil && c.lost(what, point) {
			// A replica that is rewriting its tail hides records for a moment.
			time.Sleep(100 * time.Millisecond)
			c.close()
			what, err = c.peek()
		}
		if err != nil {
			return err
		}
		if end := (endLine{c.File, c.Offset, c.seq, what, point, "wait"}); c.lost(what, point) {
			end.Verdict = "corrupt"
			return errors.Join(c.unreadable(c.seq, what), emit(end))
		} else if what != "" {
			return emit(end)
		}
		line, err := describe(&a, &c.record, point)
		if err != nil {
			return err
		}
		if err := emit(line); err != nil {
			return err
		}
		if line.NextFile != nil && !info.IsDir() {
			return emit(endLine{*line.NextFile, 0, line.Seq + 1, "next_file", point, "finished"})
		}
		if err := c.advance(); err != nil {
			return err
		}
	}
}

// lost reports whether what peek found stands in the place of a committed record. A
// file whose first seq is unknown is given the benefit of the doubt only if it is empty.
func (c *cursor) lost(what found, point int64) bool {
	if c.seq == anySeq && (what == eofMarker || what == endOfFile) {
		return false
	}
	return what != "" && max(c.seq, 1) < point
}
