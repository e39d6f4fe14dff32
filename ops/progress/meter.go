package progress

import (
	"fmt"
	"math"
	"time"

	"github.com/dustin/go-humanize"
)

const (
	rateWindow = 15 * time.Second
	maxETA     = 1000 * time.Hour // beyond it the work has stalled
)

type sample struct {
	at    time.Time
	count int64
}

// meter turns a stage's counts into its recent rate.
type meter struct {
	total   int64
	samples []sample // oldest first, spanning rateWindow
}

func newMeter(total int64, started time.Time) *meter {
	return &meter{total: total, samples: []sample{{at: started}}}
}

func (m *meter) read(count int64, now time.Time) reading {
	count = max(count, 0)
	m.samples = append(m.samples, sample{now, count})
	for now.Sub(m.samples[1].at) >= rateWindow {
		m.samples = m.samples[1:]
	}
	oldest := m.samples[0]
	return reading{count: count, total: m.total, rate: perSecond(count-oldest.count, now.Sub(oldest.at))}
}

// reading is a stage's state at one instant.
type reading struct {
	count, total int64
	rate         int64 // bytes per second
}

// percent stays below 100: the total is an estimate, and only Done ends a stage.
func (r reading) percent() int {
	return int(min(99, 100*float64(r.count)/float64(r.total)))
}

// pace gives the rate and, until the total is reached, the time left.
func (r reading) pace() string {
	if r.count >= r.total {
		return size(r.rate) + "/s"
	}
	eta := "unknown"
	if seconds := math.Ceil(float64(r.total-r.count) / float64(r.rate)); seconds < maxETA.Seconds() {
		eta = (time.Duration(seconds) * time.Second).String()
	}
	return size(r.rate) + "/s, ETA " + eta
}

func (r reading) String() string {
	if r.total <= 0 {
		return size(r.count) + ", " + r.pace()
	}
	return fmt.Sprintf("%d%%, %s of about %s, %s", r.percent(), size(r.count), size(r.total), r.pace())
}

func summary(count int64, took time.Duration) string {
	if count <= 0 {
		return fmt.Sprintf("done in %v", rounded(took))
	}
	return fmt.Sprintf("done, %s in %v, %s/s", size(count), rounded(took), size(perSecond(count, took)))
}

func perSecond(count int64, span time.Duration) int64 {
	return int64(float64(max(count, 0)) / max(span, time.Millisecond).Seconds())
}

func size(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// rounded drops the digits that nobody reads.
func rounded(d time.Duration) time.Duration {
	switch abs := d.Abs(); {
	case abs >= time.Minute:
		return d.Round(time.Second)
	case abs >= time.Second:
		return d.Round(100 * time.Millisecond)
	case abs >= time.Millisecond:
		return d.Round(time.Millisecond)
	}
	return d.Round(time.Microsecond)
}
