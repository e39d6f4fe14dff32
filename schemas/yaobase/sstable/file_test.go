package sstable

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestReadCopyAndRewrite(t *testing.T) {
	for name, s := range variants() {
		// The most rows take several batches, and one of them is larger than a batch.
		for _, want := range [][]tablewriter.Row{nil, rows(1), rows(40_000)} {
			if len(want) > 1 {
				want[7000][2] = text(strings.Repeat("wide", batchSize/2))
			}
			var file, copied, rewritten bytes.Buffer
			figures := get(tablewriter.Write(&file, s, slices.Values(want)))(t)
			f := open(t, file.Bytes())
			r := f.Rows()
			for i := range want {
				if !r.Next() || !bytes.Equal(appendKey(nil, r.Values()), appendKey(nil, want[i])) {
					t.Fatalf("%s: row %d is %v (%v)", name, i, r.Values(), r.Err())
				}
			}
			if r.Next() || r.Err() != nil || figures != (tablewriter.Figures{Rows: f.RowCount, Size: f.Size, TabletChecksum: f.TabletChecksum(), RowChecksum: r.Checksum()}) {
				t.Fatalf("%s: wrote %+v, read %+v (%v)", name, figures, f.Summary, r.Err())
			}
			if must(t, f.Copy(&copied)); !bytes.Equal(copied.Bytes(), file.Bytes()) {
				t.Errorf("%s: the copy differs", name)
			}
			get(f.Rewrite(&rewritten, MaxTableID, 9))(t)
			other := s
			other.TableID, other.Version = MaxTableID, 9
			direct := tablewriter.Bytes(other, want)
			if s.Compressor == "" && !bytes.Equal(rewritten.Bytes(), direct) || !reflect.DeepEqual(payloads(t, open(t, rewritten.Bytes())), payloads(t, open(t, direct))) {
				t.Errorf("%s: the rewritten file is not the one written under the new id", name)
			}
		}
	}
}

func TestTableThatIsAllKey(t *testing.T) {
	s := spec()
	s.Columns = nil
	get(open(t, tablewriter.Bytes(s, []tablewriter.Row{key(1), key(2)})).Verify())(t)
}

func TestRowsAllocateNothing(t *testing.T) {
	for name, s := range variants() {
		r := open(t, tablewriter.Bytes(s, rows(3000))).Rows()
		if n := testing.AllocsPerRun(2, func() {
			for range 900 {
				r.Next()
			}
		}); n > 2 || r.Err() != nil {
			t.Errorf("%s: %v allocations for 900 rows (%v)", name, n, r.Err())
		}
	}
}

func TestAnyFlippedOrMissingByteIsFound(t *testing.T) {
	for _, s := range variants() {
		for _, file := range [][]byte{tablewriter.Bytes(s, rows(14)), tablewriter.Bytes(s, nil)} {
			flipBytes(t, file, 1)
			for size := range file {
				if _, err := openBytes(file[:size]); !isDamage(err, "") {
					t.Fatalf("cut to %d bytes: %v", size, err)
				}
			}
		}
	}
}

func TestRefusalsBehindSoundChecksums(t *testing.T) {
	for _, c := range []struct {
		record magic
		offset int64
		bytes  string
		want   string
	}{
		{trailerMagic, 6, "\x02", "format version 0x200"},
		{trailerMagic, atStyle + 1, "\x02", "store style 2"},
		{trailerMagic, atCompressor, "zstd_1.0\x00\x00", `compressor "zstd_1.0"`},
		{trailerMagic, atCompressor, "none\x00", "cannot hold a block"},
		{trailerMagic, atCompressor, "lzo_1.0\x00", "does not decompress"},
		{trailerMagic, atReserved + 9, "\x01", "reserved"},
		{trailerMagic, atRowCount + 7, "\x01", "counts 1 rows"},
		{trailerMagic, atBlockCount, "\x7f", "the trailer counts"},
		{trailerMagic, 80, "\x7f", "schema cannot have"},
		{trailerMagic, atTableID + 7, "\x01", "is of table 3001"},
		{schemaMagic, 3, "\x03", "layout version 3"},
		{schemaMagic, 8, "\x7f", "do not make"},
		{schemaMagic, 18, "\x00\x00\x00\x00", "key of 0 columns"},
		{schemaMagic, 43, "\x07", "type 7"},
		{schemaMagic, 39, "\x10", "defined twice"},
		{schemaMagic, 51, "\x01", "column groups"},
		{rangeMagic, 0, "\x81", "is of table"},
		{rangeMagic, 3, "\x7f", "too many"},
		{blockIndexMagic, 13, "\x00", "key flag 0"},
		{blockIndexMagic, 40, "\x7f", "impossible size"},
		{blockMagic, -16, "\x07\xff\xff\xff", "cannot hold a block"},
		{blockMagic, 0, "\xff\xff\xff\xff\x0f", "does not decompress"},
	} {
		file := tablewriter.Bytes(variants()["snappy"], rows(30))
		f := open(t, file)
		all := append(f.tail, f.trailerExtent(), f.blocks[0].extent)
		at := all[slices.IndexFunc(all, func(e extent) bool { return e.magic == c.record })]
		copy(file[at.offset+headerSize+c.offset:], c.bytes)
		if err := read(reseal(file), "Verify"); !isDamage(err, c.want) {
			t.Errorf("%s at %d: got %v, want %q", c.record, c.offset, err, c.want)
		}
	}
}

