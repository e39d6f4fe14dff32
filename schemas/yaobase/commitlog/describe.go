package commitlog

import (
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// line is a record as Inspect shows it.
type line struct {
	File      int64   `json:"file"`
	Offset    int64   `json:"offset"`
	Seq       int64   `json:"seq"`
	Term      int64   `json:"term"`
	Command   command `json:"cmd"`
	Length    int     `json:"len"`
	Committed bool    `json:"committed"`

	NextFile *int64 `json:"next_file,omitzero"`
	*heartbeat
	Fragment *fragmentView `json:"fragment,omitzero"`
	Txn      *txnView      `json:"txn,omitzero"`

	Flag      *int32     `json:"flag,omitzero"`
	Time      *int64     `json:"ts,omitzero"`
	SumBefore string     `json:"sum_before,omitzero"`
	SumAfter  string     `json:"sum_after,omitzero"`
	Checksum  string     `json:"checksum,omitzero"`
	Major     *int64     `json:"major,omitzero"`
	Minor     *int64     `json:"minor,omitzero"`
	Slack     *int       `json:"slack,omitzero"`
	Cells     []cellView `json:"cells,omitzero"`

	Freeze *freezeView `json:"freeze,omitzero"`
	Schema *schemaView `json:"schema,omitzero"`
	Delta  *deltaView  `json:"delta,omitzero"`
}

type fragmentView struct {
	Index  int32   `json:"index"`
	Count  int32   `json:"count"`
	Total  int32   `json:"total_len"`
	Inner  command `json:"inner_cmd"`
	Length int     `json:"len"`
}

type txnView struct {
	txn
	Reads            *int64 `json:"read_times,omitzero"`
	Role             *int64 `json:"role,omitzero"`
	CoordinatorGroup *int64 `json:"coordinator_group,omitzero"`
}

type cellView struct {
	Statement  int            `json:"stmt"`
	DML        DML            `json:"dml"`
	NewRow     bool           `json:"new_row"`
	Table      *int64         `json:"table,omitzero"`
	TableName  string         `json:"table_name,omitzero"`
	Key        []yaobase.View `json:"key"`
	Op         string         `json:"op"`
	Column     *int32         `json:"column,omitzero"`
	ColumnName string         `json:"column_name,omitzero"`
	Value      *yaobase.View  `json:"value,omitzero"`
}

// describe gives r to the assembler, and shows the fields that events leave out too.
func describe(a *Assembler, r *Record, point int64) (*line, error) {
	e, err := a.Add(r)
	if err != nil {
		return nil, err
	}
	l := &line{File: r.File, Offset: r.Offset, Seq: r.Seq, Term: r.Term, Command: r.command, Length: len(r.payload), Committed: r.Seq < point}
	// The assembler has decoded the payload, so doing it again cannot fail.
	switch r.command {
	case cmdSwitch:
		next, _ := decodeSwitch(r.payload)
		l.NextFile = &next
	case cmdHeartbeat:
		h, _ := decodeHeartbeat(r.payload)
		l.heartbeat = &h
	case cmdFragment:
		f, _ := decodeFragment(r.payload)
		l.Fragment, l.Txn = &fragmentView{f.index, f.count, f.total, cmdEnvelope, len(f.data)}, &txnView{txn: f.txn}
	case cmdPrepare:
		p, _ := decodePrepare(r.payload)
		l.Txn = &txnView{p.txn, &p.reads, &p.role, &p.coordinatorGroup}
	case cmdCommit, cmdRollback:
		o, _ := decodeOutcome(r.payload)
		l.Txn, l.Time, l.SumBefore, l.SumAfter = &txnView{txn: o.txn, Reads: &o.reads}, &o.time, hex64(o.sumBefore), hex64(o.sumAfter)
	case cmdSnapshot, cmdSnapshotPart:
		part, _ := decodeSnapshot(r.payload)
		l.Schema = viewSnapshot(part)
	case cmdFreezePart:
		freeze, part, _ := decodeFreezePart(r.payload)
		l.Freeze, l.Schema = viewFreeze(freeze), viewSnapshot(part)
	case cmdDelta:
		l.Delta = viewDelta(e.Delta)
	}
	if e.envelope.stream != nil {
		if err := l.setEnvelope(e.envelope); err != nil {
			return nil, r.Damage(err)
		}
	}
	return l, nil
}

func (l *line) setEnvelope(e envelope) error {
	if l.Flag = &e.flag; e.flag == flagVersionCheck || e.flag == flagDumpChecksum {
		l.Checksum, l.Major, l.Minor = hex64(e.a), &e.b, &e.c
	} else {
		l.Time, l.SumBefore, l.SumAfter = &e.a, hex64(e.b), hex64(e.c)
	}
	if e.flag == flagFreeze {
		freeze, part, slack, err := e.freeze()
		if err == nil {
			l.Freeze, l.Schema, l.Slack = viewFreeze(freeze), viewSnapshot(part), &slack
		}
		return err
	}
	var c Cells
	c.start(e.stream, logForm)
	l.Cells = viewCells(&c)
	l.Slack = new(c.slack())
	return c.d.err
}

func viewCells(c *Cells) []cellView {
	views := []cellView{}
	for c.Next() {
		view := cellView{
			Statement: c.Statement, DML: c.DML, NewRow: c.NewRow, Op: c.Op.String(),
			TableName: string(c.TableName), ColumnName: string(c.ColumnName), Key: []yaobase.View{},
		}
		if c.TableName == nil {
			view.Table = new(c.Table)
		}
		for _, v := range c.Key {
			view.Key = append(view.Key, yaobase.ViewOf(v))
		}
		if c.Op == Update || c.Op == Insert {
			if view.Value = new(yaobase.ViewOf(c.Value)); c.ColumnName == nil {
				view.Column = new(c.Column)
			}
		}
		views = append(views, view)
	}
	return views
}

func hex64(n int64) string { return fmt.Sprintf("%016x", uint64(n)) }
