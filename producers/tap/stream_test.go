package tap

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tidemark-backup/tidemark/internal/coretest"
	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/topology/bus"
	"github.com/tidemark-backup/tidemark/topology/stream"
)

func TestMain(m *testing.M) { coretest.Main(m, "150") }

var (
	must    = coretest.Must
	tenants = []string{"acme", "zenith", "ünï/cödé", "d"}
	filler  = bytes.Repeat([]byte("0123456789abcdefg"), 10_000)
)

// logged is one change of the model's log. Its id travels as the table.
type logged struct {
	id     int64
	tenant string
	value  []byte
	at     schemas.Mark
	// last ends the tenant's share of a transaction.
	last bool
}

type commit struct {
	offset  int64
	clock   schemas.Time
	changes []logged
}

type eraLog struct {
	start   schemas.Mark
	commits []commit
}

// drawEra makes a log whose clock runs both ways and crosses hours.
func drawEra(t *rapid.T, era int32) eraLog {
	const minute = schemas.Time(time.Minute / time.Microsecond)
	log := eraLog{start: schemas.Mark{Position: schemas.Position{Era: era, Offset: 5}, Time: 6000 * minute}}
	at, clock, id := log.start, log.start.Time, int64(0)
	for range rapid.IntRange(1, 12).Draw(t, "commits") {
		clock += minute * schemas.Time(rapid.IntRange(-10, 40).Draw(t, "minutes"))
		at.Position.Offset, at.Time = at.Position.Offset+10, max(at.Time, clock)
		c := commit{offset: at.Position.Offset, clock: clock}
		for range rapid.SampledFrom([]int{0, 1, 3, 12}).Draw(t, "changes") {
			id++
			size := rapid.SampledFrom([]int64{0, 9, 700, 60_000, 140_000}).Draw(t, "size")
			tenant := tenants[max(0, rapid.IntRange(-2, 3).Draw(t, "tenant"))]
			c.changes = append(c.changes, logged{id: id, tenant: tenant, value: filler[id : id+size], at: at})
		}
		for i, change := range c.changes {
			c.changes[i].last = !slices.ContainsFunc(c.changes[i+1:], func(l logged) bool { return l.tenant == change.tenant })
		}
		log.commits = append(log.commits, c)
	}
	return log
}

// publish runs one epoch. Its watermarks fall anywhere, and so its fragments do.
func (l eraLog) publish(t *rapid.T, dice *rand.Rand, id stream.Identity, maxMessage int, epoch int64, resume schemas.Mark) [][][]byte {
	ctx, out := context.Background(), coretest.NewBus(id.Partitions, maxMessage)
	publisher := stream.NewPublisher(out, out.Topic, id, epoch)
	opening := schemas.EntryResume
	if !resume.Position.After(l.start.Position) {
		opening, resume = schemas.EntryStart, l.start
	}
	must(t, publisher.Broadcast(ctx, opening, resume))
	b := newBatcher(publisher, resume, 0, 1)
	var reused []byte
	for i, c := range l.commits {
		if c.offset <= resume.Position.Offset {
			continue
		}
		must(t, b.Begin(ctx, c.offset, c.clock))
		for _, change := range c.changes {
			reused = append(reused[:0], change.value...)
			must(t, b.Change(ctx, change.tenant, &schemas.Change{Table: change.id, After: []schemas.Value{{Data: reused}}}))
			clear(reused)
		}
		var safe *schemas.Mark
		if dice.IntN(3) == 0 || i == len(l.commits)-1 {
			safe = &schemas.Mark{Position: schemas.Position{Offset: c.offset + 3}}
		}
		must(t, b.Commit(ctx, safe))
	}
	return out.Messages
}

type share struct {
	tenant string
	era    int32
}

// follower reads one partition, and checks all it is given against the model.
type follower struct {
	t        *rapid.T
	id       stream.Identity
	topic    bus.Topic
	messages [][]byte
	reader   *stream.Reader
	next     int64
	// due is what is still to be delivered, and open the transactions left unfinished.
	due  map[share][]logged
	open map[share]logged
}

func (f *follower) restart() {
	text, err := json.Marshal(f.reader.State())
	must(f.t, err)
	var state stream.State
	must(f.t, json.Unmarshal(text, &state))
	f.reader = stream.NewReader(f.id, f.topic, state)
	f.next = f.reader.State().Bus.Offset
}

func (f *follower) readAll(dice *rand.Rand) {
	for restarts := 0; f.next < int64(len(f.messages)); {
		tenant, txns, err := f.reader.Read(bus.Message{Offset: f.next, Value: f.messages[f.next]})
		if _, hole := errors.AsType[*stream.HoleError](err); !hole {
			must(f.t, err)
		}
		for _, txn := range txns {
			f.take(tenant, txn)
			if txn.Time.Hour() != txns[0].Time.Hour() {
				f.t.Fatalf("an entry spans two hours")
			}
		}
		f.checkWatermarks()
		if f.next++; restarts < 6 && dice.IntN(8) == 0 {
			restarts++
			f.restart()
		}
	}
}

