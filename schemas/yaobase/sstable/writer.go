package sstable

import (
	"io"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// writer keeps a trailer in step with the records that are written.
type writer struct {
	w       io.Writer
	trailer trailer
	offset  int64
	sum     uint64
}

// count notes a record that is written some other way.
func (w *writer) count(r record) {
	w.offset, w.sum = w.offset+int64(len(r)), fold(w.sum, r.checksum())
}

// finish writes the records that follow the blocks, and the footer.
func (w *writer) finish(tail []record) (Summary, error) {
	for _, r := range tail {
		at := atExtent[magic(be.Uint16(r))]
		w.trailer.set(at, w.offset)
		w.trailer.set(at+8, int64(len(r)))
		w.count(r)
	}
	w.trailer.set(atChecksum, int64(w.sum))
	footer := be.AppendUint64(newRecord(trailerMagic, w.trailer), uint64(w.offset))
	for _, r := range append(tail, footer) {
		if _, err := w.w.Write(r); err != nil {
			return Summary{}, err
		}
	}
	return w.trailer.summary(w.offset + footerSize), nil
}

// CheckIdentity returns a fault.Usage unless an SSTable can have this id and version.
func CheckIdentity(tableID, tableVersion int64) error {
	if tableID < 1 || tableID > MaxTableID {
		return fault.New(fault.Usage, "table id %d is out of range; give one from 1 to %d", tableID, int64(MaxTableID))
	}
	if tableVersion < 0 {
		return fault.New(fault.Usage, "table version %d is negative; give a frozen version of the cluster", tableVersion)
	}
	return nil
}

// WriteEmpty writes an SSTable without rows.
func WriteEmpty(w io.Writer, tableID, tableVersion int64, r Range, columns []Column) (Summary, error) {
	if err := CheckIdentity(tableID, tableVersion); err != nil {
		return Summary{}, err
	}
	_, err := checkColumns(columns)
	if err == nil {
		err = r.check(r.flags())
	}
	if err != nil {
		return Summary{}, fault.New(fault.Damage, "an empty SSTable for table %d: %w; use another backup", tableID, err)
	}
	const defaultBlockSize = 16384
	t := make(trailer, trailerSize)
	t.set(0, trailerSize<<32|trailerVersion)
	t.set(atTableVersion, tableVersion)
	t.set(atBlockSize, defaultBlockSize)
	t.set(atTableID, tableID)
	copy(t[atCompressor:], "none")
	be.PutUint16(t[atStyle:], denseStyle)
	out := writer{w: w, trailer: t}
	return out.finish([]record{newRecord(schemaMagic, encodeSchema(tableID, columns)), newRecord(rangeMagic, encodeRange(tableID, r))})
}
