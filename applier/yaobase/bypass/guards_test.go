package bypass

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Offsets into a staged file.
const (
	inBlock   = 50
	inTrailer = -100
)

func TestIDWithTabletsIsRefused(t *testing.T) {
	for _, version := range []int64{serving - 1, serving} {
		w := newWorld(t)
		w.other.AddEmpty(version, notesID, nil, nil)
		must(t, w.other.Publish(version))
		w.refuses(fault.Unsafe, "already has tablets")
		if _, err := os.Stat(w.staged("")); err == nil || w.opens.Load() > 0 {
			t.Error("work was done before the refusal")
		}
	}
}

func TestTableCreatedAfterStaging(t *testing.T) {
	// An equal range is discarded in silence, and an overlapping one fails.
	for id, outcome := range map[int64]tablewriter.Outcome{notesID: tablewriter.Succeeded, ordersID: tablewriter.Failed} {
		w := newWorld(t)
		w.stage()
		w.server.AddEmpty(serving, id, nil, nil)
		must(t, w.server.Publish(serving))
		w.refuses(fault.Unsafe, "already has tablets")
		w.copyByHand()
		w.load(outcome)
		w.isWrong("no staged file has")
	}
}

func TestNameAndRangeRecordDisagree(t *testing.T) {
	w := newWorld(t)
	w.stage()
	w.copyByHand()
	w.put(w.waiting("20001-000000"), file(3005, 4, 2, 0, 10))
	w.refuses(fault.Unsafe, "not the staged file")
	w.load(tablewriter.Succeeded)
	w.isPending("neither loaded nor in a bypass folder: 20001-000000;")
}

func TestStoredFileThatIsNotTheTablets(t *testing.T) {
	w := newWorld(t)
	w.Tables[0].Tablets[0] = w.tablet(0, 10, file(3001, 4, 2, 0, 9))
	w.refuses(fault.Damage, "another range")
	w = newWorld(t)
	w.Tables[0].Definition.Columns[1].Type = yaobase.Varchar
	w.refuses(fault.Damage, "other column types")
	w = newWorld(t)
	w.Tables[0].Definition.Key = []int32{17}
	w.refuses(fault.Damage, "another key")
}

func TestGap(t *testing.T) {
	for i := range 3 {
		w := newWorld(t)
		w.Tables[0].Tablets = slices.Delete(w.Tables[0].Tablets, i, i+1)
		w.refuses(fault.Damage, "another baseline")
	}
	w := newWorld(t)
	s := w.stage()
	w.copyByHand()
	must(t, os.Remove(w.waiting("20001-000001")))
	w.load(tablewriter.Succeeded)
	w.isPending("20001-000001")
	w.run(s)
	w.isLoaded()
}

func TestDamagedBlock(t *testing.T) {
	w := newWorld(t)
	stored := file(3001, 4, 2, 0, 10)
	stored[inBlock] ^= 1
	w.Tables[0].Tablets[0] = w.tablet(0, 10, stored)
	w.refuses(fault.Damage, "tablet 0 of table orders: data block at offset 0")

	stored[inBlock] ^= 1
	s := w.stage()
	w.flip(w.staged("20001-000000"), inBlock)
	if w.run(s) || len(get(os.ReadDir(w.server.Bypass(1)))(t)) > 0 {
		t.Fatal("the commands let a damaged file through")
	}
	w.copyByHand()
	w.refuses(fault.Unsafe, "is damaged")
	w.load(tablewriter.Succeeded)
	w.isWrong("loaded from 20001-000000, is damaged")
}

func TestUnreadableTrailer(t *testing.T) {
	w := newWorld(t)
	w.stage()
	w.copyByHand()
	w.flip(w.waiting("20001-000002"), inTrailer)
	w.refuses(fault.Unsafe, "hang the loader")
	w.load(tablewriter.Stuck)
	w.isPending("20001-000002 is damaged")
}

func TestDiskWithoutBypass(t *testing.T) {
	w := newWorld(t)
	must(t, os.Remove(w.server.Bypass(2)))
	s := w.stage()
	w.mentions(s.Warnings, "never ends")
	w.run(s)
	w.isLoaded()

	w = newWorld(t)
	must(t, os.Remove(w.server.Bypass(2)))
	w.stage()
	w.copyByHand()
	w.load(tablewriter.Stuck)
	w.isPending("bypass does not exist")
}

