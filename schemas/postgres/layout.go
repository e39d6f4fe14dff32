package postgres

import (
	"encoding/binary"
	"hash/crc32"
)

// Layout fingerprints a table's logged columns. The log names a row's columns but
// does not number them, so values go by their order; this is how a reader knows
// that its catalog has the same order. The zero value has no columns.
type Layout uint32

// With returns the layout with one more column.
func (l Layout) With(name string, typeOID uint32, typeModifier int32) Layout {
	data := append([]byte(name), 0)
	data = binary.BigEndian.AppendUint32(data, typeOID)
	data = binary.BigEndian.AppendUint32(data, uint32(typeModifier))
	return Layout(crc32.Update(uint32(l), crc32.IEEETable, data))
}
