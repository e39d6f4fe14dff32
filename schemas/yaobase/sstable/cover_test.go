package sstable

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// span is a tablet's bounds, with 0 for MIN or MAX.
type span [2]int

func (s span) keys() (r Range) {
	if s[0] > 0 {
		r.Start = key(s[0])
	}
	if s[1] > 0 {
		r.End = key(s[1])
	}
	return r
}

type cluster []*tablewriter.DataServer

func newCluster(t *testing.T, layouts ...[]span) (c cluster) {
	for _, spans := range layouts {
		server := get(tablewriter.Open(t.TempDir(), "app", 2))(t)
		for _, bounds := range spans {
			s := spec()
			s.Start, s.End = bounds.keys().Start, bounds.keys().End
			get(server.Add(s, slices.Values(rows(bounds[0] + 2)[bounds[0]+1:])))(t)
		}
		c = append(c, server)
	}
	return c
}

func (c cluster) dirs() (dirs []string) {
	for _, s := range c {
		dirs = append(dirs, s.Dir)
	}
	return dirs
}

func (c cluster) list(t *testing.T) *Listing {
	for _, s := range c {
		must(t, s.Publish(7))
	}
	return get(List(c.dirs(), "app", 7))(t)
}

func TestCoverSpreadsAndFallsBack(t *testing.T) {
	spans := []span{{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 5}, {5, 0}}
	l := newCluster(t, spans, spans, spans).list(t)
	cover, taken := get(l.Cover(3001, nil))(t), make([]int, 3)
	for _, c := range cover {
		if taken[c.Replicas[0].Server]++; len(c.Replicas) != 3 {
			t.Fatalf("%d replicas", len(c.Replicas))
		}
	}
	if !slices.Equal(taken, []int{2, 2, 2}) {
		t.Errorf("the servers give %v tablets", taken)
	}
	bad := map[string]bool{}
	for _, r := range cover[2].Replicas {
		if again := get(l.Cover(3001, bad))(t); len(again[2].Replicas) != 3-len(bad) || bad[again[2].Replicas[0].Path] {
			t.Fatalf("an excluded file is chosen")
		}
		bad[r.Path] = true
	}
	_, err := l.Cover(3001, bad)
	if e, ok := errors.AsType[*IncompleteError](err); !ok || e.Excluded != 3 || e.Listed != 18 || strings.Contains(err.Error(), secret) {
		t.Errorf("got %v", err)
	}
}

func TestCoverIsFoundWheneverOneExists(t *testing.T) {
	const top = 6
	rapid.Check(t, func(t *rapid.T) {
		l := &Listing{servers: 3, tables: map[int64][]Replica{}}
		var reached [top + 1]bool
		reached[0] = true
		for start := range top {
			for _, end := range rapid.SliceOfN(rapid.IntRange(start+1, top), 0, 3).Draw(t, "ends") {
				r := span{start, end % top}.keys()
				l.tables[1] = append(l.tables[1], Replica{Tablet: Tablet{Range: r, flags: r.flags()}, Server: rapid.IntRange(0, 2).Draw(t, "server")})
				reached[end] = reached[end] || reached[start]
			}
		}
		cover, err := l.Cover(1, nil)
		if (err == nil) != reached[top] {
			t.Fatalf("got %v, and a cover exists: %v", err, reached[top])
		}
		at := ""
		for i, c := range cover {
			start, end := c.Replicas[0].Range.Text()
			if start != at || (end == "") != (i == len(cover)-1) {
				t.Fatalf("tablet %d does not continue the chain", i)
			}
			at = end
		}
	})
}

func TestEqualBoundsHaveEqualText(t *testing.T) {
	c := newCluster(t, nil, nil)
	c[0].AddEmpty(7, 3001, []yaobase.Value{minKey[0], minKey[0]}, []yaobase.Value{text("k"), number(1)})
	c[1].AddEmpty(7, 3001, []yaobase.Value{text("k  "), number(1)}, []yaobase.Value{maxKey[0], maxKey[0]})
	cover := get(c.list(t).Cover(3001, nil))(t)
	low, end := cover[0].Range.Text()
	if start, high := cover[1].Range.Text(); low != "" || end != start || high != "" || cover[0].Replicas[0].Path != "" {
		t.Errorf("got %q to %q, and %q to %q", low, end, start, high)
	}
}

