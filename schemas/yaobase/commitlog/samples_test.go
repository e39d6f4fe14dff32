package commitlog

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func sameJSON(t *testing.T, got any, want []byte) {
	t.Helper()
	parse := func(text []byte) (v any) {
		d := json.NewDecoder(bytes.NewReader(text))
		d.UseNumber()
		if err := d.Decode(&v); err != nil {
			t.Fatal(err)
		}
		return v
	}
	if text := must(json.Marshal(got)); !reflect.DeepEqual(parse(text), parse(want)) {
		t.Fatalf("got\n%.3000s\nwant\n%.3000s", text, want)
	}
}

func inspectAll(path string) (lines []any, err error) {
	err = Inspect(path, func(v any) error {
		lines = append(lines, v)
		return nil
	})
	return lines, err
}

func TestSamples(t *testing.T) {
	for _, dir := range samples.Logs(t) {
		t.Run(dir, func(t *testing.T) {
			dir := samples.Unpacked(t, "yaobase", "commit-log", dir)
			log := Log{Dir: filepath.Join(dir, "log"), Patience: -1}
			want := samples.Lines(t, filepath.Join(dir, "expected.jsonl"))
			want = append(want, must(os.ReadFile(filepath.Join(dir, "end.json"))))
			got, err := inspectAll(log.Dir)
			if len(got) != len(want) {
				t.Fatalf("%d lines, want %d: %v", len(got), len(want), err)
			}
			for i := range got {
				sameJSON(t, got[i], want[i])
			}
			end := got[len(got)-1].(endLine)
			checkVerdict := func(err error) {
				t.Helper()
				if corrupt := end.Verdict == "corrupt"; corrupt != (err != nil) || corrupt && fault.KindOf(err) != fault.Damage {
					t.Fatalf("the verdict is %s, and the error %v", end.Verdict, err)
				}
			}
			checkVerdict(err)
			if !IsLog(log.Dir) {
				t.Error("the directory is not taken for a log")
			}

			// From wherever it starts, a follower stops at the same record.
			for seq := must(log.Files())[0].First; seq <= min(end.CommitPoint, end.NextSeq); seq++ {
				f := must(log.Follow(seq))
				_, err := drain(f, &Assembler{MidLog: true})
				f.Close()
				if checkVerdict(err); f.Seq() != min(end.CommitPoint, end.NextSeq) {
					t.Fatalf("following from %d stopped at %d", seq, f.Seq())
				}
			}
		})
	}
}

func TestClusterSample(t *testing.T) {
	log := Log{Dir: samples.Dir(t, "yaobase", "cluster", "log")}
	freezes := must(log.Freezes())
	if len(freezes) != 1 || !freezes[0].Major() || freezes[0].Frozen.Major != 12 || freezes[0].File != 8 {
		t.Fatalf("freezes: %+v", freezes)
	}
	schema := must(log.Complete(freezes[0])).Schema
	f := must(log.Follow(freezes[0].Seq))
	defer f.Close()
	transactions := 0
	for _, e := range must(drain(f, new(Assembler))) {
		switch e.Kind {
		case Transaction:
			transactions++
		case SchemaChange:
			schema = must(e.Delta.Apply(schema))
		}
	}
	if transactions != 331 || f.Seq() != must(log.CommitPoint()) {
		t.Errorf("%d transactions up to record %d", transactions, f.Seq())
	}
	if IsLog(samples.Dir(t, "yaobase", "cluster", "data", "1", "yaobase", "sstable")) {
		t.Error("SSTables are taken for a log")
	}
}

func TestSampleDeltasLeadToTheNextFreeze(t *testing.T) {
	f := must(Log{Dir: samples.Dir(t, "yaobase", "commit-log", "ddl-freeze", "log")}.Follow(1))
	defer f.Close()
	var schema *yaobase.Schema
	changes := 0
	for _, e := range must(drain(f, new(Assembler))) {
		switch e.Kind {
		case Snapshot:
			schema = e.Schema
		case SchemaChange:
			schema = must(e.Delta.Apply(schema))
			changes++
		case Frozen:
			if !reflect.DeepEqual(schema, e.Schema) {
				t.Errorf("deltas give\n%s\nthe freeze has\n%s", must(json.Marshal(schema)), must(json.Marshal(e.Schema)))
			}
		}
	}
	if changes != 4 {
		t.Errorf("%d deltas", changes)
	}
}

func TestRequestVectors(t *testing.T) {
	for _, text := range samples.Lines(t, samples.Dir(t, "yaobase", "commit-log", "vectors", "request-mutators.jsonl")) {
		var vector struct {
			Bytes string
			Cells json.RawMessage
		}
		if err := json.Unmarshal(text, &vector); err != nil {
			t.Fatal(err)
		}
		body := must(hex.DecodeString(vector.Bytes))
		var c Cells
		c.ResetRequest(body)
		if sameJSON(t, viewCells(&c), vector.Cells); c.Err() != nil {
			t.Error(c.Err())
		}
		if _, err := (&Event{Kind: Transaction, envelope: envelope{stream: body}}).Clone(); fault.KindOf(err) != fault.Damage {
			t.Errorf("in a log, a request gives %v", err)
		}
	}
}
