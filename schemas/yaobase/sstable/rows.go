package sstable

import (
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Rows reads a file's rows in key order, with their column groups joined. The rows are
// proven whole only once Next has returned false and Err is nil.
type Rows struct {
	file    *File
	cursors []*cursor
	values  []yaobase.Value
	count   int64
	done    bool
	err     error
}

// Rows starts at the first row.
func (f *File) Rows() *Rows {
	r := &Rows{file: f, values: make([]yaobase.Value, len(f.Columns))}
	start := f.KeyLength
	for i, blocks := range f.groups() {
		end := start
		for end < len(f.Columns) && f.Columns[end].Group == blocks[0].group {
			end++
		}
		key := r.values[:f.KeyLength]
		if i > 0 {
			key = make([]yaobase.Value, f.KeyLength)
		}
		r.cursors = append(r.cursors, newCursor(f, blocks, key, r.values[start:end], f.Columns[start:end]))
		start = end
	}
	return r
}

// Next moves to the next row, and reports whether there is one.
func (r *Rows) Next() bool {
	if r.done {
		return false
	}
	more, err := r.advance()
	if err == nil && !more {
		err = r.finish()
	}
	r.err, r.done = err, err != nil || !more
	return !r.done
}

// Values is the current row, in the order of File.Columns. The slice and its values'
// bytes are valid until the next call of Next, and must not be changed.
func (r *Rows) Values() []yaobase.Value { return r.values }

// Err is why Next returned false, or nil at the end of a sound file.
func (r *Rows) Err() error { return r.err }

// Checksum is the row checksum of the rows so far. It does not depend on the table id,
// the compressor or the size of blocks.
func (r *Rows) Checksum() (sum uint64) {
	for _, c := range r.cursors {
		sum += c.rowChecksum
	}
	return sum
}

func (r *Rows) advance() (more bool, err error) {
	for i, c := range r.cursors {
		has, err := c.next()
		switch {
		case err != nil:
			return false, err
		case i == 0:
			more = has
		case has != more || has && yaobase.CompareKeys(c.key, r.cursors[0].key) != 0:
			return false, r.file.damaged(c.block.extent, errors.New("its column group has other keys than the first"))
		}
	}
	if more {
		r.count++
	}
	return more, nil
}

func (r *Rows) finish() error {
	f := r.file
	if r.count != f.RowCount {
		return f.damaged(f.trailerExtent(), fmt.Errorf("it counts %d rows, and the blocks hold %d", f.RowCount, r.count))
	}
	var sum uint64
	for _, c := range r.cursors {
		for _, checksum := range c.checksums {
			sum = fold(sum, checksum)
		}
	}
	_, _, err := f.readTail(sum)
	return err
}

// Verify reads every row, which checks all of the file, and returns the row checksum.
func (f *File) Verify() (rowChecksum uint64, err error) {
	rows := f.Rows()
	for rows.Next() {
	}
	return rows.Checksum(), rows.Err()
}
