package export

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
)

// moves joins the two halves of an update that changes a row's key and leaves a
// value out of the log. The halves may fall in different buckets, so the new row
// refers to the step by number, and gets its values once all buckets are played.
type moves struct {
	dir string
	// rows holds each row as it left its key. places, a sparse file indexed by
	// step number, holds where.
	rows, places *os.File
	size         int64
	waiting      spill
}

// referenceMark opens a field that no value escapes to.
const referenceMark = `\R`

const placeLen = 16

func newMoves(dir string) *moves { return &moves{dir: dir} }

func isReference(field []byte) bool { return bytes.HasPrefix(field, []byte(referenceMark)) }

func hasReference(line []byte) bool { return slices.ContainsFunc(bytes.Split(line, tab), isReference) }

// refer points line's unchanged fields at the row that leaves in a step.
func (*moves) refer(line []byte, number int64) []byte {
	fields := bytes.Split(line, tab)
	for i, field := range fields {
		if isUnchanged(field) {
			fields[i] = strconv.AppendInt([]byte(referenceMark), number, 10)
		}
	}
	return bytes.Join(fields, tab)
}

// leave keeps the row that a step moved. Doing so twice is harmless.
func (m *moves) leave(number int64, line []byte) (err error) {
	if m.rows == nil {
		if m.rows, err = scratchFile(m.dir); err != nil {
			return err
		}
		if m.places, err = scratchFile(m.dir); err != nil {
			return err
		}
	}
	place := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, uint64(m.size)), uint64(len(line)))
	if _, err = m.rows.WriteAt(line, m.size); err == nil {
		_, err = m.places.WriteAt(place, number*placeLen)
	}
	m.size += int64(len(line))
	return scratchError(m.dir, err)
}

func (m *moves) left(reference []byte) ([]byte, error) {
	number, err := strconv.ParseInt(string(reference[len(referenceMark):]), 10, 64)
	if err != nil {
		return nil, err
	}
	var place [placeLen]byte
	if _, err := m.places.ReadAt(place[:], number*placeLen); err != nil {
		return nil, err
	}
	line := make([]byte, binary.BigEndian.Uint64(place[8:]))
	_, err = m.rows.ReadAt(line, int64(binary.BigEndian.Uint64(place[:8])))
	return line, err
}

// postpone holds a finished row that still refers to others.
func (m *moves) postpone(table int64, line []byte) error {
	return m.waiting.add(m.dir, &step{table: table, line: line})
}

// resolve visits the postponed rows. References only point back, so each chain ends.
func (m *moves) resolve(visit func(table int64, line []byte) error) error {
	return m.waiting.read(func(s *step) error {
		fields := bytes.Split(s.line, tab)
		for i := range fields {
			for isReference(fields[i]) {
				old, err := m.left(fields[i])
				if err != nil {
					return fmt.Errorf("read a spill file: %w", err)
				}
				fields[i] = bytes.Split(old, tab)[i]
			}
		}
		return visit(s.table, bytes.Join(fields, tab))
	})
}

func (m *moves) close() error {
	err := m.waiting.close()
	for _, f := range []*os.File{m.rows, m.places} {
		if f != nil {
			err = errors.Join(err, f.Close())
		}
	}
	return err
}
