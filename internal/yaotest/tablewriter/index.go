package tablewriter

import (
	"cmp"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Tablet is an entry of the index of one Version on one Disk.
type Tablet struct {
	Version, TableID int64
	Disk             int
	// Nil is MIN or MAX.
	Start, End []yaobase.Value
	SSTables   []int64
	Figures
	Merged, HasSibling int8
	// Format is the SSTable version.
	Format int16
}

// extension is an index's last area.
type extension struct {
	Rows, Size  int64
	Checksum    uint64
	_           [16]byte
	Format      int16
	_           [6]byte
	RowChecksum uint64
	_           [8]byte
}

// Index returns an index file of these tablets.
func Index(version int64, tablets []*Tablet) []byte {
	sorted := slices.SortedStableFunc(slices.Values(tablets), func(a, b *Tablet) int {
		_, x, _ := bounds(nil, a.End)
		_, y, _ := bounds(nil, b.End)
		return cmp.Or(cmp.Compare(a.TableID, b.TableID), yaobase.CompareKeys(x, y))
	})
	var entries, keys, extensions []byte
	for _, t := range sorted {
		start, end, flags := bounds(t.Start, t.End)
		from, to := stream(nil, start), stream(nil, end)
		entries = append(entries, pack(int16(len(from)), int16(len(to)), int8(0), t.Merged, t.HasSibling, flags, t.TableID,
			uvarint(version), uvarint(int64(len(t.SSTables))))...)
		for _, id := range t.SSTables {
			entries = append(entries, pack(uvarint(id), uvarint(0))...)
		}
		keys = append(append(keys, from...), to...)
		extensions = append(extensions, pack(extension{Rows: t.Rows, Size: t.Size, Checksum: t.TabletChecksum, Format: t.Format, RowChecksum: t.RowChecksum})...)
	}
	keysAt := 32 + len(entries)
	payload := pack(int64(len(sorted)), version, int32(keysAt), int32(len(keys)), int32(keysAt+len(keys)), int32(len(extensions)), entries, keys, extensions)
	return frame(0x6D69, len(payload), payload)
}

// readIndex reverses Index.
func readIndex(file []byte, disk int) (tablets []*Tablet, ok bool) {
	payload := unframe(file, 0, 0x6D69)
	var count, version int64
	var keysAt, keysSize, extensionsAt, extensionsSize uint32
	entries := &decoder{rest: payload}
	entries.read(&count, &version, &keysAt, &keysSize, &extensionsAt, &extensionsSize)
	areas := &decoder{rest: payload}
	areas.take(int(keysAt))
	keys := areas.take(int(keysSize))
	for ; count > 0 && !entries.failed; count-- {
		t := &Tablet{Version: version, Disk: disk}
		var startSize, endSize uint16
		var ignored byte
		entries.read(&startSize, &endSize, &ignored, &t.Merged, &t.HasSibling, &ignored, &t.TableID)
		entries.uvarint()
		for n := entries.uvarint(); n > 0 && !entries.failed; n-- {
			t.SSTables = append(t.SSTables, entries.uvarint())
			entries.uvarint()
		}
		t.Start, t.End = keys.take(int(startSize)).values(-1), keys.take(int(endSize)).values(-1)
		var e extension
		areas.read(&e)
		t.Figures, t.Format = Figures{e.Rows, e.Size, e.Checksum, e.RowChecksum}, e.Format
		tablets = append(tablets, t)
	}
	return tablets, !entries.failed && !keys.failed && !areas.failed
}
