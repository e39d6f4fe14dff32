package logwriter

import "slices"

// The flags of an envelope.
const (
	FlagTransaction = iota
	FlagFreeze
	FlagDropMemtable
	FlagLeader
	FlagVersionCheck
	FlagDumpChecksum
	FlagTruncate
)

// Envelope is a transaction or a control record.
type Envelope struct {
	Flag int32
	// Under the flags for checks, these are a checksum, a major and a minor version.
	Time, SumBefore, SumAfter int64
	Cells                     *Cells
	// Slack stands for the stale memory that a server leaves behind the cells.
	Slack []byte
}

// Record returns e as one record, however large.
func (e Envelope) Record() Record {
	return Record{CmdEnvelope, fields(nil).le32(0, e.Flag).le64(e.Time, e.SumBefore, e.SumAfter).raw(e.Cells.Bytes()...).raw(e.Slack...)}
}

// Txn identifies a two-phase or fragmented transaction.
type Txn struct {
	Descriptor uint32
	Start      int64
	Server     Server
}

func (f fields) txn(t Txn) fields { return f.be32(int32(t.Descriptor)).be64(t.Start).server(t.Server) }

// Fragments cuts e into records of size bytes each. A server gives each its own batch.
func (t Txn) Fragments(e Envelope, size int) (records []Record) {
	whole := e.Record().Payload
	count := (len(whole) + size - 1) / size
	for data := range slices.Chunk(whole, size) {
		head := fields(nil).le32(int32(len(records)), int32(len(whole)), int32(count), CmdEnvelope)
		records = append(records, Record{CmdFragment, head.txn(t).blob(data)})
	}
	return records
}

// Prepare returns one group's share of t. The group may be the coordinator's own.
func (t Txn) Prepare(coordinates bool, coordinatorGroup int64, e Envelope) Record {
	role := int64(2)
	if coordinates {
		role = 1
	}
	return Record{CmdPrepare, fields(nil).txn(t).be64(0, role, coordinatorGroup).raw(e.Record().Payload...)}
}

// Decision returns the cells with which group 0 records t's fate.
func (t Txn) Decision(commit bool) *Cells {
	const sessionInfo, commitColumn = 103, 20
	row := new(Cells).Row(sessionInfo, Int(t.Start), Int(int64(t.Descriptor)), Text(t.Server.IP.String()), Int(int64(t.Server.Port)))
	return row.Set(commitColumn, Bool(commit))
}

// Commit returns the record at which a prepared share takes effect.
func (t Txn) Commit(time, sumBefore, sumAfter int64) Record {
	return Record{CmdCommit, fields(nil).txn(t).be64(0).le64(time, sumBefore, sumAfter)}
}

// Rollback returns the record that discards a prepared share.
func (t Txn) Rollback() Record { return Record{CmdRollback, t.Commit(0, 0, 0).Payload} }
