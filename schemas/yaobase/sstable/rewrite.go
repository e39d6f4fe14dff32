package sstable

import (
	"encoding/binary"
	"io"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Rewrite writes the file under another table id and version, and checks the input as
// Copy does. Pass f.TableVersion unless it must change: a DataServer reads all files
// that share an id and a version with the columns of one of them.
//
// Snappy blocks are compressed again, and LZO blocks are stored plain.
func (f *File) Rewrite(w io.Writer, tableID, tableVersion int64) (Summary, error) {
	if err := CheckIdentity(tableID, tableVersion); err != nil {
		return Summary{}, err
	}
	r := &rewriter{file: f, id: uint32(tableID), out: writer{w: w, trailer: slices.Clone(f.trailer)}, effects: map[edit]uint64{}}
	r.out.trailer.set(atTableID, tableID)
	r.out.trailer.set(atTableVersion, tableVersion)
	sum, err := f.pump(w, r.convert)
	if err != nil {
		return Summary{}, err
	}
	tail, _, err := f.readTail(sum)
	if err != nil {
		return Summary{}, err
	}
	for i, at := range f.tail {
		if at.magic != bloomMagic {
			payload, err := r.relabel(at.magic, tail[i].stored())
			if err != nil {
				return Summary{}, f.damaged(at, err)
			}
			tail[i] = newRecord(at.magic, payload)
		}
	}
	return r.out.finish(tail)
}

type rewriter struct {
	file *File
	id   uint32
	out  writer
	// sizes are those of the blocks written.
	sizes                  []uint32
	effects                map[edit]uint64
	plain, packed, written []byte
}

const atBlockTableID = 12

func (r *rewriter) convert(b *batch) ([]byte, error) {
	inPlace := r.file.codec.decode == nil
	r.written = r.written[:0]
	for at, block := range b.records() {
		if inPlace {
			r.patch(block)
		} else {
			payload, err := r.file.codec.payload(block, &r.plain)
			if err != nil {
				return nil, r.file.damaged(at, err)
			}
			block = r.repack(payload)
		}
		r.out.count(block)
		r.sizes = append(r.sizes, uint32(len(block)))
	}
	if inPlace {
		return b.data, nil
	}
	return r.written, nil
}

// edit is the bits that flip in the table id of a block of some size.
type edit struct{ flipped, size uint32 }

// patch changes a plain block where it lies. The CRC is linear, so an edit has the
// same effect on the checksum of every block of one size. That saves a second pass.
func (r *rewriter) patch(block record) {
	b := block.stored()
	e := edit{be.Uint32(b[atBlockTableID:]) ^ r.id, uint32(len(b))}
	be.PutUint32(b[atBlockTableID:], r.id)
	effect, known := r.effects[e]
	if !known {
		effect = yaobase.CRC(0, b) ^ block.checksum()
		r.effects[e] = effect
	}
	block.setHeader(blockMagic, len(b), block.checksum()^effect)
}

// repack appends a block with this payload to r.written.
func (r *rewriter) repack(payload []byte) record {
	be.PutUint32(payload[atBlockTableID:], r.id)
	stored := payload
	if encode := r.file.codec.encode; encode != nil {
		if r.packed = encode(r.packed[:cap(r.packed)], payload); len(r.packed) < len(payload) {
			stored = r.packed
		}
	}
	start := len(r.written)
	r.written = append(append(r.written, make([]byte, headerSize)...), stored...)
	block := record(r.written[start:])
	block.setHeader(blockMagic, len(payload), yaobase.CRC(0, stored))
	return block
}

// relabel puts the new id into a payload that Open has accepted.
func (r *rewriter) relabel(m magic, b []byte) ([]byte, error) {
	switch m {
	case blockIndexMagic:
		for i, size := range r.sizes {
			entry := b[blockIndexHeaderSize+i*blockEntrySize:]
			be.PutUint32(entry[4:], r.id)
			be.PutUint32(entry[8:], size)
		}
	case schemaMagic:
		truncates, columns, err := splitSchema(b)
		if err != nil {
			return nil, err
		}
		for entry := range slices.Chunk(truncates, truncateEntrySize) {
			be.PutUint32(entry, r.id)
		}
		for entry := range slices.Chunk(columns, columnEntrySize) {
			be.PutUint32(entry[12:], r.id)
		}
	case rangeMagic:
		_, n := binary.Uvarint(b)
		b = append(binary.AppendUvarint(nil, uint64(r.id)), b[max(0, n):]...)
	}
	return b, nil
}
