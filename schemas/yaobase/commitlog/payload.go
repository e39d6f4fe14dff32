package commitlog

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

const heartbeatMagic = 0x0000DE6A9DE6A901

type server struct {
	IP      netip.Addr `json:"ip"`
	Port    int32      `json:"port"`
	Cluster int32      `json:"cluster"`
}

func (d *decoder) server() (s server) {
	family := d.v32()
	s.Port, s.Cluster = d.v32(), d.v32()
	var ip [16]byte
	switch family {
	case 4:
		binary.LittleEndian.PutUint32(ip[:], uint32(d.v32()))
		s.IP = netip.AddrFrom4([4]byte(ip[:]))
	case 6:
		for at := 0; at < len(ip); at += 4 {
			binary.LittleEndian.PutUint32(ip[at:], uint32(d.v32()))
		}
		s.IP = netip.AddrFrom16(ip)
	default:
		d.failf("unknown address family %d", family)
	}
	return s
}

func decodeSwitch(payload []byte) (nextFile int64, err error) {
	d := decoder{b: payload}
	nextFile = d.be64()
	return nextFile, d.err
}

type heartbeat struct {
	Leader   server `json:"server"`
	Time     int64  `json:"time_us"`
	Previous int64  `json:"prev_time_us"`
}

func decodeHeartbeat(payload []byte) (heartbeat, error) {
	d := decoder{b: payload}
	if d.be64() != heartbeatMagic {
		d.failf("a heartbeat has a wrong magic number")
	}
	h := heartbeat{d.server(), d.be64(), d.be64()}
	return h, d.err
}

// TxnID names a two-phase transaction, alike in every group. It is comparable.
type TxnID struct {
	Start      int64 // microseconds since 1970
	Descriptor uint32
	IP         netip.Addr // of the coordinator
	Port       int32
}

func (id TxnID) String() string {
	return fmt.Sprintf("%d/%d/%s/%d", id.Start, id.Descriptor, id.IP, id.Port)
}

type txn struct {
	Descriptor uint32 `json:"descriptor"`
	Start      int64  `json:"start_us"`
	Server     server `json:"server"`
}

func (d *decoder) txn() txn { return txn{uint32(d.be32()), d.be64(), d.server()} }

func (t txn) id() TxnID { return TxnID{t.Start, t.Descriptor, t.Server.IP, t.Server.Port} }

type prepare struct {
	txn
	reads, role, coordinatorGroup int64
	envelope                      envelope
}

func decodePrepare(payload []byte) (p prepare, err error) {
	d := decoder{b: payload}
	p.txn, p.reads, p.role, p.coordinatorGroup = d.txn(), d.be64(), d.be64(), d.be64()
	if d.err != nil {
		return p, d.err
	}
	if p.envelope, err = decodeEnvelope(d.b); err == nil && !p.envelope.changesRows() {
		err = fmt.Errorf("a prepare holds an envelope with flag %d", p.envelope.flag)
	}
	return p, err
}

// outcome is a commit or a rollback.
type outcome struct {
	txn
	reads, time, sumBefore, sumAfter int64
}

func decodeOutcome(payload []byte) (outcome, error) {
	d := decoder{b: payload}
	o := outcome{d.txn(), d.be64(), d.le64(), d.le64(), d.le64()}
	return o, d.finish()
}

// series is what all fragments of one transaction have in common.
type series struct {
	total, count int32
	txn          txn
}

type fragment struct {
	series
	index int32
	data  []byte
}

func decodeFragment(payload []byte) (f fragment, err error) {
	d := decoder{b: payload}
	f.index, f.total, f.count = d.le32(), d.le32(), d.le32()
	if inner := command(d.le32()); inner != cmdEnvelope {
		d.failf("a fragment is part of unknown command %d", inner)
	}
	f.txn, f.data = d.txn(), d.blob()
	if f.index < 0 || f.index >= f.count || len(f.data) > int(f.total) {
		d.failf("fragment %d of %d has %d of %d bytes", f.index, f.count, len(f.data), f.total)
	}
	return f, d.finish()
}
