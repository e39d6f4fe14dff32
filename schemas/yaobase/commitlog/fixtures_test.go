package commitlog

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// secret stands for a row's value, which no error may show.
const secret = "s3cret"

var someTxn = logwriter.Txn{Descriptor: 1 << 31, Start: 77, Server: logwriter.Server{IP: netip.MustParseAddr("192.0.2.1"), Port: 2700, Cluster: -1}}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantDamage(t *testing.T, err error, mentions ...string) {
	t.Helper()
	if fault.KindOf(err) != fault.Damage {
		t.Fatalf("got %v, want damage", err)
	}
	for _, part := range append(mentions, "offset ", "; ") {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q lacks %q", err, part)
		}
	}
	if strings.Contains(err.Error(), secret) {
		t.Errorf("%q shows a value", err)
	}
}

func someSchema() *yaobase.Schema {
	id := yaobase.Column{ID: 16, Name: "id", Type: yaobase.Int, Size: 8}
	owner := yaobase.Column{ID: 17, Name: "owner", Type: yaobase.Varchar, Size: 64, Nullable: true, Default: new("")}
	s := &yaobase.Schema{Version: 10, App: "yaobase", MaxTableID: 3003, Tables: map[int64]*yaobase.Table{}}
	for _, t := range []*yaobase.Table{
		{ID: 18, Name: "__all_truncate_op", Kind: yaobase.KindTable, IndexOf: -1, Key: []int32{16}, Columns: []yaobase.Column{id}},
		{
			ID: 3001, Database: "acme", Name: "v1.accounts", Kind: yaobase.KindTable, IndexOf: -1, IndexStatus: 2, MaxColumnID: 19,
			SchemaVersion: 4, Key: []int32{17, 16}, Compressor: "lzo", Expiry: "id < 0", Columns: []yaobase.Column{
				id, owner,
				{ID: 18, Name: "balance", Type: yaobase.Decimal, Precision: 12, Scale: 2, Default: new("1.50")},
				{ID: 19, Name: "city", Type: yaobase.Varchar, Size: 9, Joined: true},
			},
		},
		{ID: 3002, Database: "acme", Name: "rich", Kind: yaobase.KindView, IndexOf: -1, ViewSQL: "select 1", Columns: []yaobase.Column{id}},
		{ID: 3003, Database: "acme", Name: "__3001__idx__o", Kind: yaobase.KindTable, IndexOf: 3001, IndexStatus: 1, Key: []int32{17}, Columns: []yaobase.Column{owner}},
	} {
		s.Tables[t.ID] = t
	}
	return s
}

// change is a transaction that is known by its time.
func change(time int64) logwriter.Envelope {
	cells := new(logwriter.Cells).Kind(logwriter.Update).Row(3001, logwriter.Text(secret), logwriter.Int(time)).Set(18, logwriter.Add(-5))
	return logwriter.Envelope{Time: time, Cells: cells.EndStatement(), Slack: []byte("slack")}
}

// everyRecord has each command, and each series in several parts.
func everyRecord() []logwriter.Record {
	s := someSchema()
	mixed := new(logwriter.Cells).Truncate(3001).Row(3001, logwriter.Int(1)).KeyOnly().Delete()
	records := logwriter.MajorFreeze(3).Records(1, 5, s, 1)
	records = append(records, logwriter.Snapshot(s, 1)...)
	records = append(records, someTxn.Fragments(change(1), 30)...)
	return append(records,
		change(2).Record(),
		logwriter.Envelope{Flag: logwriter.FlagTruncate, Cells: mixed}.Record(),
		logwriter.Envelope{Flag: logwriter.FlagVersionCheck}.Record(),
		someTxn.Prepare(true, 2, change(3)), someTxn.Commit(4, 5, 6), someTxn.Rollback(),
		logwriter.Delta(10, 11, []int64{3001}, s.Tables[3001], s.Tables[3002]),
		logwriter.Snapshot(s, 0)[0],
	)
}

// newLog returns a log whose follower reports damage at once.
func newLog(t testing.TB, o logwriter.Options) (*logwriter.Writer, Log) {
	log := Log{Dir: t.TempDir(), CommitPointPath: o.CommitPointPath, Patience: -1}
	if o.FileSize == 0 {
		o.FileSize, o.SwitchAfter = 32<<10, cmp.Or(o.SwitchAfter, 30<<10)
	}
	w := must(logwriter.New(log.Dir, o))
	t.Cleanup(func() { check(w.Close()) })
	return w, log
}

func follow(t testing.TB, log Log, seq int64) *Follower {
	f := must(log.Follow(seq))
	t.Cleanup(f.Close)
	return f
}

// drain returns the events up to the commit point.
func drain(f *Follower, a *Assembler) (events []*Event, err error) {
	for {
		r, err := f.Next()
		if r == nil {
			return events, err
		}
		e, err := a.Add(r)
		if err == nil {
			e, err = e.Clone()
		}
		if err != nil {
			return events, err
		}
		events = append(events, e)
	}
}

// wantChanges reads up to the commit point, and compares the transactions' times.
func wantChanges(t *testing.T, f *Follower, want ...int64) {
	t.Helper()
	events, err := drain(f, new(Assembler))
	var got []int64
	for _, e := range events {
		if e.Kind == Transaction {
			got = append(got, e.Time)
		}
	}
	if err != nil || !slices.Equal(got, want) {
		t.Fatalf("got transactions %v and %v, want %v", got, err, want)
	}
}
