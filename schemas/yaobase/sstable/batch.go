package sstable

import (
	"bytes"
	"errors"
	"iter"
)

// batchSize makes system calls and handovers between goroutines rare.
const batchSize = 1 << 20

// batch is neighbouring blocks, read at once.
type batch struct {
	blocks []block
	data   []byte
}

func (b *batch) record(i int) record {
	return b.data[b.blocks[i].offset-b.blocks[0].offset:][:b.blocks[i].size]
}

func (b *batch) records() iter.Seq2[extent, record] {
	return func(yield func(extent, record) bool) {
		for i := range b.blocks {
			if !yield(b.blocks[i].extent, b.record(i)) {
				return
			}
		}
	}
}

// load reads and checks at least the first of blocks, and returns those that are left.
func (f *File) load(b *batch, blocks []block) ([]block, error) {
	n, size := 1, blocks[0].size
	for ; n < len(blocks) && size+blocks[n].size <= batchSize; n++ {
		size += blocks[n].size
	}
	b.blocks, b.data = blocks[:n], resize(b.data, size)
	if err := f.fill(b.data, blocks[0].extent); err != nil {
		return nil, err
	}
	for at, r := range b.records() {
		err := r.check(blockMagic)
		if err == nil {
			err = f.codec.checkSize(r)
		}
		if err != nil {
			return nil, f.damaged(at, err)
		}
	}
	return blocks[n:], nil
}

// readTail returns the records after the blocks, and the footer. Given the fold of the
// blocks' checksums, it proves that everything read is the file that was opened.
func (f *File) readTail(sum uint64) (records []record, footer []byte, err error) {
	for _, at := range f.tail {
		r, err := f.record(at)
		if err != nil {
			return nil, nil, err
		}
		records, sum = append(records, r), fold(sum, r.checksum())
	}
	switch footer, err = f.readFooter(); {
	case err != nil:
		return nil, nil, err
	case !bytes.Equal(footer[headerSize:][:trailerSize], f.trailer):
		return nil, nil, f.damaged(f.trailerExtent(), errors.New("it changed while the file was read"))
	case sum != f.Checksum:
		return nil, nil, f.damaged(f.trailerExtent(), errors.New("the SSTable checksum does not match the records"))
	}
	return records, footer, nil
}
