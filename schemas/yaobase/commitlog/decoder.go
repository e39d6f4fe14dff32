package commitlog

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

var errShort = errors.New("the payload ends inside a field")

// decoder reads the fields of a payload. After the first failure it gives zeros.
type decoder struct {
	b   []byte
	err error
}

func (d *decoder) fail(err error) {
	if d.b = nil; d.err == nil {
		d.err = err
	}
}

func (d *decoder) failf(format string, args ...any) { d.fail(fmt.Errorf(format, args...)) }

// finish returns the first failure. Bytes left over are one.
func (d *decoder) finish() error {
	if len(d.b) > 0 {
		d.failf("%d bytes follow the payload's last field", len(d.b))
	}
	return d.err
}

var nothing [8]byte

// fixed returns the next n bytes, of at most 8.
func (d *decoder) fixed(n int) []byte {
	if len(d.b) < n {
		d.fail(errShort)
		return nothing[:n]
	}
	field := d.b[:n]
	d.b = d.b[n:]
	return field
}

func (d *decoder) u8() uint8   { return d.fixed(1)[0] }
func (d *decoder) be32() int32 { return int32(binary.BigEndian.Uint32(d.fixed(4))) }
func (d *decoder) be64() int64 { return int64(binary.BigEndian.Uint64(d.fixed(8))) }
func (d *decoder) le32() int32 { return int32(binary.LittleEndian.Uint32(d.fixed(4))) }
func (d *decoder) le64() int64 { return int64(binary.LittleEndian.Uint64(d.fixed(8))) }

func (d *decoder) bool() bool {
	b := d.u8()
	if b > 1 {
		d.failf("a flag is neither 0 nor 1")
	}
	return b == 1
}

func (d *decoder) v64() int64 {
	n, length := binary.Uvarint(d.b)
	if length <= 0 {
		d.failf("a number is cut short or too long")
		return 0
	}
	d.b = d.b[length:]
	return int64(n)
}

func (d *decoder) v32() int32 {
	n := d.v64()
	if uint64(n) > math.MaxUint32 {
		d.failf("a 32-bit number is too long")
	}
	return int32(n)
}

// count reads the length of a list whose items take at least a byte each.
func (d *decoder) count() int { return d.bounded(d.v64()) }

func (d *decoder) bounded(n int64) int {
	if uint64(n) > uint64(len(d.b)) {
		d.failf("a length reaches past the end of the payload")
		return 0
	}
	return int(n)
}

func (d *decoder) blob() []byte {
	n := d.count()
	data := d.b[:n:n]
	if d.b = d.b[n:]; d.u8() != 0 {
		d.failf("a string has no terminator")
	}
	return data
}

func (d *decoder) text() string {
	b := d.blob()
	if len(b) == 0 || b[len(b)-1] != 0 {
		d.failf("a string has no terminator")
		return ""
	}
	return string(b[:len(b)-1])
}

func (d *decoder) value(v *yaobase.Value) {
	n, err := yaobase.ReadValue(d.b, v)
	if err != nil {
		*v = yaobase.Value{}
		d.fail(err)
		return
	}
	d.b = d.b[n:]
}

// skip passes over n fields of one encoding.
func skip[T any](n int, read func() T) {
	for range n {
		read()
	}
}