func TestTabletWithoutAFileDoesNotHideRows(t *testing.T) {
	c := newCluster(t, []span{{0, 5}, {5, 0}}, nil, nil)
	c[1].AddEmpty(7, 3001, nil, nil)
	c[2].AddEmpty(7, 3001, nil, nil)
	l := c.list(t)
	cover := get(l.Cover(3001, nil))(t)
	if _, err := l.Cover(3001, map[string]bool{cover[0].Replicas[0].Path: true}); len(cover) != 2 || err == nil {
		t.Errorf("the table is taken for empty")
	}
}

func TestCompactFormatIsRefusedOnlyWhereItIsNeeded(t *testing.T) {
	c := newCluster(t, []span{{0, 0}}, []span{{0, 0}})
	c[0].AddEmpty(7, 3002, nil, nil)
	c[0].Tablets[0].Format = 3
	if cover := get(c.list(t).Cover(3001, nil))(t); len(cover[0].Replicas) != 1 || cover[0].Replicas[0].Server != 1 {
		t.Errorf("got %+v", cover)
	}
	l := c[:1].list(t)
	get(l.Cover(3002, nil))(t)
	if _, err := l.Cover(3001, nil); fault.KindOf(err) != fault.Damage || !strings.Contains(err.Error(), "SSTable version 3") {
		t.Error(err)
	}
}

func TestReplicaMustBeWhatItsIndexSays(t *testing.T) {
	c := newCluster(t, []span{{0, 0}})
	sound := get(c.list(t).Cover(3001, nil))(t)[0].Replicas[0]
	for i, change := range []func(*Replica){
		func(r *Replica) { r.TableID++ }, func(r *Replica) { r.Range.End = key(9) },
		func(r *Replica) { r.RowCount++ }, func(r *Replica) { r.Checksum++ },
	} {
		r := sound
		change(&r)
		if _, err := r.Open(); fault.KindOf(err) != fault.Damage {
			t.Errorf("change %d: %v", i, err)
		}
	}
	folded := sound
	folded.SSTables, folded.RowCount, folded.Checksum = []int64{sound.SSTables[0], 999}, 50, 1
	get(folded.Open())(t).Close()
	must(t, os.Remove(sound.Path))
	if _, err := sound.Open(); !errors.Is(err, fs.ErrNotExist) {
		t.Error(err)
	}
}

func TestVersions(t *testing.T) {
	c := newCluster(t, nil, nil)
	must(t, errors.Join(c[0].Publish(8), c[0].Publish(9), c[1].Publish(10), c[1].Publish(9), c[0].Retire(8)))
	folder := filepath.Join(c[0].Dir, "1", "app", "sstable")
	must(t, errors.Join(os.WriteFile(filepath.Join(folder, "tmp_idx_11_1"), nil, 0o600), os.Mkdir(filepath.Join(c[0].Dir, "lost+found"), 0o700)))
	if got := fmt.Sprint(get(Versions(c.dirs(), "app"))(t)); got != "[9 10]" {
		t.Errorf("got %s", got)
	}
	if _, err := Versions(c.dirs(), "other"); fault.KindOf(err) != fault.Usage {
		t.Errorf("another application: %v", err)
	}
	must(t, os.Link(filepath.Join(folder, "idx_9_1"), filepath.Join(folder, "idx_12_1")))
	if _, err := List(c.dirs(), "app", 12); fault.KindOf(err) != fault.Damage {
		t.Errorf("a misnamed index: %v", err)
	}
}

func indexFile() []byte {
	return tablewriter.Index(7, []*tablewriter.Tablet{
		{TableID: 3001, End: key(5), SSTables: []int64{257, 513}, Merged: -1}, {TableID: 3001, Start: key(5)},
	})
}

func readIndexBytes(file []byte) (*Index, error) {
	return ReadIndex("the-file", bytes.NewReader(file), int64(len(file)))
}

func TestAnyFlippedByteOfAnIndexIsFound(t *testing.T) {
	for i := range indexFile() {
		file := indexFile()
		file[i] ^= 1 << (i % 8)
		_, cut := readIndexBytes(indexFile()[:i])
		if _, err := readIndexBytes(file); !isDamage(err, "") || !isDamage(cut, "") {
			t.Fatalf("byte %d: %v, and cut there: %v", i, err, cut)
		}
	}
}

func TestFlagsMakeABoundMinOrMax(t *testing.T) {
	file := indexFile()
	file[headerSize+indexHeaderSize+7] |= startIsMin | endIsMax
	if got := get(readIndexBytes(reseal(file)))(t).Tablets[0]; !got.Range.Equal(Range{}) || got.usable() != nil {
		t.Errorf("got %+v", got)
	}
}
