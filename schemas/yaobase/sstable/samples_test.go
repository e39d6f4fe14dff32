package sstable

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
)

func glob(t testing.TB, elem ...string) []string {
	t.Helper()
	paths := get(filepath.Glob(filepath.Join(elem...)))(t)
	if len(paths) == 0 {
		t.Fatalf("nothing matches %v", elem)
	}
	return paths
}

func decodeJSON(t *testing.T, text []byte) (values []any) {
	t.Helper()
	d := json.NewDecoder(bytes.NewReader(text))
	for d.UseNumber(); d.More(); {
		var v any
		must(t, d.Decode(&v))
		values = append(values, v)
	}
	return values
}

func expected(t *testing.T, path string) []any { return decodeJSON(t, get(os.ReadFile(path))(t)) }

func inspected(t *testing.T, path string) []any {
	t.Helper()
	var text bytes.Buffer
	must(t, Inspect(path, json.NewEncoder(&text).Encode))
	return decodeJSON(t, text.Bytes())
}

func sameLines(t *testing.T, name string, got, want []any) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: %d lines, want %d", name, len(got), len(want))
	}
	for i := range got {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Fatalf("%s, line %d:\n got %v\nwant %v", name, i+1, got[i], want[i])
		}
	}
}

func TestSamplesDecode(t *testing.T) {
	for _, path := range glob(t, samples.Dir(t, "yaobase", "sstable"), "*", "?.sst") {
		want := append(expected(t, path[:len(path)-len("sst")]+"meta.json"), expected(t, filepath.Join(filepath.Dir(path), "rows.jsonl"))...)
		sameLines(t, path, inspected(t, path), want)
		file := get(os.ReadFile(path))(t)
		var copied bytes.Buffer
		must(t, open(t, file).Copy(&copied))
		if !bytes.Equal(copied.Bytes(), file) {
			t.Errorf("the copy of %s differs", path)
		}
	}
}

func TestSampleDataDirsDecode(t *testing.T) {
	for _, name := range []string{"datadir", "datadir-merging"} {
		dir := samples.Dir(t, "yaobase", "sstable", name)
		tablets := expected(t, filepath.Join(dir, "tablets.jsonl"))
		sameLines(t, dir, inspected(t, filepath.Join(dir, "data")), tablets)
		for _, path := range glob(t, dir, "data", "*", "*", "sstable", "idx_*") {
			sameLines(t, path, inspected(t, path), slices.DeleteFunc(slices.Clone(tablets), func(line any) bool {
				return fmt.Sprintf("idx_%s_%s", line.(map[string]any)["version"], line.(map[string]any)["disk"]) != filepath.Base(path)
			}))
		}
		for _, rows := range glob(t, dir, "rows", "*.jsonl") {
			id := filepath.Base(rows[:len(rows)-len(".jsonl")])
			sameLines(t, rows, inspected(t, glob(t, dir, "data", "*", "*", "sstable", id)[0])[1:], expected(t, rows))
		}
	}
}

func TestSampleVersionsAreCovered(t *testing.T) {
	for dir, want := range map[string]string{
		"sstable/datadir":         "[5 6] []",
		"sstable/datadir-merging": "[5 6] [6:3002]",
		"cluster":                 "[12] []",
	} {
		dirs := []string{samples.Dir(t, "yaobase", dir, "data")}
		versions := get(Versions(dirs, "yaobase"))(t)
		var gaps []string
		for _, version := range versions {
			l := get(List(dirs, "yaobase", version))(t)
			for _, table := range l.Tables() {
				cover, err := l.Cover(table, nil)
				if gap, ok := errors.AsType[*IncompleteError](err); ok {
					gaps = append(gaps, fmt.Sprintf("%d:%d", gap.Version, gap.TableID))
					continue
				}
				must(t, err)
				for _, c := range cover {
					if r := c.Replicas[0]; r.Path != "" {
						f := get(r.Open())(t)
						if sum := get(f.Verify())(t); sum != r.RowChecksum {
							t.Errorf("%s: row checksum %x, and the index has %x", r.Path, sum, r.RowChecksum)
						}
						f.Close()
					}
				}
			}
		}
		if got := fmt.Sprint(versions, gaps); got != want {
			t.Errorf("%s: versions and gaps %s, want %s", dir, got, want)
		}
	}
}

func payloads(t testing.TB, f *File) (all [][]byte) {
	for _, b := range f.blocks {
		all = append(all, get(f.codec.payload(get(f.record(b.extent))(t), new([]byte)))(t))
	}
	for _, at := range f.tail {
		// The block index has the stored sizes.
		if at.magic != blockIndexMagic {
			all = append(all, get(f.record(at))(t))
		}
	}
	return all
}

func TestSamplePairsRewrite(t *testing.T) {
	for _, a := range glob(t, samples.Dir(t, "yaobase", "sstable"), "*", "a.sst") {
		b := filepath.Join(filepath.Dir(a), "b.sst")
		for from, to := range map[string]string{a: b, b: a} {
			file := get(os.ReadFile(to))(t)
			want := open(t, file)
			var out bytes.Buffer
			summary := get(open(t, get(os.ReadFile(from))(t)).Rewrite(&out, want.TableID, want.TableVersion))(t)
			got := open(t, out.Bytes())
			switch {
			case summary != got.Summary:
				t.Errorf("%s: reported %+v, and wrote %+v", from, summary, got.Summary)
			case want.trailer.compressor() == "none" && !bytes.Equal(out.Bytes(), file):
				t.Errorf("%s does not become %s", from, to)
			case !reflect.DeepEqual(payloads(t, got), payloads(t, want)) || got.trailer.compressor() != want.trailer.compressor():
				t.Errorf("%s does not get the payloads of %s", from, to)
			}
			sameLines(t, from, inspected(t, save(t, out.Bytes()))[1:], expected(t, filepath.Join(filepath.Dir(a), "rows.jsonl")))
		}
	}
}

func TestEmptyIsLikeTheSample(t *testing.T) {
	for _, path := range glob(t, samples.Dir(t, "yaobase", "sstable", "empty"), "*.sst") {
		want := get(os.ReadFile(path))(t)
		f := open(t, want)
		var out bytes.Buffer
		if get(WriteEmpty(&out, f.TableID, f.TableVersion, f.Range, f.Columns))(t) != f.Summary || !bytes.Equal(out.Bytes(), want) {
			t.Errorf("differs from %s", path)
		}
	}
}

func TestAnyFlippedByteOfASampleIsFound(t *testing.T) {
	for _, path := range glob(t, samples.Dir(t, "yaobase", "sstable"), "*", "a.sst") {
		file := get(os.ReadFile(path))(t)
		flipBytes(t, file, 1+len(file)/10_000*7)
	}
}
