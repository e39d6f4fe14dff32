package sstable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

var be = binary.BigEndian

const (
	headerSize = 32
	// maxRecord bounds every allocation. The widest legal row has 32 MiB.
	maxRecord = 128 << 20
)

// magic says what a record holds.
type magic uint16

const (
	blockMagic       magic = 0x4461
	blockIndexMagic  magic = 0x4249
	bloomMagic       magic = 0x426D
	schemaMagic      magic = 0x5363
	rangeMagic       magic = 0x5267
	trailerMagic     magic = 0x5472
	tabletIndexMagic magic = 0x6D69
)

func (m magic) String() string {
	return map[magic]string{
		blockMagic: "data block", blockIndexMagic: "block index", bloomMagic: "bloom filter", schemaMagic: "schema",
		rangeMagic: "range", trailerMagic: "trailer", tabletIndexMagic: "tablet index",
	}[m]
}

// extent is where a record lies, header included.
type extent struct {
	magic        magic
	offset, size int64
}

// record is a header and the stored bytes after it.
type record []byte

func (r record) stored() []byte   { return r[headerSize:] }
func (r record) plainSize() int64 { return int64(be.Uint32(r[16:])) }
func (r record) checksum() uint64 { return be.Uint64(r[24:]) }
func (r record) compressed() bool { return r.plainSize() != int64(len(r.stored())) }

// parity is 0 for a sound header.
func (r record) parity() uint16 {
	x := be.Uint64(r) ^ be.Uint64(r[8:]) ^ be.Uint64(r[16:]) ^ be.Uint64(r[24:])
	return uint16(x ^ x>>16 ^ x>>32 ^ x>>48)
}

func (r record) hasHeader(m magic) bool {
	return len(r) >= headerSize && magic(be.Uint16(r)) == m && be.Uint16(r[2:]) == headerSize
}

func (r record) check(m magic) error {
	switch {
	case !r.hasHeader(m):
		return errors.New("no such record starts here")
	case r.parity() != 0:
		return errors.New("the header checksum is wrong")
	case be.Uint16(r[4:]) != 0 || be.Uint64(r[8:]) != 0:
		return errors.New("the header is of an unknown version")
	case int64(be.Uint32(r[20:])) != int64(len(r.stored())):
		return fmt.Errorf("the header counts %d bytes, and there is room for %d", be.Uint32(r[20:]), len(r.stored()))
	case r.compressed() && m != blockMagic:
		return errors.New("it is compressed, which only data blocks may be")
	case yaobase.CRC(0, r.stored()) != r.checksum():
		return errors.New("the data checksum is wrong")
	}
	return nil
}

func (r record) setHeader(m magic, plainSize int, checksum uint64) {
	be.PutUint64(r, uint64(m)<<48|headerSize<<32)
	be.PutUint64(r[8:], 0)
	be.PutUint32(r[16:], uint32(plainSize))
	be.PutUint32(r[20:], uint32(len(r.stored())))
	be.PutUint64(r[24:], checksum)
	be.PutUint16(r[6:], r.parity())
}

// newRecord puts a header before an uncompressed payload.
func newRecord(m magic, payload []byte) record {
	r := append(make(record, headerSize, headerSize+len(payload)), payload...)
	r.setHeader(m, len(payload), yaobase.CRC(0, payload))
	return r
}

// fold adds one checksum to a checksum of checksums.
func fold(sum, checksum uint64) uint64 {
	var b [8]byte
	be.PutUint64(b[:], checksum)
	return yaobase.CRC(sum, b[:])
}

// source is a file being read, with the name that errors give it.
type source struct {
	name string
	r    io.ReaderAt
}

func (s source) damaged(at extent, cause error) error {
	return fault.New(fault.Damage, "%s: %s at offset %d: %w; use another replica or backup of this file", s.name, at.magic, at.offset, cause)
}

// fill reads len(b) bytes from the start of at.
func (s source) fill(b []byte, at extent) error {
	n, err := s.r.ReadAt(b, at.offset)
	switch {
	case n == len(b):
		return nil
	case errors.Is(err, io.EOF):
		return s.damaged(at, fmt.Errorf("the file ends early, at %d", at.offset+int64(n)))
	}
	return fmt.Errorf("reading %s at offset %d: %w", s.name, at.offset, err)
}

// record reads and checks one record, which the caller knows to lie inside the file.
func (s source) record(at extent) (record, error) {
	if at.size < headerSize || at.size > maxRecord {
		return nil, s.damaged(at, fmt.Errorf("it cannot have %d bytes", at.size))
	}
	r := make(record, at.size)
	if err := s.fill(r, at); err != nil {
		return nil, err
	}
	if err := r.check(at.magic); err != nil {
		return nil, s.damaged(at, err)
	}
	return r, nil
}

// parse hands a checked record's payload to decode, whose error is a cause of damage.
func (s source) parse(at extent, decode func(payload []byte) error) error {
	r, err := s.record(at)
	if err != nil {
		return err
	}
	if err := decode(r.stored()); err != nil {
		return s.damaged(at, err)
	}
	return nil
}
