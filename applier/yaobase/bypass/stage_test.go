package bypass

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/samples"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

func TestStageLoadAndCheck(t *testing.T) {
	w := newWorld(t)
	s := w.stage()
	if s.Files != 4 || s.Rows != 10 || len(s.Warnings) > 0 || !slices.Equal(w.versions(), []int64{4, 5, 5, 1}) {
		t.Fatalf("got %+v with versions %v", s, w.versions())
	}
	if !bytes.Equal(get(os.ReadFile(w.staged("20001-000002")))(t), file(ordersID, 5, 3, 20, 0)) {
		t.Error("a staged file is not what a writer makes under the new id")
	}
	w.mentions(s.Commands, "never been confirmed")
	if w.run(s, "DATASERVER_IP=") || len(get(os.ReadDir(w.server.Bypass(1)))(t)) > 0 {
		t.Fatal("the commands ran without an address")
	}
	w.run(s)
	w.isLoaded()

	// Neither a cleared stage nor a merge undoes that.
	must(t, os.RemoveAll(filepath.Join(w.Dir, loadName)))
	for _, tablet := range slices.Clone(w.server.Tablets) {
		get(w.server.Carry(tablet, serving+1))(t)
	}
	must(t, w.server.FinishMerge(serving+1))
	w.opens.Store(0)
	if s = w.stage(); w.opens.Load() > 0 || slices.ContainsFunc(s.Commands, func(line string) bool { return line[0] != '#' }) {
		t.Errorf("after the load: %d files opened, and the commands %q", w.opens.Load(), s.Commands)
	}
	w.isLoaded()
}

func TestStagingAgainWritesOnlyWhatIsMissing(t *testing.T) {
	w := newWorld(t)
	first := w.stage()
	for _, c := range []struct {
		change func()
		opens  int64
	}{
		{func() {}, 0},
		{func() { must(t, os.Remove(filepath.Join(w.Dir, sumsName))) }, 0},
		{func() { must(t, os.Remove(w.staged("20001-000000"))) }, 1},
		{func() { must(t, os.Truncate(w.staged("20001-000002"), 100)) }, 1},
		{func() { must(t, os.Remove(filepath.Join(w.Dir, planName))) }, 4},
		{w.copyByHand, 0},
	} {
		c.change()
		w.opens.Store(0)
		if again := w.stage(); !reflect.DeepEqual(again, first) || w.opens.Load() != c.opens {
			t.Fatalf("%d files opened, want %d; got %+v", w.opens.Load(), c.opens, again)
		}
	}
	w.run(first)
	w.isLoaded()
}

// The directory is copied as a kill would leave it: in the middle of a file.
func TestStagingResumesAfterAKill(t *testing.T) {
	w := newWorld(t)
	w.Tables = w.Tables[:1]
	w.Tables[0].Tablets = []Tablet{w.tablet(0, 0, file(3001, 5, 3, 0, 0))}
	tablet, killed := &w.Tables[0].Tablets[0], filepath.Join(t.TempDir(), "killed")
	open := tablet.Open
	tablet.Open = func(ctx context.Context) (io.ReaderAt, int64, error) {
		if w.opens.Load() == 1 {
			return nil, 0, errors.Join(errors.New("killed"), os.CopyFS(killed, os.DirFS(w.Dir)))
		}
		return open(ctx)
	}
	w.refuses(fault.Transient, "killed")
	w.Dir, tablet.Open = killed, open
	if len(w.versions()) > 0 {
		t.Fatal("an unfinished file can be loaded")
	}
	w.isPending("has not finished")
	w.run(w.stage())
	w.isLoaded()
}

