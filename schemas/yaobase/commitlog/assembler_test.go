package commitlog

import (
	"bytes"
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

type records = []logwriter.Record

// assemble numbers records from 1, and checks the cells too.
func assemble(a *Assembler, rs ...logwriter.Record) (events []*Event, err error) {
	for i, r := range rs {
		e, err := a.Add(&Record{Place: Place{Path: "log/1"}, Seq: int64(i + 1), command: command(r.Command), payload: r.Payload})
		if err == nil {
			e, err = e.Clone()
		}
		if err != nil {
			return events, err
		}
		events = append(events, e)
	}
	return events, nil
}

func TestSeries(t *testing.T) {
	fragments := someTxn.Fragments(change(1), 30)
	snapshot := logwriter.Snapshot(someSchema(), 1)
	freeze := logwriter.MajorFreeze(1).Records(1, 0, someSchema(), 1)
	whole := logwriter.MajorFreeze(1).Records(1, 0, someSchema(), 0)
	plain, delta := records{change(2).Record()}, records{logwriter.Delta(1, 2, nil)}
	other := logwriter.Txn{Start: 1}.Fragments(change(1), 30)
	letters := map[Kind]byte{Partial: '.', PassedOver: '-', Transaction: 'T', Snapshot: 'S', Frozen: 'F', SchemaChange: 'D'}

	for name, test := range map[string]struct {
		records           records
		midLog            bool
		kinds             string // ends in ! for damage
		first, unfinished int64
	}{
		"interleaved":          {slices.Concat(fragments[:2], plain, fragments[2:]), false, "..TT", 1, 0},
		"unfinished":           {slices.Concat(plain, snapshot[:1], fragments[:1]), false, "T..", 3, 2},
		"begun again":          {slices.Concat(other[:2], fragments), false, "....T", 3, 0},
		"abandoned by freeze":  {slices.Concat(fragments[:2], whole, fragments[2:]), true, "..F!", 3, 0},
		"fragment missing":     {slices.Concat(fragments[:1], fragments[2:]), true, ".!", 1, 1},
		"fragment of another":  {slices.Concat(fragments[:1], other[1:]), false, ".!", 1, 1},
		"fragments' tail":      {fragments[1:], false, "!", 0, 0},
		"snapshot":             {snapshot, false, "...S", 1, 0},
		"freeze":               {freeze, false, "...F", 1, 0},
		"snapshot begun again": {slices.Concat(freeze[:2], snapshot), false, ".....S", 3, 0},
		"abandoned by delta":   {slices.Concat(snapshot[:1], delta, snapshot[1:]), false, ".D!", 2, 0},
		"part missing":         {slices.Concat(snapshot[:1], snapshot[2:]), true, ".!", 1, 1},
		"parts of other kind":  {slices.Concat(snapshot[:1], freeze[1:]), false, ".!", 1, 1},
		"snapshot's tail":      {snapshot[1:], false, "!", 0, 0},
		"tails in mid-log":     {slices.Concat(freeze[2:], fragments[1:], fragments), true, "----..T", 5, 0},
		"only one tail":        {slices.Concat(fragments[1:], fragments[1:]), true, "--!", 2, 0},
	} {
		t.Run(name, func(t *testing.T) {
			a := Assembler{MidLog: test.midLog}
			events, err := assemble(&a, test.records...)
			var kinds []byte
			var first int64
			for _, e := range events {
				if kinds, first = append(kinds, letters[e.Kind]), e.First; e.Schema != nil && !reflect.DeepEqual(e.Schema, someSchema()) {
					t.Errorf("got the schema %+v", e.Schema)
				}
			}
			if err != nil {
				wantDamage(t, err, "log/1")
				kinds = append(kinds, '!')
			}
			if unfinished, _ := a.Unfinished(); string(kinds) != test.kinds || first != test.first || unfinished != test.unfinished {
				t.Errorf("got %s, the last from %d, unfinished from %d: %v", kinds, first, unfinished, err)
			}
		})
	}
}

func TestTwoPhase(t *testing.T) {
	v6 := someTxn
	v6.Server.IP = netip.MustParseAddr("2001:db8::1")
	for _, txn := range []logwriter.Txn{someTxn, v6} {
		prepare := txn.Prepare(true, 2, change(3))
		events := must(assemble(new(Assembler), prepare, txn.Commit(4, 0, 0), txn.Rollback()))
		for i, kind := range []Kind{Prepare, Commit, Rollback} {
			if e := events[i]; e.Kind != kind || e.Txn != (TxnID{77, 1 << 31, txn.Server.IP, 2700}) || e.Time != []int64{3, 4, 0}[i] {
				t.Errorf("got %+v", e)
			}
		}
		clear(prepare.Payload)
		var c Cells
		if c.Reset(events[0]); !c.Next() || string(c.Key[0].Bytes) != secret || !events[0].Coordinates || events[0].CoordinatorGroup != 2 {
			t.Errorf("the clone has %+v", c.Cell)
		}
		if bytes.Contains(events[0].envelope.stream, []byte("slack")) {
			t.Error("the clone has slack")
		}
		if c.Reset(events[1]); c.Next() || c.Err() != nil {
			t.Error("a commit has cells")
		}
	}
}

func TestDeltas(t *testing.T) {
	decode := func(r logwriter.Record) *Delta { return must(assemble(new(Assembler), r))[0].Delta }
	old := someSchema()
	for id, table := range old.Tables {
		if got := decode(logwriter.Delta(1, 2, nil, table)).Add[0]; !reflect.DeepEqual(got, table) {
			t.Errorf("table %d: got %+v, want %+v", id, got, table)
		}
	}

	altered, added := *old.Tables[3001], *old.Tables[3001]
	altered.Name, added.ID = "renamed", 3010
	delta := decode(logwriter.Delta(10, 11, []int64{3001, 3002}, &altered, &added))
	next := must(delta.Apply(old))
	want := &yaobase.Schema{Version: 11, App: old.App, MaxTableID: 3010, Tables: map[int64]*yaobase.Table{
		18: old.Tables[18], 3001: &altered, 3003: old.Tables[3003], 3010: &added,
	}}
	if !reflect.DeepEqual(next, want) || next.Tables[3003] != old.Tables[3003] || !reflect.DeepEqual(old, someSchema()) {
		t.Errorf("got %+v from %+v", next, old)
	}
	_, err := delta.Apply(next)
	wantDamage(t, err, "log/1", "version 10")
	_, err = delta.Apply(nil)
	wantDamage(t, err)

	// A snapshot cannot say this of a table with a key.
	index := *old.Tables[3003]
	index.Kind = yaobase.KindIndex
	if got := decode(logwriter.Delta(1, 2, nil, &index)).Add[0]; !reflect.DeepEqual(got, old.Tables[3003]) {
		t.Errorf("got %+v", got)
	}
}

func TestBadPayloads(t *testing.T) {
	with := func(r logwriter.Record, at int, b byte) logwriter.Record {
		r.Payload[at] = b
		return r
	}
	stream := func(items string) logwriter.Record {
		r := logwriter.Envelope{}.Record()
		r.Payload = append(r.Payload[:len(r.Payload)-2], items+"\xFE\x33"...)
		return r
	}
	const row, value = "\xFE\x36\x01\xFE\x58\x01\x86" + secret, "\x86" + secret
	for cause, r := range map[string]logwriter.Record{
		"unknown command 102":        {Command: 102, Payload: []byte{0}},
		"heartbeat has a wrong":      {Command: logwriter.CmdHeartbeat, Payload: make([]byte, 99)},
		"envelope version 1":         with(change(1).Record(), 0, 1),
		"envelope flag 7":            with(change(1).Record(), 4, 7),
		"flag 3 has cells":           with(change(1).Record(), 4, 3),
		"a freeze is not":            with(change(1).Record(), 4, 1),
		"start marker":               with(change(1).Record(), 33, 0),
		"prepare holds":              someTxn.Prepare(false, 0, logwriter.Envelope{Flag: logwriter.FlagLeader}),
		"schema format 9":            with(logwriter.Snapshot(someSchema(), 0)[0], 4, 9),
		"refresh":                    {Command: logwriter.CmdDelta, Payload: []byte{1}},
		"goes back":                  logwriter.Delta(2, 1, nil),
		"past the end":               {Command: logwriter.CmdDelta, Payload: []byte("\x00\x01\x02\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x7F")},
		"1 bytes follow":             {Command: logwriter.CmdCommit, Payload: append(someTxn.Rollback().Payload, 0)},
		"bytes, not":                 with(someTxn.Fragments(change(1), 999)[0], 7, 0x7F),
		"unknown marker 61":          stream(row + "\xFE\x3D\xFE\x01"),
		"unknown marker 53":          stream("\xFE\x35" + value),
		"unknown operation":          stream(row + "\x11\xFE\x07" + value),
		"varchar where a table id":   stream("\xFE\x36" + value),
		"varchar where a column id":  stream(row + value + "\xFE\x06\x01"),
		"before its table or key":    stream("\xFE\x36\x01\xFE\x08"),
		"more than 16":               stream("\xFE\x58\x11"),
		"unknown kind of statement":  stream("\xFE\x5B\x06"),
		"a truncation has a key":     stream(row + "\xFE\x14"),
		"has a marker for its value": stream(row + "\x11\xFE\x06\xFE\x08"),
	} {
		t.Run(cause, func(t *testing.T) {
			_, err := assemble(new(Assembler), r)
			wantDamage(t, err, "log/1", cause)
		})
	}
}

func TestPayloadsCutShortAreDamage(t *testing.T) {
	all := everyRecord()
	must(assemble(new(Assembler), all...))
	for i, r := range all {
		for n := range len(bytes.TrimSuffix(r.Payload, []byte("slack"))) {
			_, err := assemble(new(Assembler), append(all[:i:i], logwriter.Record{Command: r.Command, Payload: r.Payload[:n]})...)
			wantDamage(t, err)
		}
	}
}
