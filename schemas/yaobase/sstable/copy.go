package sstable

import (
	"cmp"
	"io"
	"sync"
	"sync/atomic"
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

// readAhead is how many batches are in use at once.
const readAhead = 4

var batches = sync.Pool{New: func() any { return new([readAhead]batch) }}

// pump writes what convert makes of each checked batch, and returns the fold of the
// input's checksums. Reading and checking take about as long as writing, so they
// overlap it.
func (f *File) pump(w io.Writer, convert func(*batch) ([]byte, error)) (sum uint64, err error) {
	ring := batches.Get().(*[readAhead]batch)
	defer batches.Put(ring)
	// Besides those that wait here, one batch is being loaded and one written.
	loaded := make(chan *batch, readAhead-2)
	var failed atomic.Bool
	var loadErr error
	go func() {
		defer close(loaded)
		for i, left := 0, f.blocks; len(left) > 0 && !failed.Load(); i++ {
			b := &ring[i%readAhead]
			if left, loadErr = f.load(b, left); loadErr != nil {
				return
			}
			loaded <- b
		}
	}()
	// This drains the channel even after a failure, so that no read outlives the call.
	for b := range loaded {
		if err != nil {
			continue
		}
		for _, r := range b.records() {
			sum = fold(sum, r.checksum())
		}
		var data []byte
		if data, err = convert(b); err == nil {
			_, err = w.Write(data)
		}
		failed.Store(err != nil)
	}
	return sum, cmp.Or(err, loadErr)
}
