// Package tablewriter stands in for a YaoBase DataServer in tests, benchmarks and the
// demo: it writes SSTables and tablet indexes, and imitates the bypass loader.
//
// It shares no code with the package that reads these files, so that one mistake is
// not made on both sides. It writes what it is given, valid or not.
package tablewriter

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"io"
	"iter"
	"slices"

	"github.com/klauspost/compress/snappy"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Snappy is the one compressor that makes blocks smaller here. Under any other name
// they are stored plain.
const Snappy = "snappy_1.0"

// Row is the values of Spec.Key and then those of Spec.Columns.
type Row = []yaobase.Value

// Column is one column of an SSTable. A key column's Group is ignored.
type Column struct {
	ID    int32
	Type  yaobase.Type
	Group uint16
}

// Spec describes an SSTable.
type Spec struct {
	TableID, Version int64
	// Columns are those outside the key, by group and id.
	Key, Columns []Column
	// Start is excluded and End included. Nil is MIN or MAX.
	Start, End []yaobase.Value
	// The defaults are "none" and 16 KiB.
	Compressor string
	BlockSize  int
	// BloomRows is the estimate that sizes the filter. With 0 there is no filter.
	BloomRows int
	// Truncations are the times of the schema's truncate entries.
	Truncations []int64
}

// SpecOf describes a whole table in one file.
func SpecOf(t *yaobase.Table, version int64) Spec {
	s := Spec{TableID: t.ID, Version: version, Compressor: t.Compressor, BloomRows: 1024}
	for _, id := range t.Key {
		s.Key = append(s.Key, Column{ID: id, Type: t.Column(id).Type})
	}
	for _, c := range t.Columns {
		if !slices.Contains(t.Key, c.ID) {
			s.Columns = append(s.Columns, Column{ID: c.ID, Type: c.Type})
		}
	}
	return s
}

// Figures are what an index keeps about a file.
type Figures struct {
	Rows, Size                  int64
	TabletChecksum, RowChecksum uint64
}

// Bytes returns an SSTable of rows, which are in key order.
func Bytes(s Spec, rows []Row) []byte {
	var b bytes.Buffer
	_, _ = Write(&b, s, slices.Values(rows)) // A buffer takes everything.
	return b.Bytes()
}

// Write writes an SSTable of rows, which are in key order and may share their memory.
// It ranges over them once for each column group.
func Write(to io.Writer, s Spec, rows iter.Seq[Row]) (Figures, error) {
	s.Compressor, s.BlockSize = cmp.Or(s.Compressor, "none"), cmp.Or(s.BlockSize, 16384)
	w := &writer{Spec: s, to: to, bloom: newBloom(s.BloomRows)}
	for first := 0; first == 0 || first < len(s.Columns); {
		end := first
		for ; end < len(s.Columns) && s.Columns[end].Group == s.Columns[first].Group; end++ {
			w.group = s.Columns[end].Group
		}
		for row := range rows {
			w.add(row[:len(s.Key)], row[len(s.Key):][first:end], first == 0)
		}
		w.closeBlock()
		first = max(end, 1)
	}
	w.finish()
	return w.figures, w.err
}

type writer struct {
	Spec
	to      io.Writer
	err     error
	figures Figures
	sum     uint64
	bloom   bloom

	group         uint16
	rows, lastKey []byte
	starts        []int32
	key           Row

	blocks           int64
	entries, endKeys []byte
}

func (w *writer) add(key, values Row, firstGroup bool) {
	if 16+len(w.rows)+4*len(w.starts) > w.BlockSize {
		w.closeBlock()
	}
	w.key = append(w.key[:0], key...)
	for i := range w.key {
		w.key[i].Bytes = bytes.TrimRight(w.key[i].Bytes, " ")
	}
	if firstGroup {
		w.figures.Rows++
		w.bloom.add(w.key)
	}
	start := len(w.rows)
	w.lastKey = stream(w.lastKey[:0], w.key)
	w.rows, w.starts = stream(append(w.rows, w.lastKey...), values), append(w.starts, int32(16+start))
	w.figures.RowChecksum += yaobase.CRC(0, w.rows[start:])
}

