package sstable

import (
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// cursor decodes the rows of one column group into key and values.
type cursor struct {
	file        *File
	key, values []yaobase.Value
	columns     []Column

	left   []block
	batch  batch
	taken  int // of the batch's blocks
	block  block
	buffer []byte
	// rows is the block up to its offsets, and ends the offsets that are still to come.
	rows, ends []byte
	at         uint32
	// previous is what the next key must exceed. Between blocks it points into the
	// block index, since the buffers are reused.
	previous []yaobase.Value

	checksums   []uint64
	rowChecksum uint64
}

func newCursor(f *File, blocks []block, key, values []yaobase.Value, columns []Column) *cursor {
	return &cursor{
		file: f, key: key, values: values, columns: columns, left: blocks,
		previous:  append(make([]yaobase.Value, 0, maxKeyLength), f.Range.low()...),
		checksums: make([]uint64, 0, len(blocks)),
	}
}

func (c *cursor) next() (bool, error) {
	if len(c.ends) == 0 {
		if c.taken == len(c.batch.blocks) {
			if len(c.left) == 0 {
				return false, nil
			}
			var err error
			if c.left, err = c.file.load(&c.batch, c.left); err != nil {
				return false, err
			}
			c.taken = 0
		}
		if err := c.enterBlock(); err != nil {
			return false, c.file.damaged(c.block.extent, err)
		}
	}
	if err := c.decodeRow(); err != nil {
		return false, c.file.damaged(c.block.extent, err)
	}
	return true, nil
}

func (c *cursor) enterBlock() error {
	r := c.batch.record(c.taken)
	c.block, c.checksums = c.batch.blocks[c.taken], append(c.checksums, r.checksum())
	c.taken++
	b, err := c.file.codec.payload(r, &c.buffer)
	if err != nil {
		return err
	}
	// The block's table id is not compared: the engine reads files in which it is stale.
	offsets, count := int64(be.Uint32(b)), int64(be.Uint32(b[4:]))
	switch {
	case count == 0 || offsets < blockHeaderSize || offsets+4*(count+1) != int64(len(b)):
		return fmt.Errorf("%d rows do not fit it", count)
	case be.Uint32(b[offsets:]) != blockHeaderSize || int64(be.Uint32(b[len(b)-4:])) != offsets:
		return errors.New("its rows do not fill it")
	case be.Uint16(b[10:]) != c.block.group:
		return errors.New("it is of another column group than the block index says")
	}
	c.rows, c.ends, c.at = b[:offsets], b[offsets+4:], blockHeaderSize
	return nil
}

func (c *cursor) decodeRow() error {
	end := be.Uint32(c.ends)
	if end <= c.at || int64(end) > int64(len(c.rows)) {
		return errors.New("a row's offset is out of place")
	}
	row := c.rows[c.at:end]
	c.at, c.ends = end, c.ends[4:]
	c.rowChecksum += yaobase.CRC(0, row)
	row, err := cutValues(row, c.key, c.file.Columns)
	if err == nil {
		row, err = cutValues(row, c.values, c.columns)
	}
	switch {
	case err != nil:
		return err
	case len(row) > 0:
		return errors.New("a row has more values than the schema has columns")
	case yaobase.CompareKeys(c.previous, c.key) >= 0:
		return errors.New("a key is out of order, or below the file's range")
	case c.file.Range.End != nil && yaobase.CompareKeys(c.key, c.file.Range.End) > 0:
		return errors.New("a key is above the file's range")
	case len(c.ends) > 0:
		c.previous = append(c.previous[:0], c.key...)
		return nil
	}
	c.previous, err = decodeKey(c.previous[:0], c.block.lastKey)
	if err != nil || yaobase.CompareKeys(c.previous, c.key) != 0 {
		return errors.New("its last key is not the one in the block index")
	}
	return nil
}

func cutValues(b []byte, values []yaobase.Value, columns []Column) ([]byte, error) {
	for i := range values {
		v := &values[i]
		n, err := yaobase.ReadValue(b, v)
		if err != nil {
			return nil, fmt.Errorf("column %d: %w", columns[i].ID, err)
		}
		if v.Type != columns[i].Type && v.Type != yaobase.Null {
			return nil, fmt.Errorf("column %d is of %s, and has a value of %s", columns[i].ID, columns[i].Type, v.Type)
		}
		b = b[n:]
	}
	return b, nil
}
