package logwriter

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// expected is a line of expected.jsonl.
type expected struct {
	File, Offset, Seq, Term int64
	Cmd                     int32
	Len, Slack              int
	Server                  Server
	Now                     int64 `json:"time_us"`
	Previous                int64 `json:"prev_time_us"`
	Flag                    int32
	TS, Major, Minor        int64
	Checksum                string
	SumBefore               string `json:"sum_before"`
	SumAfter                string `json:"sum_after"`
	Cells                   []expectedCell
	Txn                     struct {
		Descriptor uint32
		Start      int64 `json:"start_us"`
		Server     Server
		Role       int
		Group      int64 `json:"coordinator_group"`
	}
	Fragment struct{ Index, Count, Len int }
	Freeze   struct {
		Active, Frozen [3]int64
		Time           int64 `json:"time_us"`
		Flags          int64 `json:"op_flag"`
	}
	Schema *struct {
		yaobase.Schema
		Total   int              `json:"table_total"`
		Tables  []*yaobase.Table `json:"tables"`
		Columns []expectedColumn
	}
	Delta struct {
		From, To int64
		Drop     []int64
		Add      []struct {
			yaobase.Table
			Columns []expectedColumn `json:"columns"`
		}
	}

	raw []byte // the sample's payload
}

type expectedColumn struct {
	yaobase.Column
	Table       int64
	KeyPosition int `json:"key_pos"`
}

type expectedCell struct {
	Stmt, DML int
	NewRow    bool `json:"new_row"`
	Table     int64
	Key       []samples.Value
	Op        string
	Column    int32
	Value     samples.Value
}

// cells takes a stream for the SQL path's if it has the end of a statement last.
// Expectations do not say so, as no cell follows that marker.
func (e *expected) cells() *Cells {
	sql := len(e.Cells) > 0 && bytes.HasSuffix(e.raw[:len(e.raw)-e.slackAndTerminator()], []byte{0xFE, 97, 0xFE, 51})
	c, statement := new(Cells), 0
	for _, cell := range e.Cells {
		for ; statement < cell.Stmt; statement++ {
			c.EndStatement()
		}
		if cell.NewRow && sql {
			c.Kind(cell.DML)
		}
		if cell.NewRow && cell.Op != "truncate" {
			var key []yaobase.Value
			for _, v := range cell.Key {
				key = append(key, yaobase.Value(v))
			}
			c.Row(cell.Table, key...)
		}
		switch cell.Op {
		case "truncate":
			c.Truncate(cell.Table)
		case "delete_row":
			c.Delete()
		default:
			c.Set(cell.Column, yaobase.Value(cell.Value))
		}
	}
	if sql {
		c.EndStatement()
	}
	return c
}

func (e *expected) slackAndTerminator() int {
	if e.Cmd == CmdFragment {
		return e.Slack + 1
	}
	return e.Slack
}

func sum(text string) int64 { return int64(must(strconv.ParseUint(text, 16, 64))) }

// envelope copies the slack from the sample, since only its length is expected.
func (e *expected) envelope() Envelope {
	slack := e.raw[len(e.raw)-e.slackAndTerminator():][:e.Slack]
	if e.Checksum != "" {
		return Envelope{e.Flag, sum(e.Checksum), e.Major, e.Minor, nil, slack}
	}
	return Envelope{e.Flag, e.TS, sum(e.SumBefore), sum(e.SumAfter), e.cells(), slack}
}

// schemaFrom joins the parts of the schema that lines begin with.
func schemaFrom(lines []*expected) *yaobase.Schema {
	s := lines[0].Schema.Schema
	s.Tables = map[int64]*yaobase.Table{}
	for _, e := range lines {
		if e.Schema == nil || len(s.Tables) == lines[0].Schema.Total {
			continue
		}
		for _, t := range e.Schema.Tables {
			if database, name, ok := strings.Cut(t.Name, "."); ok {
				t.Database, t.Name = database, name
			}
			t.Compressor, s.Tables[t.ID] = "none", t
		}
		for _, c := range e.Schema.Columns {
			s.Tables[c.Table].Columns = append(s.Tables[c.Table].Columns, c.Column)
		}
	}
	return &s
}

func (e *expected) delta() Record {
	var tables []*yaobase.Table
	for _, added := range e.Delta.Add {
		t := added.Table
		t.Compressor = "none"
		for _, c := range added.Columns {
			t.Columns = append(t.Columns, c.Column)
		}
		for position := range added.Columns {
			if at := slices.IndexFunc(added.Columns, func(c expectedColumn) bool { return c.KeyPosition == position+1 }); at >= 0 {
				t.Key = append(t.Key, added.Columns[at].ID)
			}
		}
		tables = append(tables, &t)
	}
	return Delta(e.Delta.From, e.Delta.To, e.Delta.Drop, tables...)
}

