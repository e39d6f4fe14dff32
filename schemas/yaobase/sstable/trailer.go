package sstable

import (
	"bytes"
	"errors"
	"fmt"
)

const (
	trailerSize    = 756
	footerSize     = headerSize + trailerSize + 8
	trailerVersion = 0x300
	denseStyle     = 1
)

// Where the trailer's fields are.
const (
	atTableVersion = 8
	atFirstBlock   = 16
	atBlockCount   = 24
	atHashCount    = 48
	atBlockSize    = 88
	atRowCount     = 96
	atChecksum     = 104
	atTableID      = 112
	atFrozenTime   = 120
	atReserved     = 144
	atCompressor   = 624
	atStyle        = 752
)

// atExtent is where the trailer has a record's offset, followed by its size.
var atExtent = map[magic]int{blockIndexMagic: 32, bloomMagic: 56, schemaMagic: 72, rangeMagic: 128}

// trailer stays as bytes, so that a rewrite keeps the fields that it has no use for.
type trailer []byte

func (t trailer) get(at int) int64    { return int64(be.Uint64(t[at:])) }
func (t trailer) set(at int, n int64) { be.PutUint64(t[at:], uint64(n)) }

func (t trailer) extent(m magic) extent {
	return extent{m, t.get(atExtent[m]), t.get(atExtent[m] + 8)}
}

func (t trailer) compressor() string {
	name, _, _ := bytes.Cut(t[atCompressor:atStyle], []byte{0})
	return string(name)
}

func (t trailer) summary(size int64) Summary {
	return Summary{
		TableID: t.get(atTableID), TableVersion: t.get(atTableVersion), RowCount: t.get(atRowCount),
		Size: size, Checksum: uint64(t.get(atChecksum)),
	}
}

func (f *File) decodeTrailer() error {
	t := f.trailer
	f.Summary = t.summary(f.Size)
	var known bool
	f.codec, known = codecs[t.compressor()]
	switch version, style := be.Uint32(t[4:]), be.Uint16(t[atStyle:]); {
	case version != trailerVersion || be.Uint32(t) != trailerSize:
		return fmt.Errorf("format version %#x is not supported, only %#x of %d bytes", version, trailerVersion, trailerSize)
	case style != denseStyle:
		return fmt.Errorf("store style %d is not supported, only the dense one", style)
	case !known:
		return fmt.Errorf("compressor %q is not supported", t.compressor())
	case len(bytes.Trim(t[atReserved:atCompressor], "\x00")) > 0 || be.Uint16(t[atStyle+2:]) != 0 || t.get(atFirstBlock) != 0:
		return errors.New("a reserved field is in use")
	case f.TableID < 1 || f.TableID > MaxTableID || f.TableVersion < 0:
		return fmt.Errorf("table id %d or table version %d is out of range", f.TableID, f.TableVersion)
	}
	blocks, index := t.get(atBlockCount), t.extent(blockIndexMagic)
	if f.RowCount < 0 || (f.RowCount == 0) != (blocks == 0) || (blocks == 0) != (index.size == 0) {
		return fmt.Errorf("%d rows do not go with %d blocks and a block index of %d bytes", f.RowCount, blocks, index.size)
	}
	return f.locateTail()
}

// locateTail checks that the records follow each other without a byte between them.
func (f *File) locateTail() error {
	next, end := f.trailer.extent(blockIndexMagic).offset, f.trailerExtent().offset
	for _, m := range []magic{blockIndexMagic, bloomMagic, schemaMagic, rangeMagic} {
		at := f.trailer.extent(m)
		if at.offset == 0 && at.size == 0 && (m == blockIndexMagic || m == bloomMagic) {
			continue
		}
		if at.offset != next || next < 0 || at.size < headerSize || at.size > end-next {
			return fmt.Errorf("the %s cannot have %d bytes at offset %d", m, at.size, at.offset)
		}
		f.tail, next = append(f.tail, at), next+at.size
	}
	if next != end {
		return fmt.Errorf("the records before it end at %d", next)
	}
	return nil
}
