package file

import (
	"io"
	"os"
)

const writebackSize = 8 << 20

// WriteBehind writes to a new file, and lets the disk work while the rest is being made, so
// that the final sync has little to wait for.
func WriteBehind(f *os.File) io.Writer { return &behind{file: f} }

type behind struct {
	file *os.File
	// The bytes from offered to written have not been offered to the disk yet.
	offered, written int64
}

func (w *behind) Write(p []byte) (int, error) {
	n, err := w.file.Write(p)
	if w.written += int64(n); w.written-w.offered >= writebackSize {
		startWriteback(w.file, w.offered, w.written-w.offered)
		w.offered = w.written
	}
	return n, err
}
