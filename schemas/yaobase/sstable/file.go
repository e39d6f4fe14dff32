// Package sstable reads, copies and rewrites YaoBase's baseline files, and finds them
// through the tablet indexes of DataServers.
//
// Whatever is malformed or unsupported is a fault.Damage that names the file and the
// offset, and never a key or a value.
package sstable

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
)

// MaxTableID is the highest id that an SSTable can hold. The lowest is 1.
const MaxTableID = math.MaxUint32

// Summary is what identifies an SSTable.
type Summary struct {
	TableID int64
	// TableVersion is the frozen version whose merge wrote the file.
	TableVersion int64
	RowCount     int64
	Size         int64
	// Checksum covers every record but the trailer, so not TableVersion.
	Checksum uint64
}

// TabletChecksum is what a tablet index holds for this file.
func (s Summary) TabletChecksum() uint64 { return fold(0, s.Checksum) }

// File is an open SSTable. Its methods may run concurrently, and its fields must not
// be changed.
type File struct {
	Summary
	Range Range
	// Columns starts with the key's KeyLength columns, in the key's order. A column
	// that belongs to several groups appears once for each.
	Columns   []Column
	KeyLength int

	source
	trailer    trailer
	codec      codec
	rangeFlags byte
	blocks     []block
	// tail is the records between the blocks and the trailer.
	tail   []extent
	closer io.Closer
}

// Open reads and checks all of a file but its data blocks and bloom filter. The name
// is for errors.
func Open(name string, r io.ReaderAt, size int64) (*File, error) {
	f := &File{source: source{name, r}, Summary: Summary{Size: size}}
	if err := f.readTrailer(); err != nil {
		return nil, err
	}
	t := f.trailer
	if err := f.parse(t.extent(schemaMagic), f.decodeSchema); err != nil {
		return nil, err
	}
	if err := f.parse(t.extent(rangeMagic), f.decodeRange); err != nil {
		return nil, err
	}
	if index := t.extent(blockIndexMagic); index.size > 0 {
		if err := f.parse(index, f.decodeBlockIndex); err != nil {
			return nil, err
		}
	}
	return f, nil
}

// OpenPath opens a file that must then be closed. The system's errors come unchanged.
func OpenPath(path string) (*File, error) {
	file, size, err := openFile(path)
	if err != nil {
		return nil, err
	}
	f, err := Open(path, file, size)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	f.closer = file
	return f, nil
}

// Close releases what OpenPath opened. It has no error, since the file was only read.
func (f *File) Close() {
	if f.closer != nil {
		_ = f.closer.Close()
	}
}

func openFile(path string) (*os.File, int64, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	if err != nil {
		return nil, 0, errors.Join(err, f.Close())
	}
	return f, info.Size(), nil
}

// trailerExtent relies on the trailer's fixed size, so that the offset at the end of
// the file, which has no checksum, is compared and never followed.
func (f *File) trailerExtent() extent {
	return extent{trailerMagic, f.Size - footerSize, headerSize + trailerSize}
}

// readFooter returns the trailer's record and the offset after it.
func (f *File) readFooter() ([]byte, error) {
	at := f.trailerExtent()
	if at.offset < 0 {
		return nil, f.damaged(extent{magic: trailerMagic}, fmt.Errorf("%d bytes are too few for an SSTable", f.Size))
	}
	footer := make([]byte, footerSize)
	if err := f.fill(footer, at); err != nil {
		return nil, err
	}
	if int64(be.Uint64(footer[at.size:])) != at.offset {
		return nil, f.damaged(at, errors.New("the last 8 bytes do not point at it, so the file is cut short, damaged or of another format than version 2"))
	}
	if err := record(footer[:at.size]).check(trailerMagic); err != nil {
		return nil, f.damaged(at, err)
	}
	return footer, nil
}

func (f *File) readTrailer() error {
	footer, err := f.readFooter()
	if err != nil {
		return err
	}
	f.trailer = footer[headerSize:][:trailerSize]
	if err := f.decodeTrailer(); err != nil {
		return f.damaged(f.trailerExtent(), err)
	}
	return nil
}
