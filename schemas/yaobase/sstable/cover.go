package sstable

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Choice is one tablet of a table's cover.
type Choice struct {
	// Range starts with the very values that the one before ends with, so that their
	// text is equal too.
	Range Range
	// Replicas all have that range. Read the first, and fall back on the others.
	Replicas []Replica
}

// IncompleteError means that a table's tablets do not chain from MIN to MAX, as during
// a merge. It has no class, since only the caller knows whether waiting may help.
type IncompleteError struct {
	TableID, Version int64
	// Listed counts the replicas in the indexes, and is 0 for a table that the version
	// does not know. Excluded counts those that the caller ruled out.
	Listed, Excluded int
}

func (e *IncompleteError) Error() string {
	found := fmt.Sprintf("its %d tablet replicas leave a gap", e.Listed)
	if e.Listed == 0 {
		found = "it has no tablets"
	} else if e.Excluded > 0 {
		found += fmt.Sprintf(" without the %d that are damaged or missing", e.Excluded)
	}
	return fmt.Sprintf("version %d is incomplete for table %d: %s; wait for the merge to end, and check that the data directory of every DataServer is configured",
		e.Version, e.TableID, found)
}

// Cover chooses tablets that chain from MIN to MAX, spread over the DataServers, or
// returns an *IncompleteError. It leaves out the replicas whose Path is in exclude,
// which may be nil. The same listing and arguments give the same choice.
func (l *Listing) Cover(tableID int64, exclude map[string]bool) ([]Choice, error) {
	all := l.tables[tableID]
	incomplete := &IncompleteError{TableID: tableID, Version: l.Version, Listed: len(all)}
	var usable []Replica
	var refusal error
	for _, r := range all {
		switch err := r.usable(); {
		case err != nil:
			refusal = fault.New(fault.Damage, "%s: a tablet of table %d: %w; have the table merged with merge_write_sstable_version = 2", r.index, tableID, err)
		case r.Path != "" && exclude[r.Path]:
			incomplete.Excluded++
		case r.Path != "" || !contradicted(r, all):
			usable = append(usable, r)
		}
	}
	if cover := l.walk(tableID, leadingToMax(byRange(usable))); cover != nil {
		return cover, nil
	}
	return nil, cmp.Or(refusal, error(incomplete))
}

// contradicted reports whether rows exist in a range for which empty has no file. A
// table that was loaded past its first, empty tablet must not be taken for empty.
func contradicted(empty Replica, all []Replica) bool {
	return empty.RowCount > 0 || slices.ContainsFunc(all, func(r Replica) bool {
		return r.RowCount > 0 && empty.Range.contains(r.Range)
	})
}

// byRange gathers replicas of equal ranges, in the order of the ranges.
func byRange(replicas []Replica) (choices []Choice) {
	slices.SortStableFunc(replicas, func(a, b Replica) int { return a.Range.Compare(b.Range) })
	for _, r := range replicas {
		if len(choices) == 0 || !choices[len(choices)-1].Range.Equal(r.Range) {
			choices = append(choices, Choice{Range: r.Range})
		}
		last := &choices[len(choices)-1]
		last.Replicas = append(last.Replicas, r)
	}
	return choices
}

// leadingToMax drops the dead ends, so that any walk over the rest is complete.
func leadingToMax(sorted []Choice) []Choice {
	kept := len(sorted)
	for _, c := range slices.Backward(sorted) {
		if c.Range.End == nil || len(startingAt(sorted[kept:], c.Range.End)) > 0 {
			kept--
			sorted[kept] = c
		}
	}
	return sorted[kept:]
}

func startingAt(sorted []Choice, key []yaobase.Value) []Choice {
	compare := func(c Choice, key []yaobase.Value) int { return yaobase.CompareKeys(c.Range.low(), key) }
	start, _ := slices.BinarySearchFunc(sorted, key, compare)
	end := start
	for end < len(sorted) && compare(sorted[end], key) == 0 {
		end++
	}
	return sorted[start:end]
}

// walk takes at each bound the range with the most fallbacks, and of its replicas the
// one whose server has been given the fewest bytes. It returns nil at a gap.
func (l *Listing) walk(tableID int64, candidates []Choice) (cover []Choice) {
	load := make([]int64, l.servers)
	// Ties go to another server for each table, or small tables would all share one.
	turn := func(r Replica) uint64 { return (uint64(r.Server) + uint64(tableID)) % uint64(l.servers) }
	lighter := func(a, b Replica) int {
		return cmp.Or(cmp.Compare(load[a.Server], load[b.Server]), cmp.Compare(turn(a), turn(b)))
	}
	for at := (Range{}); len(cover) == 0 || at.Start != nil; {
		options := startingAt(candidates, at.low())
		if len(options) == 0 {
			return nil
		}
		for _, o := range options {
			slices.SortStableFunc(o.Replicas, lighter)
		}
		c := slices.MinFunc(options, func(a, b Choice) int {
			return cmp.Or(len(b.Replicas)-len(a.Replicas), lighter(a.Replicas[0], b.Replicas[0]))
		})
		load[c.Replicas[0].Server] += c.Replicas[0].Size
		c.Range.Start, at.Start = at.Start, c.Range.End
		cover = append(cover, c)
	}
	return cover
}
