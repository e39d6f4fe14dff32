package progress

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	frameEvery = 200 * time.Millisecond
	lineEvery  = 5 * time.Second
)

// Stage is one piece of work. It is safe for concurrent use.
type Stage struct {
	reporter *Reporter
	label    string
	started  time.Time
	count    atomic.Int64
	ending   sync.Once
	stop     chan struct{}
	stopped  chan struct{}
}

// Start begins a stage, which must end with Done or Abort. total is an estimate
// in bytes, or 0 if there is none. Stages may overlap.
func (r *Reporter) Start(label string, total int64) *Stage {
	if r == nil {
		return nil
	}
	s := &Stage{reporter: r, label: label, started: time.Now(), stop: make(chan struct{}), stopped: make(chan struct{})}
	go s.watch(newMeter(total, s.started))
	return s
}

// Add counts n more bytes, or takes some back if n is negative. It never blocks.
func (s *Stage) Add(n int64) {
	if s != nil {
		s.count.Add(n)
	}
}

// Done ends the stage with a line that sums it up, unless it has already ended.
func (s *Stage) Done() { s.end(true) }

// Abort ends the stage without a word, unless it has already ended.
func (s *Stage) Abort() { s.end(false) }

func (s *Stage) end(done bool) {
	if s == nil {
		return
	}
	s.ending.Do(func() {
		close(s.stop)
		<-s.stopped
		if done {
			s.reporter.log.Info(s.label + ": " + summary(s.count.Load(), time.Since(s.started)))
		}
	})
}

// watch shows the stage until it ends, so that Add has nothing to do but count.
func (s *Stage) watch(m *meter) {
	defer close(s.stopped)
	every, show := lineEvery, func(r reading) { s.reporter.log.Info(s.label + ": " + r.String()) }
	if s.reporter.bars {
		b := &bar{label: escape(s.label)}
		defer s.reporter.screen.remove(b)
		every, show = frameEvery, func(r reading) { s.reporter.screen.update(b, r) }
	}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			show(m.read(s.count.Load(), time.Now()))
		case <-s.stop:
			return
		}
	}
}
