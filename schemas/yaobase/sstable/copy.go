package sstable

import (
	"io"
	"sync"
)

// Copy writes the file's bytes to w and checks every checksum on the way, without
// decompressing. After an error w has only a part, which never ends like an SSTable.
func (f *File) Copy(w io.Writer) error {
	sum, err := f.pump(w, func(b *batch) ([]byte, error) { return b.data, nil })
	if err != nil {
		return err
	}
	records, footer, err := f.readTail(sum)
	if err != nil {
		return err
	}
	for _, r := range append(records, footer) {
		if _, err := w.Write(r); err != nil {
			return err
		}
	}
	return nil
}

var batches = sync.Pool{New: func() any { return new(batch) }}

// pump writes what convert makes of each checked batch, and returns the fold of the
// input's checksums.
func (f *File) pump(w io.Writer, convert func(*batch) ([]byte, error)) (sum uint64, err error) {
	b := batches.Get().(*batch)
	defer batches.Put(b)
	for left := f.blocks; len(left) > 0; {
		if left, err = f.load(b, left); err != nil {
			return 0, err
		}
		for _, r := range b.records() {
			sum = fold(sum, r.checksum())
		}
		data, err := convert(b)
		if err == nil {
			_, err = w.Write(data)
		}
		if err != nil {
			return 0, err
		}
	}
	return sum, nil
}
