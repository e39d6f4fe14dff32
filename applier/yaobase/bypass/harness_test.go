package bypass

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sstable"
)

const (
	serving  = 6
	ordersID = 20001
	notesID  = 20002
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func get[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		must(t, err)
		return value
	}
}

// bound takes 0 for MIN or MAX.
func bound(n int64) []yaobase.Value {
	if n == 0 {
		return nil
	}
	return []yaobase.Value{{Type: yaobase.Int, Int: n}}
}

func definition(columns int) *yaobase.Table {
	t := &yaobase.Table{ID: 3001, Key: []int32{16}}
	for i := range columns {
		t.Columns = append(t.Columns, yaobase.Column{ID: int32(16 + i), Name: fmt.Sprint("c", i), Type: yaobase.Int})
	}
	return t
}

// file has the five keys above start.
func file(id, version int64, columns int, start, end int64) []byte {
	spec := tablewriter.SpecOf(definition(columns), version)
	spec.TableID, spec.Start, spec.End = id, bound(start), bound(end)
	var rows []tablewriter.Row
	for i := range int64(5) {
		rows = append(rows, slices.Repeat(bound(start+i+1), columns))
	}
	return tablewriter.Bytes(spec, rows)
}

// world is two DataServers, and a request for a table with a hole and an empty table.
type world struct {
	*testing.T
	Request
	server, other *tablewriter.DataServer
	opens         atomic.Int64
}

func newWorld(t *testing.T) *world {
	root := filepath.Join(t.TempDir(), "it's $HOME @ here")
	w := &world{T: t, Request: Request{Dir: filepath.Join(root, "stage"), Standby: "acme_restore_1", Baseline: "b1", Cluster: Cluster{App: "shop"}}}
	for i, s := range []**tablewriter.DataServer{&w.server, &w.other} {
		*s = get(tablewriter.Open(filepath.Join(root, fmt.Sprint("ds", i)), "shop", 2))(t)
		(*s).AddEmpty(serving, 3001, nil, nil)
		must(t, (*s).Publish(serving))
		w.Cluster.DataDirs = append(w.Cluster.DataDirs, (*s).Dir)
	}
	w.Tables = []Table{
		{Name: "orders", ID: ordersID, Definition: definition(3), Tablets: []Tablet{
			w.tablet(0, 10, file(3001, 4, 2, 0, 10)), w.tablet(10, 20, nil), w.tablet(20, 0, file(3001, 5, 3, 20, 0)),
		}},
		{Name: "notes\nexit 9", ID: notesID, Definition: definition(1), Tablets: []Tablet{{}}},
	}
	return w
}

func (w *world) tablet(start, end int64, stored []byte) (t Tablet) {
	t.Start, t.End = sstable.Range{Start: bound(start), End: bound(end)}.Text()
	if stored != nil {
		t.Open = func(context.Context) (io.ReaderAt, int64, error) {
			w.opens.Add(1)
			return bytes.NewReader(stored), int64(len(stored)), nil
		}
	}
	return t
}

func (w *world) stage() *Staged {
	w.Helper()
	return get(Stage(w.Context(), w.Request))(w.T)
}

func (w *world) fails(err error, kind fault.Kind, text string) {
	w.Helper()
	if err == nil || fault.KindOf(err) != kind || !strings.Contains(err.Error(), text) {
		w.Fatalf("got %v; want an error of kind %d with %q", err, kind, text)
	}
}

func (w *world) refuses(kind fault.Kind, text string) {
	w.Helper()
	_, err := Stage(w.Context(), w.Request)
	w.fails(err, kind, text)
}

func (w *world) mentions(lines []string, text string) {
	w.Helper()
	if all := strings.Join(lines, "\n"); !strings.Contains(all, text) {
		w.Fatalf("%q is not in:\n%s", text, all)
	}
}

func (w *world) isLoaded() {
	w.Helper()
	if s := get(Check(w.Context(), w.Dir, w.Cluster))(w.T); !s.Loaded || s.Found != s.Files || len(s.Causes) > 0 {
		w.Fatalf("not loaded: %+v", s)
	}
}

func (w *world) isPending(cause string) {
	w.Helper()
	s := get(Check(w.Context(), w.Dir, w.Cluster))(w.T)
	if s.Loaded {
		w.Fatal("taken for loaded")
	}
	w.mentions(s.Causes, cause)
}

func (w *world) isWrong(text string) {
	w.Helper()
	_, err := Check(w.Context(), w.Dir, w.Cluster)
	w.fails(err, fault.Damage, text)
}

func (w *world) staged(name string) string  { return filepath.Join(w.Dir, loadName, name) }
func (w *world) waiting(name string) string { return filepath.Join(w.server.Bypass(1), name) }

func (w *world) put(path string, content []byte) { must(w.T, os.WriteFile(path, content, 0o600)) }

// flip damages a file and keeps its time, as a failing disk would.
func (w *world) flip(path string, offset int) {
	info, content := get(os.Stat(path))(w.T), get(os.ReadFile(path))(w.T)
	content[(offset+len(content))%len(content)] ^= 1
	w.put(path, content)
	must(w.T, os.Chtimes(path, info.ModTime(), info.ModTime()))
}

// copyByHand is an operator who does without the commands.
func (w *world) copyByHand() {
	must(w.T, os.CopyFS(w.server.Bypass(1), os.DirFS(filepath.Join(w.Dir, loadName))))
}

func (w *world) load(want tablewriter.Outcome) {
	w.Helper()
	if got := get(w.server.Load(serving, ordersID, notesID))(w.T); got != want {
		w.Fatalf("the load %s; want %s", got, want)
	}
}

// run executes the commands, with a ds_admin that hands its request to the simulated
// loader. It reports whether they got that far.
func (w *world) run(s *Staged, env ...string) bool {
	w.Helper()
	if _, err := exec.LookPath("sha256sum"); err != nil {
		w.Skip(err)
	}
	sh := exec.Command("sh", "-c", "ds_admin() { echo \"request $6\"; }\n"+strings.Join(s.Commands, "\n"))
	sh.Env = append([]string{"PATH=" + os.Getenv("PATH"), "DATASERVER_IP=simulated", "DATASERVER_PORT=0"}, env...)
	out, err := sh.CombinedOutput()
	var version int64
	var list string
	if _, unasked := fmt.Sscanf(string(out), "request load_sstables %d 0 %s", &version, &list); err != nil || unasked != nil {
		w.Logf("%v: %s", err, out)
		return false
	}
	var ids []int64
	for id := range strings.SplitSeq(list, ",") {
		ids = append(ids, get(strconv.ParseInt(id, 10, 64))(w.T))
	}
	if outcome := get(w.server.Load(version, ids...))(w.T); outcome != tablewriter.Succeeded {
		w.Fatalf("the load %s", outcome)
	}
	return true
}

func (w *world) versions() (versions []int64) {
	for _, e := range get(os.ReadDir(filepath.Join(w.Dir, loadName)))(w.T) {
		f := get(sstable.OpenPath(w.staged(e.Name())))(w.T)
		versions = append(versions, f.TableVersion)
		f.Close()
	}
	return versions
}