func (w *writer) closeBlock() {
	if len(w.starts) == 0 {
		return
	}
	end := int32(16 + len(w.rows))
	plain := pack(end, int32(len(w.starts)), int16(0), w.group, uint32(w.TableID), w.rows, w.starts, end)
	stored := plain
	if w.Compressor == Snappy {
		if packed := snappy.Encode(nil, plain); len(packed) < len(plain) {
			stored = packed
		}
	}
	at := w.record(0x4461, len(plain), stored)
	w.entries = append(w.entries, pack(int16(len(w.Key)), w.group, uint32(w.TableID), int32(at[1]), int16(len(w.lastKey)), int16(0))...)
	w.endKeys, w.rows, w.starts = append(w.endKeys, w.lastKey...), w.rows[:0], w.starts[:0]
	w.blocks++
}

func (w *writer) finish() {
	plain := func(magic uint16, payload []byte) []int64 { return w.record(magic, len(payload), payload) }
	index, filter, hashes := []int64{0, 0}, []int64{0, 0}, int64(0)
	if w.blocks > 0 {
		index = plain(0x4249, pack(w.blocks, int32(32+len(w.entries)), int16(1), make([]byte, 18), w.entries, w.endKeys))
		if len(w.bloom) > 0 {
			filter, hashes = plain(0x426D, []byte(w.bloom)), bloomHashes
		}
	}
	schema := plain(0x5363, w.schema())
	start, end, flags := bounds(w.Start, w.End)
	keys := plain(0x5267, pack(uvarint(w.TableID), flags, byte(len(start)), stream(nil, start), byte(len(end)), stream(nil, end)))
	name := make([]byte, 128)
	copy(name, w.Compressor)
	w.figures.TabletChecksum = yaobase.CRC(0, pack(w.sum))
	trailer := plain(0x5472, pack(int32(756), int32(0x300), w.Version, int64(0), w.blocks, index, hashes, filter, schema,
		int64(w.BlockSize), w.figures.Rows, w.sum, w.TableID, int64(0), keys, make([]byte, 480), name, int16(1), int16(0)))
	w.write(pack(trailer[0]))
}

func (w *writer) schema() []byte {
	table := uint32(w.TableID)
	b := pack(int32(2), int32(0), int32(len(w.Key)+len(w.Columns)), int32(len(w.Truncations)))
	for _, at := range w.Truncations {
		b = pack(b, table, at)
	}
	for i, c := range w.Key {
		b = pack(b, int16(0), uint16(0xFFFF), uint16(i+1), uint16(c.ID), int32(c.Type), table)
	}
	for _, c := range w.Columns {
		b = pack(b, int16(0), c.Group, uint16(0), uint16(c.ID), int32(c.Type), table)
	}
	return b
}

// record returns the offset and the size of what it wrote.
func (w *writer) record(magic uint16, plainSize int, stored []byte) []int64 {
	r, offset := frame(magic, plainSize, stored), w.figures.Size
	w.sum = yaobase.CRC(w.sum, r[24:32])
	w.write(r)
	return []int64{offset, int64(len(r))}
}

func (w *writer) write(b []byte) {
	if w.figures.Size += int64(len(b)); w.err == nil {
		_, w.err = w.to.Write(b)
	}
}

func frame(magic uint16, plainSize int, stored []byte) []byte {
	r := pack(magic, uint16(32), uint32(0), int64(0), int32(plainSize), int32(len(stored)), yaobase.CRC(0, stored), stored)
	var parity [2]byte
	for i, b := range r[:32] {
		parity[i%2] ^= b
	}
	copy(r[6:], parity[:])
	return r
}

// pack encodes fixed-size values and slices of them, big-endian.
func pack(fields ...any) (b []byte) {
	for _, field := range fields {
		var err error
		if b, err = binary.Append(b, binary.BigEndian, field); err != nil {
			panic(err)
		}
	}
	return b
}

func uvarint(n int64) []byte { return binary.AppendUvarint(nil, uint64(n)) }

func stream(dst []byte, values Row) []byte {
	for i := range values {
		dst = yaobase.AppendValue(dst, &values[i])
	}
	return dst
}

// bounds spells out MIN and MAX.
func bounds(start, end Row) (_, _ Row, flags byte) {
	if start == nil {
		start = Row{{Type: yaobase.Ext, Int: yaobase.MinKey}}
	}
	if end == nil {
		end = Row{{Type: yaobase.Ext, Int: yaobase.MaxKey}}
	}
	if !end[0].Is(yaobase.MaxKey) {
		flags = 2
	}
	return start, end, flags
}
