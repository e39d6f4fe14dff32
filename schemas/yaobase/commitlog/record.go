// Package commitlog reads the log of a YaoBase TransServer. A Follower gives the
// committed records of a live directory, an Assembler makes events of them, and
// Cells walks the changes of a transaction.
//
// Whatever cannot be decoded is a fault.Damage that names the file and offset.
// Raw payloads stay inside the package, because the slack behind a transaction
// may hold any tenant's rows.
package commitlog

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const (
	headSize     = 44
	maxRecord    = 2 << 20
	headMagic    = 0xAAAA
	endBlockSize = 512
)

var endBlock = append(bytes.Repeat([]byte("end_of_log_file"), 34), 0, 0)

type command int32

const (
	cmdSwitch       command = 101
	cmdHeartbeat    command = 103
	cmdEnvelope     command = 200
	cmdSnapshot     command = 201
	cmdDelta        command = 202
	cmdSnapshotPart command = 203
	cmdFreezePart   command = 204
	cmdRollback     command = 205
	cmdFragment     command = 210
	cmdPrepare      command = 211
	cmdCommit       command = 222
)

// found is what lies where a record was expected. It is empty if the record does.
type found string

const (
	noNextFile found = "no_next_file"
	endOfFile  found = "end_of_file"
	eofMarker  found = "eof_marker"
	short      found = "short"
	zeros      found = "zeros"
	badHeader  found = "bad_header"
	badData    found = "bad_data"
	wrongSeq   found = "wrong_seq"
)

var causes = map[found]string{
	noNextFile: "the file is missing",
	endOfFile:  "the file ends there",
	eofMarker:  "the end block is in its place",
	short:      "the file ends inside it",
	zeros:      "zeros are in its place",
	badHeader:  "its head has a wrong magic number, checksum, version or length",
	badData:    "its data checksum is wrong",
	wrongSeq:   "a record with another number is in its place",
}

// Place is where a record begins.
type Place struct {
	Path   string
	File   int64 // the id that the file is named by
	Offset int64
}

// Damage returns a fault.Damage for the record at p. The cause must hold no row value.
func (p Place) Damage(cause error) error {
	return fault.New(fault.Damage, "commit log %s, offset %d: %w; read another replica's log, or start again from a later major freeze", p.Path, p.Offset, cause)
}

func (p Place) unreadable(seq int64, what found) error {
	record := "the first record"
	if seq != anySeq {
		record = fmt.Sprintf("record %d", seq)
	}
	return p.Damage(fmt.Errorf("%s is committed, but %s (%s)", record, causes[what], what))
}

// Record is a record whose checksums hold.
type Record struct {
	Place
	Seq int64
	// Term tells one leadership from another. Only its low 16 bits are checksummed.
	Term int64
	// Checksum tells it from another log's record with the same seq.
	Checksum uint64

	command command
	payload []byte
}

// recordSize returns the size of the record that head begins, or 0 if it begins none.
func recordSize(head []byte) int {
	be := binary.BigEndian
	sum := 0x5555 ^ be.Uint16(head[2:]) ^ be.Uint16(head[4:]) ^ be.Uint16(head[14:])
	for at := 16; at < 32; at += 2 {
		sum ^= be.Uint16(head[at:])
	}
	size := 32 + int64(be.Uint32(head[16:]))
	if be.Uint16(head) != headMagic || be.Uint16(head[6:]) != sum ||
		be.Uint16(head[2:]) != 32 || be.Uint16(head[4:]) != 1 ||
		be.Uint32(head[16:]) != be.Uint32(head[20:]) || size <= headSize || size > maxRecord {
		return 0
	}
	return int(size)
}

// notRecord names what b begins with, given that it is no head.
func notRecord(b []byte) found {
	switch {
	case len(b) == 0:
		return endOfFile
	case bytes.HasPrefix(b, endBlock):
		return eofMarker
	case len(b) < headSize:
		return short
	case [headSize]byte(b) == [headSize]byte{}:
		return zeros
	}
	return badHeader
}

// decode takes r from b, which is one record long, and reports whether the data
// checksum holds.
func (r *Record) decode(b []byte) bool {
	be := binary.BigEndian
	r.Term, r.Seq = int64(be.Uint64(b[8:])), int64(be.Uint64(b[32:]))
	r.command, r.payload = command(be.Uint32(b[40:])), b[headSize:]
	r.Checksum = be.Uint64(b[24:])
	var prefix [12]byte
	binary.LittleEndian.PutUint64(prefix[:], uint64(r.Seq))
	binary.LittleEndian.PutUint32(prefix[8:], uint32(r.command))
	return yaobase.CRC(yaobase.CRC(0, prefix[:]), r.payload) == r.Checksum
}