// encode returns the record that lines begin with, and the rest of its series.
func encode(lines []*expected) []Record {
	e := lines[0]
	txn := Txn{e.Txn.Descriptor, e.Txn.Start, e.Txn.Server}
	switch {
	case e.Cmd == CmdEnvelope && e.Flag == FlagFreeze:
		a, f := e.Freeze.Active, e.Freeze.Frozen
		return Freeze{Version(f[0], f[1], f[2]), Version(a[0], a[1], a[2]), e.Freeze.Flags}.Records(e.File, e.Freeze.Time, schemaFrom(lines), 0)
	case e.Cmd == CmdEnvelope:
		return []Record{e.envelope().Record()}
	case e.Cmd == CmdSnapshot:
		return Snapshot(schemaFrom(lines), 0)
	case e.Cmd == CmdDelta:
		return []Record{e.delta()}
	case e.Cmd == CmdPrepare:
		return []Record{txn.Prepare(e.Txn.Role == 1, e.Txn.Group, e.envelope())}
	case e.Cmd == CmdCommit:
		return []Record{txn.Commit(e.TS, sum(e.SumBefore), sum(e.SumAfter))}
	case e.Cmd == CmdRollback:
		return []Record{txn.Rollback()}
	}
	for _, last := range lines {
		if last.Txn == e.Txn && last.Cells != nil {
			return txn.Fragments(last.envelope(), e.Fragment.Len)
		}
	}
	// An abandoned series has no expected cells.
	return []Record{{e.Cmd, e.raw}}
}

func readCase(t *testing.T, dir string) (lines []*expected, files map[int64][]byte) {
	files = map[int64][]byte{}
	for _, text := range samples.Lines(t, filepath.Join(dir, "expected.jsonl")) {
		e := new(expected)
		check(json.Unmarshal(text, e))
		if files[e.File] == nil {
			files[e.File] = must(os.ReadFile(filepath.Join(dir, "log", strconv.FormatInt(e.File, 10))))
		}
		e.raw = files[e.File][e.Offset+headSize:][:e.Len]
		lines = append(lines, e)
	}
	return lines, files
}

func same(t *testing.T, what string, got, want []byte) {
	t.Helper()
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	if from := max(at-24, 0); at < max(len(got), len(want)) {
		t.Errorf("%s differs at byte %d; from byte %d:\n got %.48x\nwant %.48x", what, at, from, got[from:], want[from:])
	}
}

// replay writes the records of a case again, from what is expected of them.
func replay(t *testing.T, w *Writer, lines []*expected) {
	var series, batch []Record
	for i, e := range lines {
		switch w.Term = e.Term; e.Cmd {
		case CmdSwitch:
			check(w.Switch())
		case CmdHeartbeat:
			w.Now, w.Leader = e.Now, e.Server
			if i < 2 {
				w.heartbeat = e.Previous // It may be in a file that is gone.
			}
			must(w.Write(batch...))
			batch = nil
		default:
			if len(series) == 0 {
				series = encode(lines[i:])
			}
			same(t, "record "+strconv.FormatInt(e.Seq, 10), series[0].Payload, e.raw)
			batch, series = append(batch, series[0]), series[1:]
		}
	}
	if len(batch) > 0 {
		must(w.Write(batch...))
	}
}

func TestSamplesAreWrittenByteForByte(t *testing.T) {
	for _, name := range samples.Logs(t) {
		t.Run(name, func(t *testing.T) {
			dir := samples.Unpacked(t, "yaobase", "commit-log", name)
			lines, files := readCase(t, dir)
			options := Options{FirstFile: lines[0].File, FirstSeq: lines[0].Seq, FileSize: -1}
			if name == "recycled" {
				options.FileSize, options.SwitchAfter = 16<<10, 16<<10
			}
			w := must(New(t.TempDir(), options))
			if name == "failover/after" {
				const commitPoint = 15
				before, _ := readCase(t, samples.Dir(t, "yaobase", "commit-log", "failover", "before"))
				replay(t, w, before)
				check(w.CommitBelow(commitPoint))
				lines = lines[commitPoint-1:]
				check(w.Failover(lines[0].Term))
			}
			replay(t, w, lines)
			check(w.Close())

			var end struct {
				File, Offset int64
				Found        string
			}
			check(json.Unmarshal(must(os.ReadFile(filepath.Join(dir, "end.json"))), &end))
			for id, want := range files {
				got := must(os.ReadFile(w.Path(id)))
				// Nothing is expected of damaged or stale records.
				if id == end.File && end.Found != "eof_marker" {
					got, want = got[:end.Offset], want[:end.Offset]
				} else if id == end.File && name == "recycled" {
					want = want[:end.Offset+blockAlign]
				}
				same(t, "file "+strconv.FormatInt(id, 10), got, want)
			}
		})
	}
}
