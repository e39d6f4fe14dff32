package sstable

import (
	"errors"
	"fmt"
	"slices"
)

const (
	blockHeaderSize      = 16
	blockIndexHeaderSize = 32
	blockEntrySize       = 16
)

// block is a data block as the index describes it.
type block struct {
	extent
	group   uint16
	lastKey []byte
}

func (f *File) decodeBlockIndex(b []byte) error {
	if len(b) < blockIndexHeaderSize {
		return errors.New("it is cut short")
	}
	count, keysAt := be.Uint64(b), uint64(be.Uint32(b[8:]))
	switch flag := be.Uint16(b[12:]); {
	case flag != 1:
		return fmt.Errorf("key flag %d is not supported, only keys of encoded values", flag)
	case int64(count) != f.trailer.get(atBlockCount):
		return fmt.Errorf("it has %d blocks, and the trailer counts %d", count, f.trailer.get(atBlockCount))
	case count > uint64(len(b)) || keysAt > uint64(len(b)) || keysAt != blockIndexHeaderSize+count*blockEntrySize:
		return fmt.Errorf("%d blocks do not fit it", count)
	}
	f.blocks = make([]block, 0, count)
	keys, offset := b[keysAt:], int64(0)
	for e := range slices.Chunk(b[blockIndexHeaderSize:keysAt], blockEntrySize) {
		size, keySize := int64(be.Uint32(e[8:])), int(be.Uint16(e[12:]))
		switch {
		case int(be.Uint16(e)) != f.KeyLength || int64(be.Uint32(e[4:])) != f.TableID:
			return fmt.Errorf("entry %d is for another table or key than the schema", len(f.blocks))
		case size <= headerSize || size > maxRecord || keySize > len(keys):
			return fmt.Errorf("entry %d has an impossible size", len(f.blocks))
		}
		f.blocks = append(f.blocks, block{extent{blockMagic, offset, size}, be.Uint16(e[2:]), keys[:keySize]})
		keys, offset = keys[keySize:], offset+size
	}
	if len(keys) > 0 || offset != f.tail[0].offset {
		return errors.New("its entries do not add up to the blocks and their keys")
	}
	return f.checkGroups()
}

// checkGroups makes sure that each group of the schema has one run of blocks.
func (f *File) checkGroups() error {
	var declared, stored []uint16
	for _, c := range f.Columns[f.KeyLength:] {
		declared = append(declared, c.Group)
	}
	for _, run := range f.groups() {
		stored = append(stored, run[0].group)
	}
	// A table that is all key declares no group, and stores one.
	if len(declared) == 0 && len(stored) == 1 && stored[0] != KeyGroup || slices.Equal(slices.Compact(declared), stored) {
		return nil
	}
	return errors.New("its column groups are not the schema's")
}

// groups cuts the blocks wherever the column group changes.
func (f *File) groups() (runs [][]block) {
	start := 0
	for i, b := range f.blocks {
		if i+1 == len(f.blocks) || f.blocks[i+1].group != b.group {
			runs, start = append(runs, f.blocks[start:i+1]), i+1
		}
	}
	return runs
}