func TestInterruptedStagingKeepsItsFiles(t *testing.T) {
	w := newWorld(t)
	w.Tables[0].Tablets = []Tablet{w.tablet(400, 0, nil)}
	for start := int64(390); start >= 0; start -= 10 {
		w.Tables[0].Tablets = slices.Insert(w.Tables[0].Tablets, 0, w.tablet(start, start+10, file(3001, 5, 3, start, start+10)))
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	w.Progress = func(staged, _ int) {
		if staged == 20 {
			cancel()
		}
	}
	if _, err := Stage(ctx, w.Request); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	w.opens.Store(0)
	if w.run(w.stage()); w.opens.Load() > 20 {
		t.Errorf("%d files were written again", w.opens.Load())
	}
	w.isLoaded()
}

func TestDirectoryServesOneRequest(t *testing.T) {
	for _, change := range []func(*world){
		func(w *world) { w.Standby += "x" },
		func(w *world) { w.Baseline += "x" },
		func(w *world) { w.Tables[1].ID++ },
		func(w *world) { w.Tables[0].Tablets = []Tablet{{}} },
		func(w *world) { w.Dir = filepath.Dir(w.Dir) },
	} {
		w := newWorld(t)
		w.stage()
		change(w)
		w.refuses(fault.Unsafe, "empty directory")
	}
	w := newWorld(t)
	lock := get(claim(w.Dir))(t)
	w.refuses(fault.Unsafe, "another process")
	must(t, lock.Close())
	for _, text := range []string{"{", `{"format":1,"tables":[null]}`, `{"format":1,"tables":[{"files":[null]}]}`} {
		w.put(filepath.Join(w.Dir, planName), []byte(text))
		w.refuses(fault.Damage, "not a plan")
		w.isWrong("not a plan")
	}
}

func TestImpossibleIDs(t *testing.T) {
	for _, id := range []int64{0, 999, ordersID, 1 << 32} {
		w := newWorld(t)
		w.Tables[1].ID = id
		w.refuses(fault.Usage, "cannot have the id")
	}
}

func TestUnreachableCluster(t *testing.T) {
	w := newWorld(t)
	cluster := w.Cluster
	w.Cluster.DataDirs = []string{filepath.Join(t.TempDir(), "unmounted")}
	s := w.stage()
	w.mentions(s.Warnings, "unmounted")
	w.mentions(s.Warnings, "not checked there")
	_, err := Check(t.Context(), w.Dir, w.Cluster)
	w.fails(err, fault.Usage, "cannot be checked")
	_, err = HighestTableID(w.Cluster)
	w.fails(err, fault.Usage, "unmounted")
	must(t, os.Remove(w.server.Bypass(2)))
	if w.run(s) || !w.run(s, "DATA_DIR="+w.server.Dir, "SERVING_VERSION=6") {
		t.Fatal("the commands must run once their placeholders are set, and not before")
	}
	w.Cluster = cluster
	w.isLoaded()
}

func TestHighestTableID(t *testing.T) {
	w := newWorld(t)
	w.other.AddEmpty(serving-1, 4000, nil, nil)
	must(t, w.other.Publish(serving-1))
	before := get(HighestTableID(w.Cluster))(t)
	w.put(w.waiting("5000-000000"), nil)
	if after := get(HighestTableID(w.Cluster))(t); before != 4000 || after != 5000 {
		t.Errorf("got %d and %d", before, after)
	}
}

func TestStagesTheFilesThatTheRealLoaderAccepted(t *testing.T) {
	dir := samples.Dir(t, "yaobase", "sstable", "datadir")
	w := newWorld(t)
	w.Cluster, w.Tables = Cluster{[]string{filepath.Join(dir, "data")}, "yaobase"}, nil
	listing := get(sstable.List(w.Cluster.DataDirs, "yaobase", 6))(t)
	for from, to := range map[int64]int64{3002: 20002, 3005: 20005} {
		table := Table{Name: "t", ID: to, Definition: &yaobase.Table{}}
		for _, c := range get(listing.Cover(from, nil))(t) {
			stored := get(os.ReadFile(c.Replicas[0].Path))(t)
			tablet := w.tablet(0, 0, stored)
			tablet.Start, tablet.End = c.Range.Text()
			table.Tablets = append(table.Tablets, tablet)
			for _, column := range get(sstable.Open("", bytes.NewReader(stored), int64(len(stored))))(t).Columns {
				if table.Definition.Column(column.ID) != nil {
					continue
				}
				table.Definition.Columns = append(table.Definition.Columns, yaobase.Column{ID: column.ID, Type: column.Type})
				if column.Group == sstable.KeyGroup {
					table.Definition.Key = append(table.Definition.Key, column.ID)
				}
			}
		}
		w.Tables = append(w.Tables, table)
	}
	want := get(os.ReadDir(filepath.Join(dir, "rewritten")))(t)
	if s := w.stage(); s.Files != len(want) || slices.ContainsFunc(s.Warnings, func(s string) bool { return !strings.Contains(s, "bypass does not exist") }) {
		t.Fatalf("got %+v", s)
	}
	for _, e := range want {
		if !bytes.Equal(get(os.ReadFile(w.staged(e.Name())))(t), get(os.ReadFile(filepath.Join(dir, "rewritten", e.Name())))(t)) {
			t.Errorf("%s differs", e.Name())
		}
	}
	if v := get(Cluster{[]string{dir + "-merging/data"}, "yaobase"}.look())(t); !v.merging() || v.serving() != 5 {
		t.Errorf("the merge from version 5 is not seen")
	}
}

func TestFilesMovedOutOfTheStageAreStillKnown(t *testing.T) {
	w := newWorld(t)
	w.stage()
	must(t, os.Rename(w.staged("20001-000000"), w.waiting("20001-000000")))
	w.load(tablewriter.Succeeded)
	open := w.Tables[0].Tablets[0].Open
	w.Tables[0].Tablets[0].Open = func(context.Context) (io.ReaderAt, int64, error) { return nil, 0, errors.New("the store is down") }
	w.refuses(fault.Transient, "the store is down")
	w.Tables[0].Tablets[0].Open = open
	w.run(w.stage())
	w.isLoaded()
}
