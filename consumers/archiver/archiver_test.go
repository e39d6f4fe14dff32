package archiver_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/consumers/archiver"
	"github.com/tidemark-backup/tidemark/consumers/history"
	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/archive"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/store"
	"github.com/tidemark-backup/tidemark/topology/store/storetest"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

func TestMain(m *testing.M) { coretest.Main(m, "100") }

var (
	must = coretest.Must
	id   = stream.Identity{ID: 7, Partitions: 1}
)

// event is a tenant's transaction, or a watermark if it has no tenant. Its offset
// is its minute.
type event struct {
	tenant string
	minute int64
	gap    bool
	// fragments counts those before the last.
	fragments int64
}

func markAt(minute int64) schemas.Mark {
	return schemas.Mark{Position: schemas.Position{Era: 1, Offset: minute}, Time: schemas.Time((minute + 60) * time.Minute.Microseconds())}
}

type rig struct {
	t       coretest.T
	ctx     context.Context
	store   store.Store
	archive *archive.Archive
	bus     *coretest.Bus
	// log ends with a watermark.
	log        []event
	flushEvery time.Duration
	rollSize   int64
}

func newRig(t coretest.T, s store.Store, log []event) *rig {
	return &rig{t: t, ctx: context.Background(), store: s, archive: archive.New(s, "s"), bus: coretest.NewBus(1, 400), log: log, flushEvery: 1, rollSize: 1 << 30}
}

// publish sends the log as a tap does: from the archived watermark.
func (r *rig) publish(epoch int64) {
	resume, err := r.archive.Checkpoint(r.ctx, id)
	must(r.t, err)
	p, opening := stream.NewPublisher(r.bus, r.bus.Topic, id, epoch), schemas.EntryResume
	if resume.Position.Offset == 0 {
		opening, resume = schemas.EntryStart, markAt(0)
	}
	must(r.t, p.Broadcast(r.ctx, opening, resume))
	for _, e := range r.log {
		at := markAt(e.minute)
		if e.minute <= resume.Position.Offset {
			continue
		} else if e.tenant == "" {
			must(r.t, p.Broadcast(r.ctx, schemas.EntryWatermark, at))
			continue
		}
		for n := range e.fragments + 1 {
			c := schemas.Change{Table: n, Detail: make([]byte, n*300)}
			if e.gap && n == 0 {
				c.Op = schemas.OpGap
			}
			must(r.t, p.Publish(r.ctx, e.tenant, []schemas.Transaction{{Position: at.Position, Time: at.Time, First: n, Last: n == e.fragments, Changes: []schemas.Change{c}}}, 0))
		}
	}
}

// run archives until the bus has no more, and then stops the archiver.
func (r *rig) run(through store.Store, seal bool) error {
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	b := *r.bus
	b.Drained = cancel
	b.Committed = func(offset int64) {
		if last, err := r.archive.LastPart(r.ctx, 0); err != nil || offset > last.State.Bus.Offset {
			panic(fmt.Sprintf("offset %d was committed before its part: %v", offset, err))
		}
	}
	a := archiver.Archiver{
		Archive: archive.New(through, "s"), Identity: id, Bus: &b, Topic: b.Topic,
		FlushEvery: r.flushEvery, RollSize: r.rollSize, SealOnStop: seal, Log: slog.New(slog.DiscardHandler),
	}
	if err := a.Run(ctx); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

func (r *rig) wantHistory(route history.Route, after int64) {
	r.t.Helper()
	for _, tenant := range []string{"a", "b"} {
		var got, want []string
		for _, e := range r.log {
			for n := int64(0); n <= e.fragments && e.tenant == tenant && e.minute > after; n++ {
				want = append(want, fmt.Sprint(e.minute, ".", n))
			}
		}
		reader := history.Reader{Archive: r.archive, Identity: id, Tenant: tenant, Route: route,
			Connect: func(context.Context) (bus.Bus, bus.Topic, error) { return r.bus, r.bus.Topic, nil }}
		cut := schemas.CutAtPosition(markAt(r.log[len(r.log)-1].minute).Position)
		must(r.t, reader.Read(r.ctx, history.Start{Position: markAt(after).Position}, cut, func(b schemas.Block) error {
			return b.Each(func(t *schemas.Transaction) error {
				for _, c := range t.Changes {
					got = append(got, fmt.Sprint(t.Position.Offset, ".", c.Table))
				}
				return nil
			})
		}))
		if !slices.Equal(got, want) {
			r.t.Fatalf("by route %q tenant %s has %v, want %v", route, tenant, got, want)
		}
	}
}

// finish archives and rolls the rest, checks the store against the log, and
// returns the hour of each of a tenant's objects.
func (r *rig) finish() map[string][]string {
	r.t.Helper()
	must(r.t, r.run(r.store, true))
	_, err := r.archive.Roll(r.ctx, 0)
	must(r.t, err)
	r.wantHistory(history.FromStore, 0)
	head, err := r.archive.Head(r.ctx, 0)
	must(r.t, err)
	hours := map[string][]string{}
	for _, tenant := range []string{"a", "b"} {
		want := slices.DeleteFunc(slices.Clone(r.log), func(e event) bool { return !e.gap || e.tenant != tenant })
		if got := head.Gaps(tenant); !slices.EqualFunc(got, want, func(g archive.Gap, e event) bool { return g.Position.Offset == e.minute }) {
			r.t.Fatalf("tenant %s has gaps %v, want %v", tenant, got, want)
		}
		names, err := r.store.List(r.ctx, "tenants/s/"+tenant+"/incremental/")
		must(r.t, err)
		for _, name := range names {
			hours[tenant] = append(hours[tenant], name[:len("log_19700101_00")])
		}
	}
	return hours
}

func (r *rig) wantOneObjectAnHour(got map[string][]string) {
	r.t.Helper()
	want := map[string][]string{}
	for _, e := range r.log {
		if e.tenant != "" {
			want[e.tenant] = slices.Compact(append(want[e.tenant], "log_"+markAt(e.minute).Time.UTC().Format("20060102_15")))
		}
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Fatalf("got objects %v, want %v", got, want)
	}
}

func TestTheArchiveHoldsTheLogWhateverTheBusLoses(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var log []event
		var minute int64
		for range rapid.IntRange(4, 16).Draw(t, "events") {
			minute += rapid.SampledFrom([]int64{10, 1, 20, 70}).Draw(t, "minutes")
			log = append(log, event{
				tenant: rapid.SampledFrom([]string{"a", "b", ""}).Draw(t, "tenant"), minute: minute,
				gap: rapid.Bool().Draw(t, "gap"), fragments: rapid.Int64Range(0, 2).Draw(t, "fragments"),
			})
		}
		r := newRig(t, &coretest.Memory{}, append(log, event{minute: minute + 1}))
		r.flushEvery = rapid.SampledFrom([]time.Duration{1, time.Hour}).Draw(t, "flush")
		r.rollSize = rapid.SampledFrom([]int64{1 << 30, 900}).Draw(t, "roll size")
		lossy := rapid.Int64Range(0, 2).Draw(t, "lossy epochs")
		for epoch := range lossy {
			before := len(r.bus.Messages[0])
			r.publish(epoch + 1)
			lost := before + rapid.IntRange(0, 999).Draw(t, "lost")%(len(r.bus.Messages[0])-before)
			r.bus.Messages[0] = slices.Delete(r.bus.Messages[0], lost, lost+1)
			must(t, r.run(r.store, false))
		}
		r.publish(lossy + 1)
		after := rapid.Int64Range(0, minute).Draw(t, "baseline")
		r.wantHistory(history.Anywhere, after)
		r.wantHistory(history.FromBus, after)
		hours := r.finish()
		r.wantHistory(history.FromStore, after)
		if r.rollSize == 1<<30 {
			r.wantOneObjectAnHour(hours)
		}
	})
}

