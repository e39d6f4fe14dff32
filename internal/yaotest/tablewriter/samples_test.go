package tablewriter

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// contents reads what a sample was written from.
func contents(t *testing.T, path string, file []byte) (s Spec, rows []Row) {
	f, err := sstable.Open(path, bytes.NewReader(file), int64(len(file)))
	must(t, err)
	var meta struct {
		Compressor string `json:"compressor"`
		BlockSize  int    `json:"block_size"`
		BloomSize  int    `json:"bloom_record_size"`
	}
	must(t, sstable.Inspect(path, func(line any) error {
		text, _ := json.Marshal(line)
		return json.Unmarshal(text, &meta)
	}))
	s = Spec{TableID: f.TableID, Version: f.TableVersion, Start: f.Range.Start, End: f.Range.End, Compressor: meta.Compressor, BlockSize: meta.BlockSize}
	for 32+len(newBloom(s.BloomRows)) < meta.BloomSize {
		s.BloomRows++
	}
	for _, c := range f.Columns {
		s.Columns = append(s.Columns, Column(c))
	}
	s.Key, s.Columns = s.Columns[:f.KeyLength], s.Columns[f.KeyLength:]
	if filepath.Base(filepath.Dir(path)) == "truncate-entry" {
		s.Truncations = []int64{int64(binary.BigEndian.Uint64(file[bytes.Index(file, []byte("Sc\x00\x20"))+52:]))}
	}
	for r := f.Rows(); r.Next(); {
		rows = append(rows, (&decoder{rest: stream(nil, r.Values())}).values(-1))
	}
	return s, rows
}

func sampleFiles(t *testing.T, patterns ...string) map[string][]byte {
	files := map[string][]byte{}
	for _, pattern := range patterns {
		paths, _ := filepath.Glob(filepath.Join(samples.Dir(t, "yaobase"), pattern))
		if len(paths) == 0 {
			t.Fatalf("no sample matches %s", pattern)
		}
		for _, path := range paths {
			file, err := os.ReadFile(path)
			must(t, err)
			files[path] = file
		}
	}
	return files
}

func TestWritesTheUncompressedSamples(t *testing.T) {
	compared := 0
	for path, want := range sampleFiles(t, "sstable/*/?.sst", "sstable/*/data/*/*/sstable/[0-9]*", "cluster/data/*/*/sstable/[0-9]*") {
		if s, rows := contents(t, path, want); s.Compressor == "none" {
			if compared++; !bytes.Equal(Bytes(s, rows), want) {
				t.Errorf("%s differs", path)
			}
		}
	}
	t.Logf("compared %d files", compared)
}

func TestWritesTheSampleIndexes(t *testing.T) {
	for path, want := range sampleFiles(t, "sstable/*/data/*/*/sstable/idx_*", "cluster/data/*/*/sstable/idx_*") {
		tablets, ok := readIndex(want, 1)
		if slices.Reverse(tablets); !ok || !bytes.Equal(Index(tablets[0].Version, tablets), want) {
			t.Errorf("%s differs", path)
		}
	}
}

func TestLoadsWhatTheRealLoaderAccepted(t *testing.T) {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(samples.Dir(t, "yaobase", "sstable", "datadir", "data"))))
	s, err := Open(dir, "yaobase", 2)
	must(t, err)
	must(t, os.CopyFS(s.Bypass(2), os.DirFS(samples.Dir(t, "yaobase", "sstable", "datadir", "rewritten"))))
	for _, c := range []struct {
		version int64
		want    Outcome
	}{{5, Refused}, {7, Refused}, {6, Succeeded}, {6, Silent}} {
		if got, err := s.Load(c.version); got != c.want || err != nil {
			t.Fatalf("at version %d: %s, %v; want %s", c.version, got, err, c.want)
		}
	}
	l, err := sstable.List([]string{dir}, "yaobase", 6)
	must(t, err)
	for _, table := range []int64{3002, 20002, 20005} {
		cover, err := l.Cover(table, nil)
		must(t, err)
		for _, c := range cover {
			f, err := c.Replicas[0].Open()
			must(t, err)
			f.Close()
		}
	}
}
