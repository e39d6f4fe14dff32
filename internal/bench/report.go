package main

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

type verdict string

const (
	met    verdict = "met"
	missed verdict = "**MISSED**"
	failed verdict = "**FAILED**"
)

// row is a line of the table. One without a target only informs.
type row struct {
	work, ours, peer, ratio, target string
	verdict                         verdict
}

// samples are one measurement, once for each run.
type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// seconds shows the spread too, which says how far to trust the median.
func (s samples) seconds() string {
	if len(s) == 1 {
		return fmt.Sprintf("%.2f s", s[0])
	}
	return fmt.Sprintf("%.2f s (%.2f to %.2f)", s.median(), slices.Min(s), slices.Max(s))
}

func mebibytes(bytes float64) string { return fmt.Sprintf("%.1f MiB", bytes/(1<<20)) }

// race compares times. The ratio is the peer's over ours; a target of 0 is none.
func race(work string, ours samples, peerName string, peer samples, target float64) row {
	ratio := peer.median() / ours.median()
	// Rounded down, so that a near miss does not read as the target.
	r := row{work: work, ours: ours.seconds(), peer: peerName + ": " + peer.seconds(), ratio: fmt.Sprintf("%.2fx", math.Floor(ratio*100)/100)}
	if target > 0 {
		r.target, r.verdict = fmt.Sprintf("%gx", target), judge(ratio >= target)
	}
	return r
}

// under holds a size to a limit.
func under(work string, bytes, limit int64) row {
	return row{work: work, ours: mebibytes(float64(bytes)), target: fmt.Sprintf("under %d MiB", limit>>20), verdict: judge(bytes < limit)}
}

func judge(ok bool) verdict {
	if ok {
		return met
	}
	return missed
}

type report struct {
	rows   []row
	about  []string
	judged bool
}

func (r report) markdown() string {
	var b strings.Builder
	b.WriteString("| Work | Tidemark | Peer | Ratio | Target | Result |\n|---|---|---|---|---|---|\n")
	for _, line := range r.rows {
		if !r.judged && line.target != "" {
			line.verdict = "not judged"
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s | %s |\n", line.work, line.ours, line.peer, line.ratio, line.target, line.verdict)
	}
	b.WriteString("\n")
	for _, fact := range r.about {
		fmt.Fprintf(&b, "- %s\n", fact)
	}
	return b.String()
}

func (r report) misses() (err error) {
	for _, line := range r.rows {
		if r.judged && line.verdict == missed {
			err = errors.Join(err, fmt.Errorf("missed the target (%s): %s", line.target, line.work))
		}
	}
	return err
}
