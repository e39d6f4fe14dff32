package nats

import "sync"

const (
	// recentBytes is well above the 8 MiB of one of the server's blocks.
	recentBytes = 24 << 20
	// recentCost stands for a pack's bookkeeping.
	recentCost = 256
)

// recent caches the packs last published to the embedded bus, so that readers
// who keep up never read the block that the server is writing. The server holds
// such a block in memory for ten seconds, which in a burst is the whole burst.
//
// It is only a cache: a stored pack may be missing from it.
type recent struct {
	mu      sync.Mutex
	packs   map[packID]recentPack
	order   []packID
	bytes   int
	spans   map[string]span // by topic id
	changed chan struct{}   // closed by the next add; nil while nobody waits
}

type packID struct {
	topicID  string
	sequence uint64
}

type recentPack struct {
	partition int
	data      []byte
}

// span is a topic's highest sequences to have left and entered the cache.
type span struct{ evicted, added uint64 }

// add remembers a stored pack, whose data must not change afterwards.
func (r *recent) add(id packID, partition int, data []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.packs == nil {
		r.packs, r.spans = map[packID]recentPack{}, map[string]span{}
	}
	r.packs[id] = recentPack{partition: partition, data: data}
	r.order = append(r.order, id)
	r.bytes += cap(data) + recentCost
	s := r.spans[id.topicID]
	r.spans[id.topicID] = span{evicted: s.evicted, added: max(s.added, id.sequence)}
	for r.bytes > recentBytes && len(r.order) > 0 {
		old := r.order[0]
		r.order = r.order[1:]
		r.bytes -= cap(r.packs[old].data) + recentCost
		delete(r.packs, old)
		s := r.spans[old.topicID]
		r.spans[old.topicID] = span{evicted: max(s.evicted, old.sequence), added: s.added}
	}
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

// miss says what is known when the cache lacks a pack.
type miss struct {
	span
	changed <-chan struct{}
}

// next moves at past other partitions' packs, and returns the data of the pack
// it then names. Where the cache lacks that pack, the data is nil.
func (r *recent) next(at *packID, partition int) ([]byte, miss) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for p, ok := r.packs[*at]; ok; p, ok = r.packs[*at] {
		if p.partition == partition {
			return p.data, miss{}
		}
		at.sequence++
	}
	if r.changed == nil {
		r.changed = make(chan struct{})
	}
	return nil, miss{span: r.spans[at.topicID], changed: r.changed}
}

// forget empties the cache, for when the server may have lost what it held.
func (r *recent) forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.packs, r.order, r.spans, r.bytes = nil, nil, nil, 0
}
