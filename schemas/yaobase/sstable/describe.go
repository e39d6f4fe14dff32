package sstable

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// These are the lines of Inspect.
type (
	fileJSON struct {
		TableID          int64        `json:"table_id"`
		TableVersion     int64        `json:"table_version"`
		TrailerVersion   int          `json:"trailer_version"`
		Compressor       string       `json:"compressor"`
		StoreStyle       int          `json:"store_style"`
		BlockSize        int64        `json:"block_size"`
		BlockCount       int          `json:"block_count"`
		CompressedBlocks int          `json:"compressed_blocks"`
		RowCount         int64        `json:"row_count"`
		FileSize         int64        `json:"file_size"`
		FrozenTime       int64        `json:"frozen_time"`
		BloomHashCount   int64        `json:"bloom_hash_count"`
		BloomRecordSize  int64        `json:"bloom_record_size"`
		Checksum         string       `json:"sstable_checksum"`
		Range            rangeJSON    `json:"range"`
		Columns          []columnJSON `json:"columns"`
		RowChecksum      string       `json:"row_checksum,omitempty"`
	}
	columnJSON struct {
		ID     int32  `json:"id"`
		Group  uint16 `json:"group"`
		KeySeq int    `json:"key_seq"`
		Type   string `json:"type"`
	}
	rangeJSON struct {
		TableID int64          `json:"table_id"`
		Flags   byte           `json:"flags"`
		Start   []yaobase.View `json:"start"`
		End     []yaobase.View `json:"end"`
	}
	rowJSON struct {
		Key     []yaobase.View         `json:"key"`
		Columns map[int32]yaobase.View `json:"columns"`
	}
	tabletJSON struct {
		App         string    `json:"app,omitempty"`
		Version     int64     `json:"version"`
		Disk        int       `json:"disk,omitempty"`
		Range       rangeJSON `json:"range"`
		Removed     bool      `json:"removed,omitempty"`
		Merged      int8      `json:"merged"`
		HasSibling  int8      `json:"with_next_brother"`
		SSTables    []int64   `json:"sstable_ids"`
		RowCount    int64     `json:"row_count"`
		Size        int64     `json:"occupy_size"`
		Checksum    string    `json:"checksum"`
		RowChecksum string    `json:"row_checksum"`
		Format      int16     `json:"sstable_version"`

		order Range
	}
)

func checksumText(sum uint64) string { return fmt.Sprintf("%016x", sum) }

func describeFile(f *File) fileJSON {
	t := f.trailer
	out := fileJSON{
		TableID: f.TableID, TableVersion: f.TableVersion, TrailerVersion: trailerVersion, Compressor: t.compressor(),
		StoreStyle: denseStyle, BlockSize: t.get(atBlockSize), BlockCount: len(f.blocks), RowCount: f.RowCount, FileSize: f.Size,
		FrozenTime: t.get(atFrozenTime), BloomHashCount: t.get(atHashCount), BloomRecordSize: t.extent(bloomMagic).size,
		Checksum: checksumText(f.Checksum), Range: describeRange(f.TableID, f.rangeFlags, f.Range),
	}
	for i, c := range f.Columns {
		column := columnJSON{ID: c.ID, Group: c.Group, Type: c.Type.String()}
		if i < f.KeyLength {
			column.KeySeq = i + 1
		}
		out.Columns = append(out.Columns, column)
	}
	return out
}

func describeRange(table int64, flags byte, r Range) rangeJSON {
	return rangeJSON{table, flags, describeKey(r.low()), describeKey(r.high())}
}

func describeRow(f *File, values []yaobase.Value) rowJSON {
	row := rowJSON{Key: describeKey(values[:f.KeyLength]), Columns: map[int32]yaobase.View{}}
	for i := f.KeyLength; i < len(values); i++ {
		row.Columns[f.Columns[i].ID] = yaobase.ViewOf(values[i])
	}
	return row
}

func describeKey(key []yaobase.Value) (out []yaobase.View) {
	for _, v := range key {
		out = append(out, yaobase.ViewOf(v))
	}
	return out
}

func describeTablet(t *Tablet, version int64, disk int) tabletJSON {
	return tabletJSON{
		Version: version, Disk: disk, Range: describeRange(t.TableID, t.flags, t.Range), Removed: t.removed, Merged: t.Merged,
		HasSibling: t.hasSibling, SSTables: append([]int64{}, t.SSTables...), RowCount: t.RowCount, Size: t.Size,
		Checksum: checksumText(t.Checksum), RowChecksum: checksumText(t.RowChecksum), Format: t.format, order: t.Range,
	}
}

// describeDataDir returns the tablets of every sound index, by version, table and range.
func describeDataDir(dataDir, app string) (tablets []tabletJSON, err error) {
	disks, err := Disks(dataDir, app)
	for _, d := range disks {
		for _, version := range d.Versions {
			replicas, damage := d.Replicas(version)
			err = errors.Join(err, damage)
			for i := range replicas {
				tablets = append(tablets, describeTablet(&replicas[i].Tablet, version, d.Number))
			}
		}
	}
	slices.SortStableFunc(tablets, func(a, b tabletJSON) int {
		return cmp.Or(cmp.Compare(a.Version, b.Version), cmp.Compare(a.Range.TableID, b.Range.TableID), a.order.Compare(b.order))
	})
	return tablets, err
}
