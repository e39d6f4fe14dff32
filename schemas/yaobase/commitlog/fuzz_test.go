package commitlog

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// seeds returns small records from the writer, and from the samples if there are any.
func seeds(f *testing.F, commands ...command) (rs records) {
	w, log := newLog(f, logwriter.Options{})
	must(w.Write(everyRecord()...))
	check(w.Switch())
	files := must(log.Files())
	for _, name := range []string{"types", "ddl-freeze", "two-phase/group0"} {
		if dir, err := samples.Find("yaobase", "commit-log", name, "log"); err == nil {
			files = append(files, must(Log{Dir: dir}.Files())[0])
		}
	}
	for _, file := range files {
		c := cursor{Place: Place{Path: file.Path, File: file.ID}}
		for must(c.peek()) == "" {
			if r := c.record; len(r.payload) < 4<<10 && (commands == nil || slices.Contains(commands, r.command)) {
				rs = append(rs, logwriter.Record{Command: int32(r.command), Payload: slices.Clone(r.payload)})
			}
			check(c.advance())
		}
		c.close()
	}
	return rs
}

// exercise takes records through all that a tap or Inspect does with them.
func exercise(t *testing.T, midLog bool, rs ...logwriter.Record) {
	a, schema := Assembler{MidLog: midLog}, someSchema()
	for i, r := range rs {
		seq := int64(i + 1)
		line, err := describe(&a, &Record{Seq: seq, command: command(r.Command), payload: r.Payload}, 0)
		if err != nil {
			if fault.KindOf(err) != fault.Damage {
				t.Fatalf("%v is not damage", err)
			}
			return
		}
		must(json.Marshal(line))
		e := must(a.event.Clone())
		if first, ok := a.Unfinished(); first > seq || e.First > seq || e.Kind == Partial && !ok {
			t.Fatalf("%+v leaves a series unfinished from %d", e, first)
		}
		if e.Schema != nil {
			schema = e.Schema
		} else if e.Delta != nil {
			schema.Version = e.Delta.From
			schema = must(e.Delta.Apply(schema))
		}
		for id, table := range schema.Tables {
			if table.ID != id || table.HoldsRows() && slices.ContainsFunc(table.Key, func(id int32) bool { return table.Column(id) == nil }) {
				t.Fatalf("table %d is %+v", id, table)
			}
		}
	}
}

// FuzzRecord reads a file. With mend, both checksums of each record are put right.
func FuzzRecord(f *testing.F) {
	for _, r := range seeds(f) {
		file := append(change(1).Record().Append(r.Append(nil, 1, 1), 1, 2), endBlock...)
		f.Add(file, len(r.Payload)%2 == 0)
	}
	dir := f.TempDir()
	check(os.WriteFile(filepath.Join(dir, commitPointName), []byte("3"), 0o644))
	f.Fuzz(func(t *testing.T, file []byte, mend bool) {
		if mend {
			file = mended(file)
		}
		// Writing over a file makes some file systems flush it, which is slow.
		path := filepath.Join(dir, "1")
		check(os.WriteFile(path, file, 0o644))
		defer func() { check(os.Remove(path)) }()
		log := Log{Dir: dir, Patience: -1}
		_, _ = log.Freezes() // It may only not panic.
		follower, err := log.Follow(1)
		if err == nil {
			defer follower.Close()
			if _, err = drain(follower, new(Assembler)); err == nil && follower.Seq() != 3 {
				t.Fatalf("stopped at %d without an error", follower.Seq())
			}
		}
		if err != nil && fault.KindOf(err) != fault.Damage && !errors.Is(err, ErrRecycled) {
			t.Fatal(err)
		}
	})
}

func mended(file []byte) []byte {
	file = slices.Clone(file)
	be := binary.BigEndian
	for rest := file; len(rest) >= headSize; {
		size := 32 + int64(be.Uint32(rest[16:]))
		fits := size >= headSize && size <= int64(len(rest))
		if fits {
			r := logwriter.Record{Command: int32(be.Uint32(rest[40:])), Payload: rest[headSize:size]}
			copy(rest[24:32], r.Append(nil, 0, int64(be.Uint64(rest[32:])))[24:])
		}
		sum := uint16(0x5555)
		for _, at := range []int{2, 4, 14, 16, 18, 20, 22, 24, 26, 28, 30} {
			sum ^= be.Uint16(rest[at:])
		}
		if be.PutUint16(rest[6:], sum); !fits {
			break
		}
		rest = rest[size:]
	}
	return file
}

func FuzzCells(f *testing.F) {
	for _, r := range seeds(f, cmdEnvelope) {
		f.Add(must(decodeEnvelope(r.Payload)).stream)
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		var log, request Cells
		log.start(stream, logForm)
		request.ResetRequest(stream)
		// A request may be all that a log may be, and more.
		if got, want := viewCells(&request), viewCells(&log); log.Err() == nil && (request.Err() != nil || !reflect.DeepEqual(got, want)) {
			t.Fatalf("as a request: %+v, %v; in a log: %+v", got, request.Err(), want)
		}
		if log.Next() {
			t.Fatal("a cell follows the end")
		}
	})
}

func FuzzPayload(f *testing.F) {
	for _, r := range seeds(f) {
		f.Add(uint8(r.Command), r.Payload)
	}
	f.Fuzz(func(t *testing.T, cmd uint8, payload []byte) {
		exercise(t, true, logwriter.Record{Command: int32(cmd), Payload: payload})
	})
}

func FuzzSnapshot(f *testing.F) { fuzzCommand(f, cmdSnapshot) }
func FuzzDelta(f *testing.F)    { fuzzCommand(f, cmdDelta) }

func fuzzCommand(f *testing.F, cmd command) {
	for _, r := range seeds(f, cmd) {
		f.Add(r.Payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		exercise(t, false, logwriter.Record{Command: int32(cmd), Payload: payload})
	})
}

// FuzzAssembler takes sound records in any order, and a free one among them.
func FuzzAssembler(f *testing.F) {
	sound := everyRecord()
	for i, r := range sound {
		order := make([]byte, len(sound))
		for j := range order {
			order[j] = byte(j)
		}
		order[i] = byte(len(sound))
		f.Add(order, uint8(r.Command), r.Payload, i%2 == 0)
	}
	f.Fuzz(func(t *testing.T, order []byte, cmd uint8, payload []byte, midLog bool) {
		choices := append(slices.Clip(sound), logwriter.Record{Command: int32(cmd), Payload: payload})
		var rs records
		for _, choice := range order[:min(len(order), 64)] {
			rs = append(rs, choices[int(choice)%len(choices)])
		}
		exercise(t, midLog, rs...)
	})
}
