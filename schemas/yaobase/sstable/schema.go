package sstable

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const (
	// KeyGroup is the Group of a key column.
	KeyGroup = 0xFFFF

	maxKeyLength = 16
	// Both kinds of entry have the table id at a fixed place.
	truncateEntrySize = 12
	columnEntrySize   = 16
)

// Column is all that an SSTable knows of a column.
type Column struct {
	ID    int32
	Type  yaobase.Type
	Group uint16
}

// ColumnsOf lays out a table's columns as a file with one column group has them.
func ColumnsOf(t *yaobase.Table) []Column {
	var columns []Column
	for _, id := range t.Key {
		if c := t.Column(id); c != nil {
			columns = append(columns, Column{id, c.Type, KeyGroup})
		}
	}
	for _, c := range t.Columns {
		if !slices.Contains(t.Key, c.ID) {
			columns = append(columns, Column{ID: c.ID, Type: c.Type})
		}
	}
	return columns
}

// splitSchema returns the parts of a payload that hold each kind of entry.
func splitSchema(b []byte) (truncates, columns []byte, err error) {
	if len(b) < 16 {
		return nil, nil, errors.New("it is cut short")
	}
	start, truncated := int64(12), int64(0)
	switch layout := be.Uint32(b); layout {
	case 1:
	case 2:
		start, truncated = 16, int64(be.Uint32(b[12:]))
	default:
		return nil, nil, fmt.Errorf("layout version %d is not supported", layout)
	}
	count := cmp.Or(int64(be.Uint32(b[8:])), int64(be.Uint16(b[4:])))
	middle := start + truncated*truncateEntrySize
	if middle+count*columnEntrySize != int64(len(b)) {
		return nil, nil, fmt.Errorf("%d columns and %d truncations do not make %d bytes", count, truncated, len(b))
	}
	return b[start:middle], b[middle:], nil
}

func (f *File) decodeSchema(b []byte) error {
	_, entries, err := splitSchema(b)
	if err != nil {
		return err
	}
	for e := range slices.Chunk(entries, columnEntrySize) {
		c := Column{ID: int32(be.Uint16(e[6:])), Type: yaobase.Type(e[11]), Group: be.Uint16(e[2:])}
		position := 0
		if c.Group == KeyGroup {
			position = len(f.Columns) + 1
		}
		switch code, table := be.Uint32(e[8:]), int64(be.Uint32(e[12:])); {
		case code > math.MaxUint8:
			return fmt.Errorf("column %d has the unknown type %d", c.ID, code)
		case table != f.TableID:
			return fmt.Errorf("column %d is of table %d, and the trailer of table %d", c.ID, table, f.TableID)
		case int(be.Uint16(e[4:])) != position:
			return fmt.Errorf("column %d has the wrong place in the key", c.ID)
		}
		f.Columns = append(f.Columns, c)
	}
	f.KeyLength, err = checkColumns(f.Columns)
	return err
}

func checkColumns(columns []Column) (keyLength int, err error) {
	seen := map[int32]Column{}
	for i, c := range columns {
		earlier, repeated := seen[c.ID]
		seen[c.ID] = c
		switch {
		case !c.Type.Known() || c.ID < 0 || c.ID > math.MaxUint16:
			return 0, fmt.Errorf("there can be no column %d of %s", c.ID, c.Type)
		case repeated && (earlier.Group == KeyGroup || earlier.Type != c.Type):
			return 0, fmt.Errorf("column %d is defined twice", c.ID)
		case c.Group == KeyGroup && i == keyLength:
			keyLength++
		case c.Group == KeyGroup, i > keyLength && cmp.Or(cmp.Compare(columns[i-1].Group, c.Group), cmp.Compare(columns[i-1].ID, c.ID)) >= 0:
			return 0, fmt.Errorf("column %d is out of order", c.ID)
		}
	}
	if keyLength < 1 || keyLength > maxKeyLength {
		return 0, fmt.Errorf("a key of %d columns is not supported", keyLength)
	}
	return keyLength, nil
}

func encodeSchema(table int64, columns []Column) []byte {
	b := make([]byte, 16)
	be.PutUint32(b, 2)
	be.PutUint32(b[8:], uint32(len(columns)))
	for i, c := range columns {
		position := 0
		if c.Group == KeyGroup {
			position = i + 1
		}
		b = be.AppendUint64(b, uint64(c.Group)<<32|uint64(position)<<16|uint64(c.ID))
		b = be.AppendUint64(b, uint64(c.Type)<<32|uint64(table))
	}
	return b
}
