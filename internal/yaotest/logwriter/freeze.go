package logwriter

import "github.com/tidemark-backup/tidemark/schemas/yaobase"

// Version packs the version of an in-memory table.
func Version(major, firstMinor, lastMinor int64) int64 {
	return major<<32 | firstMinor<<16 | lastMinor
}

// Freeze ends the version Frozen and begins Active.
type Freeze struct {
	Frozen, Active int64
	// Flags has 1 for a major bulk load and 2 for a minor one.
	Flags int64
}

// MajorFreeze ends a major version.
func MajorFreeze(major int64) Freeze {
	return Freeze{Frozen: Version(major, 1, 1), Active: Version(major+1, 1, 1)}
}

// MinorFreeze ends a minor version.
func MinorFreeze(major, minor int64) Freeze {
	return Freeze{Frozen: Version(major, minor, minor), Active: Version(major, minor+1, minor+1)}
}

// Records returns the freeze that opens a file, and the further parts of its schema.
// The size of a part is as for Snapshot.
func (z Freeze) Records(file, time int64, s *yaobase.Schema, size int) (records []Record) {
	for _, part := range snapshotParts(s, size) {
		block := fields(nil).le32(4).zeros(20).le64(z.Active, z.Frozen, file, time, z.Flags)
		records = append(records, Record{CmdFreezePart, block.raw(part...)})
	}
	cell := new(Cells).Row(yaobase.None).put(Int(-1), yaobase.Value{}, yaobase.Value{Type: yaobase.Varchar, Bytes: records[0].Payload})
	records[0] = Envelope{Flag: FlagFreeze, Cells: cell}.Record()
	return records
}
