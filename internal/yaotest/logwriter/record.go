// Package logwriter writes commit logs as a YaoBase TransServer does, for tests and
// the demo. It shares no code with the reader, so that one can check the other.
package logwriter

import (
	"encoding/binary"
	"net/netip"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// The commands.
const (
	CmdSwitch       = 101
	CmdHeartbeat    = 103
	CmdEnvelope     = 200
	CmdSnapshot     = 201
	CmdDelta        = 202
	CmdSnapshotPart = 203
	CmdFreezePart   = 204
	CmdRollback     = 205
	CmdFragment     = 210
	CmdPrepare      = 211
	CmdCommit       = 222
)

const headSize = 44

// Record is a record that has no place in a log yet. Any payload will do.
type Record struct {
	Command int32
	Payload []byte
}

// Append appends the record with its head.
func (r Record) Append(dst []byte, term, seq int64) []byte {
	length := int32(12 + len(r.Payload))
	sum := yaobase.CRC(yaobase.CRC(0, fields(nil).le64(seq).le32(r.Command)), r.Payload)
	start := len(dst)
	dst = fields(dst).raw(0xAA, 0xAA, 0, 32, 0, 1, 0, 0).be64(term).be32(length, length).be64(int64(sum), seq).be32(r.Command)
	head := dst[start:]
	head[6], head[7] = 0x55, 0x55^32^1
	for i, b := range head[14:32] {
		head[6+i%2] ^= b
	}
	return append(dst, r.Payload...)
}

// fields builds a payload.
type fields []byte

func (f fields) raw(b ...byte) fields { return append(f, b...) }
func (f fields) zeros(n int) fields   { return append(f, make([]byte, n)...) }
func (f fields) blob(b []byte) fields { return f.v64(int64(len(b))).raw(b...).raw(0) }

func (f fields) be32(ns ...int32) fields {
	for _, n := range ns {
		f = binary.BigEndian.AppendUint32(f, uint32(n))
	}
	return f
}

func (f fields) be64(ns ...int64) fields {
	for _, n := range ns {
		f = binary.BigEndian.AppendUint64(f, uint64(n))
	}
	return f
}

func (f fields) le32(ns ...int32) fields {
	for _, n := range ns {
		f = binary.LittleEndian.AppendUint32(f, uint32(n))
	}
	return f
}

func (f fields) le64(ns ...int64) fields {
	for _, n := range ns {
		f = binary.LittleEndian.AppendUint64(f, uint64(n))
	}
	return f
}

func (f fields) v32(ns ...int32) fields {
	for _, n := range ns {
		f = binary.AppendUvarint(f, uint64(uint32(n)))
	}
	return f
}

func (f fields) v64(ns ...int64) fields {
	for _, n := range ns {
		f = binary.AppendUvarint(f, uint64(n))
	}
	return f
}

func (f fields) bool(flags ...bool) fields {
	for _, set := range flags {
		if f = append(f, 0); set {
			f[len(f)-1] = 1
		}
	}
	return f
}

func (f fields) text(texts ...string) fields {
	for _, text := range texts {
		f = f.blob([]byte(text + "\x00"))
	}
	return f
}

func (f fields) value(values ...yaobase.Value) fields {
	for i := range values {
		f = yaobase.AppendValue(f, &values[i])
	}
	return f
}

// Server is a TransServer's address. The zero value is 0.0.0.0, port 0.
type Server struct {
	IP            netip.Addr
	Port, Cluster int32
}

func (f fields) server(s Server) fields {
	family, ip := int32(4), make([]byte, 4)
	if s.IP.IsValid() {
		ip = s.IP.AsSlice()
	}
	if s.IP.Is6() {
		family = 6
	}
	for f = f.v32(family, s.Port, s.Cluster); len(ip) > 0; ip = ip[4:] {
		f = f.v32(int32(binary.LittleEndian.Uint32(ip)))
	}
	return f
}
