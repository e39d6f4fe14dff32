package bustest

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

// Member is a group member whose work only holds its claims.
type Member struct {
	claims sync.Map // by partition
	cancel context.CancelFunc
	done   chan struct{}
	err    error
}

// Join starts a member that leaves when the test ends.
func Join(t testing.TB, b bus.Bus, topic bus.Topic, group string) *Member {
	ctx, cancel := context.WithCancel(Context(t))
	m := &Member{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(m.done)
		m.err = b.Share(ctx, topic, group, func(ctx context.Context, claim bus.Claim) error {
			if _, held := m.claims.LoadOrStore(claim.Partition(), claim); held {
				return errors.New("a partition was given twice")
			}
			defer m.claims.Delete(claim.Partition())
			<-ctx.Done()
			return errors.New("an error after losing the partition must not count")
		})
	}()
	t.Cleanup(func() { <-m.done })
	return m
}

// Claim returns the member's claim on a partition, or nil.
func (m *Member) Claim(partition int) bus.Claim {
	held, _ := m.claims.Load(partition)
	claim, _ := held.(bus.Claim)
	return claim
}

// WaitFor waits until the member holds exactly n partitions.
func (m *Member) WaitFor(t testing.TB, n int) {
	t.Helper()
	Eventually(t, "the member holds its share", func() bool {
		select {
		case <-m.done:
			t.Fatalf("the member ended: %v", m.err)
		default:
		}
		held := 0
		for range m.claims.Range {
			held++
		}
		return held == n
	})
}

// Wait returns what Share returned.
func (m *Member) Wait() error {
	<-m.done
	return m.err
}

func testShareEndsWithWork(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 3)
	failure := errors.New("the store is full")
	var started, finished atomic.Int32
	err := h.Bus.Share(Context(t), topic, topic.Name, func(ctx context.Context, claim bus.Claim) error {
		defer finished.Add(1)
		if err := claim.Commit(ctx, 0); err != nil {
			return err
		}
		if started.Add(1) == 3 {
			return failure
		}
		<-ctx.Done()
		time.Sleep(100 * time.Millisecond)
		return ctx.Err()
	})
	wantError(t, "Share", err, failure)
	if n := finished.Load(); n != 3 {
		t.Fatalf("Share returned when %d of 3 calls had", n)
	}
}

func testShareHandsOver(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 4)
	first := Join(t, h.Bus, topic, topic.Name)
	first.WaitFor(t, 4)
	second := Join(t, h.Bus, topic, topic.Name)
	if h.Target != "" {
		second.WaitFor(t, 2)
		first.WaitFor(t, 2)
	}
	for partition := range topic.Partitions {
		if (first.Claim(partition) == nil) == (second.Claim(partition) == nil) {
			t.Fatalf("partition %d does not have exactly one holder", partition)
		}
	}
	first.cancel()
	wantError(t, "Share", first.Wait(), context.Canceled)
	second.WaitFor(t, 4)
}

func testGroupsAreIndependent(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, 2)
	archiver, cdc := Join(t, h.Bus, topic, topic.Name), Join(t, h.Bus, topic, topic.Name+".cdc *")
	cdc.WaitFor(t, 2)
	archiver.WaitFor(t, 2)

	// A commit is a hint: it does not move readers.
	Send(t, Produce(t, h.Bus, topic), 0, "kept")
	Check(t, archiver.Claim(0).Commit(Context(t), End(t, h.Bus, topic, 0)))
	WantValues(t, Read(t, h.Bus, topic, 0, 0), "kept")
}

func testKilledMember(t *testing.T, h Harness) {
	topic := NewTopic(t, h.Bus, childPartitions)
	kill := StartChild(t, h.Target, topic.Name)
	survivor := Join(t, h.Bus, topic, topic.Name)
	survivor.WaitFor(t, childPartitions/2)
	kill()
	survivor.WaitFor(t, childPartitions)
}
