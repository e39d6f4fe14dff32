package sstable

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// sampleFiles returns nothing where there are no samples.
func sampleFiles(f *testing.F, pattern string) (files [][]byte) {
	if dir, err := samples.Find("yaobase", "sstable"); err == nil {
		for _, path := range glob(f, dir, filepath.FromSlash(pattern)) {
			files = append(files, get(os.ReadFile(path))(f))
		}
	}
	return files
}

func seedFiles(f *testing.F) [][]byte {
	files := sampleFiles(f, "*/a.sst")
	for _, s := range variants() {
		files = append(files, tablewriter.Bytes(s, rows(12)), tablewriter.Bytes(s, nil))
	}
	return files
}

func onlyDamage(t *testing.T, err error) {
	if err != nil && fault.KindOf(err) != fault.Damage {
		t.Fatalf("not reported as damage: %v", err)
	}
}

// exercise checks that whatever reads as sound also copies and rewrites as sound.
func exercise(t *testing.T, file []byte) {
	f, err := openBytes(file)
	if onlyDamage(t, err); err != nil {
		return
	}
	var copied, rewritten bytes.Buffer
	sum, unsound := f.Verify()
	copyErr := f.Copy(&copied)
	_, rewriteErr := f.Rewrite(&rewritten, 20001, 3)
	for _, err := range []error{unsound, copyErr, rewriteErr} {
		if onlyDamage(t, err); unsound == nil {
			must(t, err)
		}
	}
	if copyErr == nil && !bytes.Equal(copied.Bytes(), file) {
		t.Fatal("the copy differs")
	}
	if unsound == nil && get(open(t, rewritten.Bytes()).Verify())(t) != sum {
		t.Fatal("the rewrite changed the rows")
	}
	for r := f.Rows(); r.Next(); {
		describeRow(f, r.Values())
	}
	if !get(ParseRange(f.Range.Text()))(t).Equal(f.Range) {
		t.Fatal("the range's text loses something")
	}
}

func FuzzSSTable(f *testing.F) {
	for _, file := range seedFiles(f) {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		exercise(t, file)
		exercise(t, reseal(slices.Clone(file)))
	})
}

// FuzzBlock replaces the payload of a file's first block with one of any length.
func FuzzBlock(f *testing.F) {
	var hosts [][]byte
	for _, file := range seedFiles(f) {
		if host := open(f, file); len(host.blocks) > 0 && len(file) < 10_000 {
			f.Add(uint8(len(hosts)), payloads(f, host)[0])
			hosts = append(hosts, file)
		}
	}
	f.Fuzz(func(t *testing.T, n uint8, payload []byte) {
		host := open(t, hosts[int(n)%len(hosts)])
		file := bytes.NewBuffer(newRecord(blockMagic, payload))
		w := writer{w: file, trailer: host.trailer}
		w.count(file.Bytes())
		for _, b := range host.blocks[1:] {
			r := get(host.record(b.extent))(t)
			w.count(r)
			file.Write(r)
		}
		var tail []record
		for _, at := range host.tail {
			tail = append(tail, get(host.record(at))(t))
		}
		be.PutUint32(tail[0].stored()[blockIndexHeaderSize+8:], uint32(headerSize+len(payload)))
		reseal(tail[0])
		get(w.finish(tail))(t)
		exercise(t, file.Bytes())
	})
}

func FuzzIndex(f *testing.F) {
	for _, file := range append(sampleFiles(f, "*/data/*/*/sstable/idx_*"), indexFile(), tablewriter.Index(1, nil)) {
		f.Add(file[headerSize:])
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		index, err := readIndexBytes(newRecord(tabletIndexMagic, payload))
		if onlyDamage(t, err); err != nil {
			return
		}
		l := &Listing{servers: 1, tables: map[int64][]Replica{}}
		for _, tablet := range index.Tablets {
			describeTablet(&tablet, index.Version, 1)
			l.tables[tablet.TableID] = append(l.tables[tablet.TableID], Replica{Tablet: tablet})
		}
		for _, table := range l.Tables() {
			cover, _ := l.Cover(table, nil)
			for _, c := range cover {
				get(ParseRange(c.Range.Text()))(t)
			}
		}
	})
}

// lzoStream has literals, a copy that overlaps its source, and the end mark.
const lzoStream, lzoPlain = "\x15tide\x32\x0c\x00\x11\x00\x00", "tidetidetidetidetidetide"

func TestLZO(t *testing.T) {
	out := make([]byte, len(lzoPlain)+1)
	if decodeLZO(out, []byte(lzoStream)) || decodeLZO(out[2:], []byte(lzoStream)) || !decodeLZO(out[1:], []byte(lzoStream)) || string(out[1:]) != lzoPlain {
		t.Errorf("got %q", out)
	}
}

func FuzzLZO(f *testing.F) {
	f.Add([]byte(lzoStream), uint32(len(lzoPlain)))
	fuzzCodec(f, "lzo_1.0")
}

func FuzzSnappy(f *testing.F) { fuzzCodec(f, "snappy_1.0") }

func fuzzCodec(f *testing.F, name string) {
	for _, file := range seedFiles(f) {
		if seed := open(f, file); seed.trailer.compressor() == name {
			for _, b := range seed.blocks {
				r := get(seed.record(b.extent))(f)
				f.Add(r.stored(), uint32(r.plainSize()))
			}
		}
	}
	f.Fuzz(func(t *testing.T, stored []byte, size uint32) {
		r := newRecord(blockMagic, stored)
		r.setHeader(blockMagic, int(size), 0)
		if codecs[name].checkSize(r) != nil {
			return
		}
		// What a reused buffer held before must not show in the result.
		clean, dirty := make([]byte, size), bytes.Repeat([]byte{0xFF}, int(size))
		first, err := codecs[name].payload(r, &clean)
		second, _ := codecs[name].payload(r, &dirty)
		if err == nil && (len(first) != int(size) || !bytes.Equal(first, second)) {
			t.Fatalf("%d bytes for %d, or not all of them written", len(first), size)
		}
	})
}