var twoHours = []event{{tenant: "a", minute: 10}, {tenant: "a", minute: 59, gap: true}, {tenant: "b", minute: 60}, {tenant: "a", minute: 61}, {minute: 62}}

func TestAHoleIsReportedAndDoesNotEndTheHour(t *testing.T) {
	r := newRig(t, coretest.Store(t), twoHours)
	r.publish(1)
	r.bus.Messages[0] = slices.Delete(r.bus.Messages[0], 2, 3)
	must(t, r.run(r.store, false))
	if over, err := r.archive.EpochOver(r.ctx, 1); err != nil || !over {
		t.Fatalf("the epoch is over: %t, %v", over, err)
	}
	for _, route := range []history.Route{history.Anywhere, history.FromStore, history.FromBus} {
		reader := history.Reader{Archive: r.archive, Identity: id, Tenant: "a", Route: route,
			Connect: func(context.Context) (bus.Bus, bus.Topic, error) { return r.bus, r.bus.Topic, nil }}
		if reader.Read(r.ctx, history.Start{Position: markAt(0).Position}, schemas.CutAtTime(1, markAt(61).Time), func(schemas.Block) error { return nil }) == nil {
			t.Errorf("route %q read across the hole", route)
		}
	}
	r.publish(2)
	r.wantOneObjectAnHour(r.finish())
}

func TestASizeRollMayFallInsideATransaction(t *testing.T) {
	r := newRig(t, coretest.Store(t), []event{{tenant: "a", minute: 1, fragments: 2}, {minute: 2}})
	r.rollSize = 1
	r.publish(1)
	if got := r.finish()["a"]; len(got) != 3 {
		t.Errorf("three fragments are in objects %v", got)
	}
}

func TestArchivingSurvivesAFailureAtEveryStep(t *testing.T) {
	errInjected := errors.New("injected")
	for _, after := range []bool{false, true} {
		for n := int64(1); ; n++ {
			r := newRig(t, &coretest.Memory{}, twoHours)
			r.publish(1)
			var steps atomic.Int64
			hook := func(string, string) error {
				if steps.Add(1) == n {
					return errInjected
				}
				return nil
			}
			faulty := storetest.Faulty{Store: r.store, Before: hook}
			if after {
				faulty.Before, faulty.After = nil, hook
			}
			if err := r.run(faulty, false); !errors.Is(err, errInjected) {
				must(t, err)
			}
			if r.wantOneObjectAnHour(r.finish()); steps.Load() < n {
				break
			}
		}
	}
}

// While one archiver sleeps before a write, another archives and rolls everything.
func TestAStaleArchiverChangesNothing(t *testing.T) {
	for n := 1; n <= 6; n++ {
		r := newRig(t, coretest.Store(t), twoHours)
		r.publish(1)
		writes := 0
		must(t, r.run(storetest.Faulty{Store: r.store, Before: func(op, key string) error {
			if op == "create" && strings.HasSuffix(key, ".part") {
				if writes++; writes == n {
					r.flushEvery = time.Hour // Its parts differ from the sleeper's.
					r.finish()
				}
			}
			return nil
		}}, false))
		if writes < n {
			t.Fatalf("there were only %d writes", writes)
		}
		r.wantOneObjectAnHour(r.finish())
	}
}
