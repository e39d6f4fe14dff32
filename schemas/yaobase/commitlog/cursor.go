package commitlog

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
)

const (
	anySeq    = 0
	readAhead = 256 << 10
)

// cursor steps through records, committed or not.
type cursor struct {
	Place
	seq   int64 // of the record expected at Place, or anySeq
	ahead int   // the least that one read asks for

	file   *os.File
	buffer []byte
	unread []byte // the part of buffer from Offset on
	record Record
}

func fileStart(dir string, id int64) Place {
	return Place{Path: filepath.Join(dir, strconv.FormatInt(id, 10)), File: id}
}

// peek reads the expected record into c.record, or says what it found instead.
func (c *cursor) peek() (found, error) {
	if c.file == nil {
		file, err := os.Open(c.Path)
		if errors.Is(err, fs.ErrNotExist) {
			return noNextFile, nil
		} else if err != nil {
			return "", accessError(err)
		}
		c.file = file
	}
	if err := c.fill(headSize); err != nil {
		return "", err
	}
	size := 0
	if len(c.unread) >= headSize {
		size = recordSize(c.unread)
	}
	if size == 0 {
		err := c.fill(endBlockSize)
		return notRecord(c.unread), err
	}
	if err := c.fill(size); err != nil || len(c.unread) < size {
		return short, err
	}
	r := &c.record
	if r.Place = c.Place; !r.decode(c.unread[:size:size]) {
		return badData, nil
	}
	if r.Seq != c.seq && c.seq != anySeq || r.Seq < 1 || r.Seq == math.MaxInt64 {
		return wrongSeq, nil
	}
	return "", nil
}

// fill makes n bytes unread, or as many as the file has.
func (c *cursor) fill(n int) error {
	have := len(c.unread)
	if have >= n {
		return nil
	}
	if len(c.buffer) < n {
		c.buffer = make([]byte, max(n, c.ahead, min(2*len(c.buffer), maxRecord)))
	}
	copy(c.buffer, c.unread)
	got, err := c.file.ReadAt(c.buffer[have:max(n, c.ahead)], c.Offset+int64(have))
	c.unread = c.buffer[:have+got]
	if err != nil && !errors.Is(err, io.EOF) {
		return accessError(err)
	}
	return nil
}

// advance moves past the record that peek read, which stays valid until the next peek.
func (c *cursor) advance() error {
	r := &c.record
	if r.command != cmdSwitch {
		size := headSize + len(r.payload)
		c.seq, c.Offset, c.unread = r.Seq+1, c.Offset+int64(size), c.unread[size:]
		return nil
	}
	next, err := decodeSwitch(r.payload)
	if err == nil && next != c.File+1 {
		err = fmt.Errorf("the log switches to file %d, which is not the next", next)
	}
	if err != nil {
		return r.Damage(err)
	}
	c.moveTo(fileStart(filepath.Dir(c.Path), next), r.Seq+1)
	return nil
}

func (c *cursor) moveTo(p Place, seq int64) {
	c.close()
	c.Place, c.seq = p, seq
}

// close makes the next peek start afresh from the file's name.
func (c *cursor) close() {
	if c.file != nil {
		_ = c.file.Close() // It was only read.
	}
	c.file, c.unread = nil, nil
}

// reach advances until seq is the record expected, and reports what stopped it short.
func (c *cursor) reach(seq int64) (found, error) {
	for c.seq < seq {
		if what, err := c.peek(); what != "" || err != nil {
			return what, err
		}
		if err := c.advance(); err != nil {
			return "", err
		}
	}
	return "", nil
}