func TestNoMatchingFile(t *testing.T) {
	w := newWorld(t)
	s := w.stage()
	w.load(tablewriter.Silent)
	w.isPending("neither loaded nor in a bypass folder")
	must(t, os.Remove(w.staged("20002-000000")))
	if w.run(s) {
		t.Fatal("the commands went on without a file")
	}
	w.stage()
	w.copyByHand()
	w.isPending("bypass_sstable_loader_thread_num")
}

func TestStrayFiles(t *testing.T) {
	for _, name := range []string{"20001-000000.tmp", "20001-000007", "77"} {
		w := newWorld(t)
		w.put(w.waiting("30000-000000"), nil) // The load does not ask for that table.
		w.stage()
		w.put(w.waiting(name), file(ordersID, 4, 3, 0, 10))
		w.refuses(fault.Unsafe, name)
		w.isPending(name)
		w.load(tablewriter.Succeeded)
		w.isWrong("no staged file has")
	}
	w := newWorld(t)
	w.stage()
	w.put(w.staged("20001-000000.tmp"), nil)
	w.refuses(fault.Unsafe, "could be loaded with the rest")
}

func TestTableVersions(t *testing.T) {
	// The first file has two columns, and the filler and the last have three.
	for _, c := range []struct {
		first, last int64
		want        string
	}{
		{4, 6, "[4 6 6 1]"},
		{4, 9, "[5 6 6 1]"},
		{9, 8, "[6 6 5 1]"},
		{3, 3, "[5 6 6 1]"},
		{0, 6, "[5 6 6 1]"},
	} {
		w := newWorld(t)
		w.Tables[0].Tablets[0], w.Tables[0].Tablets[2] = w.tablet(0, 10, file(3001, c.first, 2, 0, 10)), w.tablet(20, 0, file(3001, c.last, 3, 20, 0))
		s := w.stage()
		got := w.versions()
		if kept := got[0] == c.first && got[2] == c.last; fmt.Sprint(got) != c.want || kept != (len(s.Warnings) == 0) {
			t.Errorf("%+v: got %v and %q", c, got, s.Warnings)
		}
		w.run(s)
		w.isLoaded()
	}
}

func TestTooFewVersionsForTheSchemas(t *testing.T) {
	w := newWorld(t)
	young := get(tablewriter.Open(t.TempDir(), "shop", 1))(t)
	must(t, young.Publish(1))
	w.Cluster.DataDirs = []string{young.Dir}
	w.refuses(fault.Unsafe, "2 different lists of columns")
}

func TestVersionsChosenWithoutTheCluster(t *testing.T) {
	stageBlind := func() *world {
		w := newWorld(t)
		w.Tables[0].Tablets[2] = w.tablet(20, 0, file(3001, 9, 3, 20, 0))
		blind := w.Request
		blind.Cluster.DataDirs = nil
		get(Stage(t.Context(), blind))(t)
		w.isPending("do not load them")
		return w
	}
	w := stageBlind()
	w.run(w.stage())
	w.isLoaded()

	w = stageBlind()
	w.copyByHand()
	w.refuses(fault.Unsafe, "not the staged file")
	w.load(tablewriter.Succeeded)
	w.stage()
	w.isWrong("table version 9")
}

func TestMergeUnderWay(t *testing.T) {
	w := newWorld(t)
	pending := func() {
		t.Helper()
		s := w.stage()
		w.mentions(s.Warnings, "a merge is under way")
		w.isPending("a merge is under way")
		if w.run(s) {
			t.Fatal("the commands guessed a version")
		}
	}
	w.server.Tablets[0].Merged = -1
	must(t, w.server.Publish(serving))
	pending()
	w.server.AddEmpty(serving+1, 3001, nil, nil)
	must(t, w.server.Publish(serving+1))
	pending()
	w.load(tablewriter.Refused)
	must(t, w.server.FinishMerge(serving+1))
	pending()
	must(t, w.other.FinishMerge(serving+1))
	w.run(w.stage())
	w.isLoaded()
}

func TestLoadedTabletsThatDisappear(t *testing.T) {
	w := newWorld(t)
	w.run(w.stage())
	must(t, os.Remove(w.server.Path(w.server.Tablets[1].SSTables[0])))
	w.isWrong("missing")

	// A merge leaves out the tables that the catalogue does not know.
	get(w.server.Carry(w.server.Tablets[0], serving+1))(t)
	must(t, w.server.FinishMerge(serving+1))
	must(t, w.other.FinishMerge(serving+1))
	w.isPending("neither loaded")
	w.run(w.stage())
	w.isLoaded()
}
