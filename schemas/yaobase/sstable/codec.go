package sstable

import (
	"errors"
	"fmt"

	"github.com/anchore/go-lzo"
	"github.com/klauspost/compress/s2"
)

// codec is a compressor. That of "none" is the zero codec.
type codec struct {
	// maxRatio is the most that the format can make of one byte.
	maxRatio int64
	// decode reports whether src fills dst exactly.
	decode func(dst, src []byte) bool
	// encode uses dst if that is large enough. Without it, blocks are stored plain.
	encode func(dst, src []byte) []byte
}

var codecs = map[string]codec{
	"none":       {},
	"snappy_1.0": {22, decodeSnappy, s2.EncodeSnappy},
	"lzo_1.0":    {255, decodeLZO, nil},
}

func decodeSnappy(dst, src []byte) bool {
	// Decode would allocate whatever length src claims.
	if n, err := s2.DecodedLen(src); err != nil || n != len(dst) {
		return false
	}
	_, err := s2.Decode(dst, src)
	return err == nil
}

func decodeLZO(dst, src []byte) bool {
	n, err := lzo.Decompress(src, dst)
	return err == nil && n == len(dst)
}

// checkSize refuses a block's plain size if its stored bytes cannot come to that.
func (c codec) checkSize(r record) error {
	plain, stored := r.plainSize(), int64(len(r.stored()))
	if plain < blockHeaderSize || plain < stored || plain > min(maxRecord, stored*max(1, c.maxRatio)) {
		return fmt.Errorf("%d stored bytes cannot hold a block of %d", stored, plain)
	}
	return nil
}

// payload returns the plain bytes of a block that passed checkSize: its own, or those
// of *buffer, which grows as needed.
func (c codec) payload(r record, buffer *[]byte) ([]byte, error) {
	if !r.compressed() {
		return r.stored(), nil
	}
	*buffer = resize(*buffer, r.plainSize())
	if !c.decode(*buffer, r.stored()) {
		return nil, errors.New("it does not decompress to its length")
	}
	return *buffer, nil
}

// resize drops b's contents. It leaves room, since blocks differ a little in size.
func resize(b []byte, n int64) []byte {
	if int64(cap(b)) < n {
		return make([]byte, n, n+n/8)
	}
	return b[:n]
}
