package cluster

import (
	"errors"
	"maps"
	"slices"
	"sort"

	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// replica has one copy of each table's tablets, in key order.
type replica map[int64][]*tablet

type tablet struct {
	start, end Key
	rows       []*row
	server     *tablewriter.DataServer
	entry      *tablewriter.Tablet
	// unchanged is the same tablet in the version before.
	unchanged *tablewriter.Tablet
}

// merge is one that is under way.
type merge struct {
	version int64
	schema  *yaobase.Schema
}

// Merge merges the oldest frozen version, or finishes the merge that has begun. It takes
// the schema of the present, so what was dropped since the freeze is left out.
func (c *Cluster) Merge() {
	if c.merging == nil {
		c.planMerge()
	}
	c.writeTablets(0)
	for _, s := range c.Servers {
		c.do(func() error { return s.FinishMerge(c.merging.version) })
	}
	c.merging = nil
}

// BeginMerge stops a merge short of each table's last tablet.
func (c *Cluster) BeginMerge() {
	c.planMerge()
	c.writeTablets(1)
	for _, s := range c.Servers {
		c.do(func() error { return s.Publish(c.merging.version) })
	}
}

// Retire removes a merged version, as the merge to the next but one does.
func (c *Cluster) Retire(version int64) {
	for _, s := range c.Servers {
		c.do(func() error {
			if err := s.Publish(version); err != nil {
				return err
			}
			return s.Retire(version)
		})
	}
}

// Files lists the SSTables of a table in one replica of the newest version, in key order.
func (c *Cluster) Files(table int64, replica int) (paths []string) {
	for _, t := range c.replicas[replica][table] {
		if t.entry != nil && len(t.entry.SSTables) > 0 {
			paths = append(paths, t.server.Path(t.entry.SSTables[0]))
		}
	}
	return paths
}

func (c *Cluster) planMerge() {
	if c.Commit(); c.err == nil && (len(c.frozen) == 0 || c.merging != nil) {
		c.err = errors.New("a merge needs a frozen version, and the last merge to have finished")
	}
	if c.err != nil {
		return
	}
	f := c.frozen[0]
	c.frozen, c.merging = c.frozen[1:], &merge{f.version, c.model.schema}
	if f.version > 2 {
		c.Retire(f.version - 2)
	}
	old := slices.Clone(c.replicas)
	for n := range c.replicas {
		c.replicas[n] = replica{}
	}
	for id := range c.model.schema.Tables {
		if c.Table(id).Kind == yaobase.KindView {
			continue
		}
		rows := f.model.sorted(id)
		for n := range c.replicas {
			c.replicas[n][id] = c.split(n, id, old[n][id], rows)
		}
	}
}

// split deals rows out to a replica's ranges, and cuts those that have grown too large.
func (c *Cluster) split(replica int, table int64, old []*tablet, rows []*row) (tablets []*tablet) {
	limit, servers := c.options.TabletRows, c.Servers[replica*c.options.Spread:][:c.options.Spread]
	if c.options.Uneven {
		limit += replica
	}
	if old == nil {
		old = []*tablet{{}}
	}
	add := func(start, end Key, rows []*row) {
		tablets = append(tablets, &tablet{start: start, end: end, rows: rows, server: servers[(int(table)+len(tablets))%len(servers)]})
	}
	for _, was := range old {
		n := sort.Search(len(rows), func(i int) bool { return was.end != nil && rows[i].key.compare(was.end) > 0 })
		its, start := rows[:n], was.start
		if rows = rows[n:]; was.entry != nil && slices.Equal(its, was.rows) {
			tablets = append(tablets, &tablet{start: was.start, end: was.end, rows: its, server: was.server, unchanged: was.entry})
			continue
		}
		for ; len(its) > limit; start, its = its[limit-1].key, its[limit:] {
			add(start, its[limit-1].key, its[:limit])
		}
		add(start, was.end, its)
	}
	return tablets
}

// writeTablets writes what is missing, bar some at the end of each table.
func (c *Cluster) writeTablets(bar int) {
	for _, r := range c.replicas {
		for _, id := range slices.Sorted(maps.Keys(r)) {
			for _, t := range r[id][:len(r[id])-bar] {
				if t.entry == nil {
					c.do(func() error { return c.writeTablet(c.merging.schema.Tables[id], t) })
				}
			}
		}
	}
}

func (c *Cluster) writeTablet(table *yaobase.Table, t *tablet) (err error) {
	switch {
	case t.unchanged != nil:
		t.entry, err = t.server.Carry(t.unchanged, c.merging.version)
		return err
	case len(t.rows) == 0 && t.start == nil && t.end == nil:
		t.entry = t.server.AddEmpty(c.merging.version, table.ID, nil, nil)
		return nil
	}
	spec := tablewriter.SpecOf(table, c.merging.version)
	spec.Start, spec.End, spec.BlockSize, spec.BloomRows = t.start, t.end, c.options.BlockSize, max(len(t.rows), 1)
	t.entry, err = t.server.Add(spec, func(yield func(tablewriter.Row) bool) {
		var values tablewriter.Row
		for _, r := range t.rows {
			values = append(values[:0], r.key...)
			for _, column := range spec.Columns {
				values = append(values, r.value(table, column.ID))
			}
			if !yield(values) {
				return
			}
		}
	})
	return err
}