func TestRowsThatBreakTheRules(t *testing.T) {
	for want, change := range map[string]func(*tablewriter.Spec, []tablewriter.Row){
		"out of order":           func(_ *tablewriter.Spec, r []tablewriter.Row) { r[3], r[4] = r[4], r[3] },
		"a key is out of order":  func(s *tablewriter.Spec, r []tablewriter.Row) { s.BlockSize, r[4] = 17, r[3] },
		"below the file's range": func(s *tablewriter.Spec, _ []tablewriter.Row) { s.Start = key(0) },
		"above the file's range": func(s *tablewriter.Spec, _ []tablewriter.Row) { s.End = key(28) },
		"not below the end":      func(s *tablewriter.Spec, _ []tablewriter.Row) { s.Start, s.End = key(50), key(50) },
		"a value of varchar":     func(_ *tablewriter.Spec, r []tablewriter.Row) { r[9][1] = text(secret) },
	} {
		s, r := spec(), rows(30)
		change(&s, r)
		if err := read(tablewriter.Bytes(s, r), "Verify"); !isDamage(err, want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGroupsWithDifferentKeys(t *testing.T) {
	for _, second := range [][]tablewriter.Row{rows(9), rows(11), rows(11)[1:]} {
		var file bytes.Buffer
		groups := [][]tablewriter.Row{rows(10), second}
		get(tablewriter.Write(&file, variants()["groups"], func(yield func(tablewriter.Row) bool) {
			slices.Values(groups[0])(yield)
			groups = groups[1:]
		}))(t)
		if err := read(file.Bytes(), "Verify"); !isDamage(err, "other keys") {
			t.Error(err)
		}
	}
}

// Each record is sound by itself here, so only the SSTable checksum can tell.
func TestBlockFromAnotherFile(t *testing.T) {
	other := rows(30)
	other[0][1] = number(1)
	file := tablewriter.Bytes(spec(), rows(30))
	copy(file[:open(t, file).blocks[0].size], tablewriter.Bytes(spec(), other))
	for name := range readers {
		if err := read(file, name); !isDamage(err, "SSTable checksum") {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestSchemaOfTheOldLayout(t *testing.T) {
	want := []Column{{16, yaobase.Int, KeyGroup}, {17, yaobase.Varchar, 0}}
	f := &File{Summary: Summary{TableID: 5}}
	must(t, f.decodeSchema(append([]byte{0, 0, 0, 1, 0, 2, 0, 0, 0, 0, 0, 0}, encodeSchema(5, want)[16:]...)))
	if !slices.Equal(f.Columns, want) {
		t.Errorf("got %v", f.Columns)
	}
}

type failing struct{}

func (failing) ReadAt([]byte, int64) (int, error) { return 0, io.ErrClosedPipe }
func (failing) Write([]byte) (int, error)         { return 0, io.ErrClosedPipe }

func TestFailuresOfTheSystemAreNotDamage(t *testing.T) {
	_, reading := Open("file", failing{}, 1000)
	for _, err := range []error{reading, open(t, tablewriter.Bytes(spec(), rows(40_000))).Copy(failing{})} {
		if !errors.Is(err, io.ErrClosedPipe) || fault.KindOf(err) != fault.Transient {
			t.Error(err)
		}
	}
}

func TestRangeText(t *testing.T) {
	for _, r := range []Range{{}, {Start: key(1)}, {End: append(key(1), yaobase.Value{}, maxKey[0])}, {key(1), key(2)}} {
		start, end := r.Text()
		if got := get(ParseRange(start, end))(t); !reflect.DeepEqual(got, r) || (start == "") != (r.Start == nil) || (end == "") != (r.End == nil) {
			t.Errorf("%v became %v", r, got)
		}
	}
	for _, bad := range [][2]string{{"x", ""}, {"", "c0"}, {"02", "01"}, {"", strings.Repeat("01", 17)}} {
		if _, err := ParseRange(bad[0], bad[1]); fault.KindOf(err) != fault.Damage {
			t.Errorf("%q: %v", bad, err)
		}
	}
}

func TestInspectEmitsWhatPrecedesDamage(t *testing.T) {
	file := tablewriter.Bytes(spec(), rows(30))
	file[open(t, file).trailer.extent(bloomMagic).offset+headerSize] ^= 1
	lines := 0
	err := Inspect(save(t, file), func(any) error { lines++; return nil })
	if fault.KindOf(err) != fault.Damage || lines != 31 {
		t.Errorf("%d lines, then %v", lines, err)
	}
	for _, path := range []string{save(t, nil), save(t, bytes.Repeat([]byte("Da"), 999)), t.TempDir(), "absent"} {
		if Recognizes(path) || fault.KindOf(Inspect(path, nil)) != fault.Usage {
			t.Errorf("%s is recognised", path)
		}
	}
	if !Recognizes(save(t, file[1:])) || !Recognizes(save(t, file[:100])) {
		t.Error("a file that has lost one end is not recognised")
	}
}
