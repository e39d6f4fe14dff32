package tablewriter

import (
	"bytes"
	"encoding/binary"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// unframe returns the payload of the plain record at an offset, or nil if it is damaged.
func unframe(file []byte, offset int64, magic uint16) []byte {
	d := &decoder{rest: file}
	d.take(int(offset))
	r := d.rest
	var size uint32
	d.take(20)
	d.read(&size)
	d.take(8)
	payload := d.take(int(size)).rest
	if d.failed || !bytes.HasPrefix(r, frame(magic, len(payload), payload)) {
		return nil
	}
	return payload
}

// decoder notes a failure and goes on, so that its user checks once.
type decoder struct {
	rest   []byte
	failed bool
}

func (d *decoder) take(n int) *decoder {
	if n < 0 || n > len(d.rest) {
		d.failed, n = true, 0
	}
	part := &decoder{rest: d.rest[:n]}
	d.rest = d.rest[n:]
	return part
}

func (d *decoder) read(fields ...any) {
	for _, field := range fields {
		n, err := binary.Decode(d.rest, binary.BigEndian, field)
		d.rest, d.failed = d.rest[n:], d.failed || err != nil
	}
}

func (d *decoder) uvarint() int64 {
	value, n := binary.Uvarint(d.rest)
	d.rest, d.failed = d.rest[max(n, 0):], d.failed || n <= 0
	return int64(value)
}

// values reads count values, or with -1 all that are left.
func (d *decoder) values(count int64) (values Row) {
	for ; !d.failed && (count > 0 || count < 0 && len(d.rest) > 0); count-- {
		var v yaobase.Value
		n, err := yaobase.ReadValue(d.rest, &v)
		d.rest, d.failed, values = d.rest[n:], err != nil, append(values, v)
	}
	return values
}