func (f *follower) take(tenant string, txn schemas.Transaction) {
	s := share{tenant, txn.Position.Era}
	previous, open := f.open[s]
	for _, c := range txn.Changes {
		if len(f.due[s]) == 0 || open && previous.last {
			f.t.Fatalf("%v: change %d is one too many", s, c.Table)
		}
		want := f.due[s][0]
		if c.Table != want.id || !bytes.Equal(c.After[0].Data, want.value) || txn.Position != want.at.Position || txn.Time != want.at.Time {
			f.t.Fatalf("%v: got change %d at %s, %s; want %d at %v", s, c.Table, txn.Position, txn.Time, want.id, want.at)
		}
		f.due[s], f.open[s], previous, open = f.due[s][1:], want, want, true
	}
	if txn.Last {
		if !open || !previous.last {
			f.t.Fatalf("%v: the transaction at %s ends early, or twice", s, txn.Position)
		}
		delete(f.open, s)
	}
}

func (f *follower) checkWatermarks() {
	for s, due := range f.due {
		if open, ok := f.open[s]; ok {
			due = []logged{open}
		}
		w, ok := f.reader.State().WatermarkOf(s.era)
		if ok && len(due) > 0 && (due[0].at.Position.Offset <= w.Position.Offset || due[0].at.Time < w.Time) {
			f.t.Fatalf("%v: watermark %v covers change %d, which was not delivered whole", s, w, due[0].id)
		}
	}
}

// mangle does what a bus, a killed tap and other writers can do to an epoch. It
// holds some back, to arrive among the next epoch's messages.
func mangle(dice *rand.Rand, sent, stale, foreign [][]byte) (arrived, late [][]byte) {
	end := dice.IntN(len(sent) + 1)
	rarity := 4 + dice.IntN(4*len(sent))
	for i, m := range sent[:end] {
		switch dice.IntN(rarity) {
		case 0:
			continue
		case 1:
			arrived = append(arrived, sent[dice.IntN(i+1):i+1]...)
		case 2:
			m = m[:dice.IntN(len(m))]
		case 3:
			arrived = append(arrived, foreign[min(i, len(foreign)-1)], []byte("not an entry"))
		}
		if n := min(dice.IntN(3), len(stale)); n > 0 {
			arrived, stale = append(arrived, stale[:n]...), stale[n:]
		}
		arrived = append(arrived, m)
	}
	return arrived, sent[end:]
}

func TestEveryChangeArrivesOnceInOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		dice := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "faults"), 0))
		id := stream.Identity{ID: 7, Partitions: rapid.IntRange(1, 3).Draw(t, "partitions")}
		maxMessage := rapid.SampledFrom([]int{30_000, 200_000, 1 << 20}).Draw(t, "limit")
		followers, late := make([]*follower, id.Partitions), make([][][]byte, id.Partitions)
		for i := range followers {
			followers[i] = &follower{t: t, id: id, reader: stream.NewReader(id, bus.Topic{}, stream.State{}), due: map[share][]logged{}, open: map[share]logged{}}
		}
		checkpoint := func() schemas.Mark {
			return slices.MinFunc(followers, func(x, y *follower) int {
				return x.reader.State().Watermark.Position.Compare(y.reader.State().Watermark.Position)
			}).reader.State().Watermark
		}

		var log eraLog
		var epoch int64
		for era := range rapid.Int32Range(1, 2).Draw(t, "eras") {
			log = drawEra(t, era+1)
			for _, c := range log.commits {
				for _, change := range c.changes {
					due, s := followers[id.Partition(change.tenant)].due, share{change.tenant, era + 1}
					due[s] = append(due[s], change)
				}
			}
			foreign := drawEra(t, era+1).publish(t, dice, stream.Identity{ID: 8, Partitions: 1}, maxMessage, epoch+2, schemas.Mark{})[0]
			for range rapid.IntRange(0, 4).Draw(t, "bad epochs") {
				epoch++
				for i, sent := range log.publish(t, dice, id, maxMessage, epoch, checkpoint()) {
					f := followers[i]
					if dice.IntN(6) == 0 {
						f.messages, f.topic.ID = nil, f.topic.ID+"recreated"
						f.restart()
					}
					sent, late[i] = mangle(dice, sent, late[i], foreign)
					f.messages = append(f.messages, sent...)
					f.readAll(dice)
				}
			}
		}

		for i, sent := range log.publish(t, dice, id, maxMessage, epoch+1, checkpoint()) {
			followers[i].messages = slices.Concat(followers[i].messages, sent, late[i])
			followers[i].readAll(dice)
		}
		// With the watermarks checked all along, this shows that nothing is left due.
		want := schemas.Position{Era: log.start.Position.Era, Offset: log.commits[len(log.commits)-1].offset + 3}
		if got := checkpoint().Position; got != want {
			t.Fatalf("after a sound epoch the checkpoint is %s, want %s", got, want)
		}
	})
}

func TestBatcherHoldsABoundedAmountOverManyTenants(t *testing.T) {
	out := coretest.NewBus(1, 1<<20)
	b := newBatcher(stream.NewPublisher(out, out.Topic, stream.Identity{Partitions: 1}, 1), schemas.Mark{}, 0, 1)
	must(t, b.Begin(t.Context(), 1, 1))
	const changes, size = 1000, 10_000
	for i := range changes {
		must(t, b.Change(t.Context(), string(rune('A'+i)), &schemas.Change{After: []schemas.Value{{Data: filler[:size]}}}))
	}
	if held := (changes - len(out.Messages[0])) * size; held > 3<<20 {
		t.Errorf("%d bytes of an open transaction are held", held)
	}
}
