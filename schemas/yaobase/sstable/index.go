package sstable

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	indexHeaderSize = 32
	tabletEntrySize = 16 // without its varints
	extensionSize   = 64
	// compactFormat is the first SSTable version that this package cannot read.
	compactFormat = 3
)

// Index is the tablets of one version on one disk.
type Index struct {
	Version int64
	Tablets []Tablet
}

// Tablet is one entry of an index.
type Tablet struct {
	TableID int64
	Range   Range
	// SSTables is empty for a tablet without a file. Only the first is its data.
	SSTables []int64
	// Merged is positive once the tablet is in the next version, and negative on its way.
	Merged int8
	// The figures may include a second SSTable. RowChecksum is 0 after a bypass load.
	RowCount, Size        int64
	Checksum, RowChecksum uint64

	flags      byte
	hasSibling int8
	format     int16
	removed    bool
}

// ReadIndex decodes a tablet index file. The name is for errors.
func ReadIndex(name string, r io.ReaderAt, size int64) (*Index, error) {
	index := new(Index)
	if err := (source{name, r}).parse(extent{tabletIndexMagic, 0, size}, index.decode); err != nil {
		return nil, err
	}
	return index, nil
}

func (x *Index) decode(b []byte) error {
	if len(b) < indexHeaderSize {
		return errors.New("it is cut short")
	}
	count := be.Uint64(b)
	x.Version = int64(be.Uint64(b[8:]))
	if count == 0 && len(b) == indexHeaderSize {
		return nil
	}
	keysAt, keysSize := uint64(be.Uint32(b[16:])), uint64(be.Uint32(b[20:]))
	extensionsAt, extensionsSize := uint64(be.Uint32(b[24:])), uint64(be.Uint32(b[28:]))
	if size := uint64(len(b)); keysAt < indexHeaderSize || keysAt+keysSize != extensionsAt || extensionsAt+extensionsSize != size ||
		count > size || count*extensionSize != extensionsSize {
		return fmt.Errorf("its areas do not fit %d tablets in %d bytes", count, size)
	}
	entries, keys, extensions := b[indexHeaderSize:keysAt], b[keysAt:extensionsAt], b[extensionsAt:]
	for i := range count {
		var t Tablet
		var err error
		if entries, keys, err = t.decode(entries, keys, extensions[i*extensionSize:]); err != nil {
			return fmt.Errorf("tablet %d: %w", i, err)
		}
		x.Tablets = append(x.Tablets, t)
	}
	if len(entries) > 0 || len(keys) > 0 {
		return fmt.Errorf("it holds more than its %d tablets", count)
	}
	return nil
}

var errShortEntry = errors.New("its entry is cut short")

// decode takes the first entry and its keys, and returns what follows them.
func (t *Tablet) decode(entries, keys, extension []byte) (_, _ []byte, err error) {
	if len(entries) < tabletEntrySize {
		return nil, nil, errShortEntry
	}
	start, end := int(be.Uint16(entries)), int(be.Uint16(entries[2:]))
	t.removed, t.Merged, t.hasSibling, t.flags = entries[4] != 0, int8(entries[5]), int8(entries[6]), entries[7]
	t.TableID = int64(be.Uint64(entries[8:]))
	if start+end > len(keys) || start == 0 && t.flags&startIsMin == 0 || end == 0 && t.flags&endIsMax == 0 {
		return nil, nil, errors.New("a key is missing")
	}
	from, to := keys[:start], keys[start:start+end]
	if t.flags&startIsMin != 0 {
		from = nil
	}
	if t.flags&endIsMax != 0 {
		to = nil
	}
	if t.Range, err = decodeBounds(from, to); err != nil {
		return nil, nil, err
	}
	t.RowCount, t.Size, t.Checksum = int64(be.Uint64(extension)), int64(be.Uint64(extension[8:])), be.Uint64(extension[16:])
	t.format, t.RowChecksum = int16(be.Uint16(extension[40:])), be.Uint64(extension[48:])
	entries, err = t.decodeSSTables(entries[tabletEntrySize:])
	return entries, keys[start+end:], err
}

func (t *Tablet) decodeSSTables(b []byte) (rest []byte, err error) {
	next := func() uint64 {
		value, n := binary.Uvarint(b)
		if n <= 0 {
			err = errShortEntry
		}
		b = b[max(0, n):]
		return value
	}
	next() // The index's own version counts.
	for count := next(); count > 0 && err == nil; count-- {
		t.SSTables = append(t.SSTables, int64(next()))
		if offset := next(); offset != 0 {
			return nil, errors.New("its SSTable does not start a file")
		}
	}
	return b, err
}

// usable says why the tablet cannot be read. That is no reason to refuse its index,
// which other tenants' tablets share.
func (t *Tablet) usable() error {
	if t.format >= compactFormat {
		return fmt.Errorf("SSTable version %d is not supported", t.format)
	}
	return t.Range.check(t.flags)
}
