package sstable

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func get[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		must(t, err)
		return value
	}
}

func openBytes(file []byte) (*File, error) {
	return Open("the-file", bytes.NewReader(file), int64(len(file)))
}

func open(t testing.TB, file []byte) *File {
	t.Helper()
	return get(openBytes(file))(t)
}

func save(t testing.TB, file []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, file, 0o600))
	return path
}

func number(n int64) yaobase.Value { return yaobase.Value{Type: yaobase.Int, Int: n} }
func text(s string) yaobase.Value  { return yaobase.Value{Type: yaobase.Varchar, Bytes: []byte(s)} }

// secret is in every row, and must be in no error.
const secret = "s3cr3t"

func spec() tablewriter.Spec {
	return tablewriter.Spec{
		TableID: 3001, Version: 7, BlockSize: 256, BloomRows: 20,
		Key:     []tablewriter.Column{{ID: 16, Type: yaobase.Varchar}},
		Columns: []tablewriter.Column{{ID: 17, Type: yaobase.Int}, {ID: 18, Type: yaobase.Varchar}},
	}
}

func key(i int) []yaobase.Value { return []yaobase.Value{text(fmt.Sprintf("%s%08d", secret, i))} }

func rows(n int) (all []tablewriter.Row) {
	for i := range n {
		row := append(key(i), number(int64(i*i)), text(strings.Repeat(secret, i%9)))
		if i%5 == 4 {
			row[1] = yaobase.Value{}
		}
		all = append(all, row)
	}
	return all
}

// variants are the shapes that a file of spec's columns can take.
func variants() map[string]tablewriter.Spec {
	snappy, groups, bare := spec(), spec(), spec()
	snappy.Compressor = tablewriter.Snappy
	groups.Columns[1].Group, groups.End = 3, key(99_999_999)
	bare.BloomRows, bare.Truncations, bare.Start = 0, []int64{1, 2}, []yaobase.Value{text("a")}
	return map[string]tablewriter.Spec{"plain": spec(), "snappy": snappy, "groups": groups, "bare": bare}
}

// readers are the ways to read all of a file.
var readers = map[string]func(*File) error{
	"Copy":    func(f *File) error { return f.Copy(io.Discard) },
	"Verify":  func(f *File) error { _, err := f.Verify(); return err },
	"Rewrite": func(f *File) error { _, err := f.Rewrite(io.Discard, 9, 9); return err },
}

func read(file []byte, reader string) error {
	f, err := openBytes(file)
	if err != nil {
		return err
	}
	return readers[reader](f)
}

func isDamage(err error, cause string) bool {
	if fault.KindOf(err) != fault.Damage {
		return false
	}
	message := err.Error()
	return strings.HasPrefix(message, "the-file: ") && strings.Contains(message, " at offset ") && strings.Contains(message, "; ") &&
		strings.Contains(message, cause) && !strings.Contains(message, secret)
}

func flipBytes(t *testing.T, file []byte, step int) {
	t.Helper()
	for i := 0; i < len(file); i += step {
		file[i] ^= 1 << (i % 8)
		for name := range readers {
			if err := read(file, name); !isDamage(err, "") {
				t.Fatalf("%s with byte %d of %d changed: %v", name, i, len(file), err)
			}
		}
		file[i] ^= 1 << (i % 8)
	}
}

// reseal gives every record that can be found the checksums of its present bytes, so
// that damage gets as far as the parsers.
func reseal(file []byte) []byte {
	var sum uint64
	for rest := file; len(rest) >= headerSize && int64(be.Uint32(rest[20:])) <= int64(len(rest)-headerSize); {
		r := record(rest[:headerSize+be.Uint32(rest[20:])])
		m := magic(be.Uint16(r))
		if m == trailerMagic && len(r.stored()) == trailerSize {
			trailer(r.stored()).set(atChecksum, int64(sum))
		}
		r.setHeader(m, int(r.plainSize()), yaobase.CRC(0, r.stored()))
		sum, rest = fold(sum, r.checksum()), rest[len(r):]
	}
	return file
}
