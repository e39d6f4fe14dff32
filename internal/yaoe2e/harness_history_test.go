package yaoe2e

import (
	"fmt"
	"slices"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/internal/yaotest/logwriter"
	"github.com/tidemark-backup/tidemark/internal/yaotest/tablewriter"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// layout is how tenants share a cluster.
type layout string

const (
	byDatabase       layout = "database"
	byLeadingColumn  layout = "leading column"
	byTrailingColumn layout = "trailing column"

	sharedDatabase, tenantColumn = "shared", "org"
)

// history makes random changes to a cluster, all of which a tap can follow.
type history struct {
	dice
	c       *cluster.Cluster
	layout  layout
	tenants []string
	// anchors has a table of each database that stays, with a row of each tenant.
	anchors        map[string]int64
	tables, extras []int64
	prepared       []cluster.Prepared
	unmerged       int
	halfMerged     bool
	names          int
	// frozenIn is the log file of the last major freeze. A server recycles only older ones.
	frozenIn int64
}

// options makes files, records and tablets small, so that a short history has many.
func (d dice) options() cluster.Options {
	return cluster.Options{
		Start: time.Now().Add(-30 * 24 * time.Hour), Slack: true,
		Log:      logwriter.Options{FirstFile: oldLog.FirstFile, FirstSeq: oldLog.FirstSeq, FileSize: 32 << 10, SwitchAfter: 16 << 10, FragmentSize: 900, PartSize: 2000},
		Replicas: 1 + d.IntN(2), Spread: 1 + d.IntN(2), Disks: 1 + d.IntN(2), TabletRows: 2 + d.IntN(8), Uneven: d.oneIn(2),
		Compressor: pick(d, "none", tablewriter.Snappy), BlockSize: 200,
	}
}

// newHistory gives two tenants some rows, in a merged version.
func newHistory(s *site, d dice, l layout) *history {
	h := &history{dice: d, c: s.cluster, layout: l, anchors: map[string]int64{}}
	if l != byDatabase {
		s.source["tenants"] = keys{"by": "column", "column": tenantColumn, "in": sharedDatabase}
	}
	h.addTenant(acme)
	h.addTenant(globex)
	for range 10 {
		h.transaction().Commit()
	}
	nextVersion(h.c)
	return h
}

func (h *history) name(prefix string) string {
	h.names++
	return fmt.Sprint(prefix, h.names)
}

func (h *history) database(tenant string) string {
	if h.layout == byDatabase {
		return tenant
	}
	return sharedDatabase
}

func (h *history) addTenant(tenant string) {
	h.tenants = append(h.tenants, tenant)
	database := h.database(tenant)
	if h.anchors[database] == 0 {
		h.anchors[database] = h.c.CreateTable(database, "anchor", 1, cluster.Column(tenantColumn, yaobase.Varchar))
		h.create(database, h.name("t"), sqlTypes)
	}
	h.c.Begin().Insert(h.anchors[database], cluster.Key{cluster.Text(tenant)}, nil).Commit()
}

func (h *history) create(database, name string, types []yaobase.Type) {
	var columns []yaobase.Column
	for range 1 + h.IntN(2) {
		columns = append(columns, h.column(h.name("k"), pick(h.dice, sqlTypes...)))
	}
	switch org := cluster.Column(tenantColumn, yaobase.Varchar); h.layout {
	case byLeadingColumn:
		columns = slices.Insert(columns, 0, org)
	case byTrailingColumn:
		columns = append(columns, org)
	}
	keyLength := len(columns)
	for _, t := range types {
		columns = append(columns, h.column(h.name("c"), t))
	}
	h.tables = append(h.tables, h.c.CreateTable(database, name, keyLength, columns...))
}

func (h *history) someTypes() (types []yaobase.Type) {
	for range h.IntN(5) {
		types = append(types, pick(h.dice, sqlTypes...))
	}
	return types
}

func (h *history) transaction() *cluster.Tx {
	tx := h.c.Begin()
	for range pick(h.dice, 1, 2, 4, 20) {
		t := h.c.Table(pick(h.dice, h.tables...))
		key, cells := cluster.Key{}, cluster.Cells{}
		for i, c := range t.Columns {
			switch {
			case c.Name == tenantColumn:
				key = append(key, cluster.Text(pick(h.dice, h.tenants...)+pick(h.dice, "", "", " ")))
			case i < len(t.Key):
				key = append(key, h.key(c))
			case h.oneIn(2):
				cells[c.Name] = h.cell(c)
			}
		}
		switch n := h.IntN(200); {
		case n == 0:
			tx.Truncate(t.ID)
		case n < 35:
			tx.Delete(t.ID, key)
		case n < 45:
			tx.Insert(t.ID, key, nil)
		case n < 90:
			tx.Insert(t.ID, key, cells)
		default:
			tx.Set(t.ID, key, cells)
		}
	}
	return tx
}

func (h *history) step() {
	switch n := h.IntN(100); {
	case n < 55:
		h.transaction().Commit()
	case n < 67:
		h.changeSchema()
	case n < 72:
		h.prepared = append(h.prepared, h.transaction().Prepare())
	case n < 76:
		h.settle()
	case n < 78:
		h.transaction().Abandon()
	case n < 82:
		h.transaction().Doom()
	case n < 85:
		h.transaction().Tear(h.IntN(600))
	case n < 90:
		h.c.Advance(pick(h.dice, -time.Minute, -time.Millisecond, time.Second, 40*time.Minute))
	case n < 92:
		h.c.Switch()
	case n < 94:
		h.settle()
		h.c.MinorFreeze()
	default:
		h.advanceVersion()
	}
}

// settle ends the prepared transactions, the last one first.
func (h *history) settle() {
	for _, p := range slices.Backward(h.prepared) {
		if h.oneIn(3) {
			p.Rollback()
		} else {
			p.Commit()
		}
	}
	h.prepared = nil
}

// advanceVersion takes the next step from a freeze to the end of its merge.
func (h *history) advanceVersion() {
	switch {
	case h.unmerged == 0:
		h.settle()
		h.c.Switch()
		h.frozenIn, _ = h.c.Log.Position()
		h.c.Freeze()
		h.unmerged++
	case !h.halfMerged && h.oneIn(2):
		h.c.BeginMerge()
		h.halfMerged = true
	default:
		h.c.Merge()
		h.unmerged, h.halfMerged = 0, false
	}
}

// finishVersion leaves all of the history in a merged version.
func (h *history) finishVersion() {
	for h.settle(); h.unmerged > 0; {
		h.advanceVersion()
	}
	nextVersion(h.c)
}

func (h *history) changeSchema() {
	h.c.Announce = pick(h.dice, cluster.ByDelta, cluster.ByDelta, cluster.BySnapshot)
	at := h.IntN(len(h.tables))
	t := h.c.Table(h.tables[at])
	others := t.Columns[len(t.Key):]
	switch n := h.IntN(10); {
	case n < 2:
		h.create(h.database(pick(h.dice, h.tenants...)), h.name("t"), h.someTypes())
	case n < 4 || len(others) == 0:
		h.c.AddColumn(t.ID, h.column(h.name("c"), pick(h.dice, sqlTypes...)))
	case n < 6:
		c := pick(h.dice, others...)
		if h.c.DropColumn(t.ID, c.Name); h.oneIn(2) {
			h.c.AddColumn(t.ID, c)
		}
	case n < 7:
		h.c.Rename(t.ID, h.name("t"))
	case n < 8:
		h.tables = slices.Delete(h.tables, at, at+1)
		if h.c.Drop(t.ID); h.oneIn(2) || len(h.tables) == 0 {
			h.create(t.Database, t.Name, h.someTypes())
		}
	case len(h.extras) > 1:
		if id := h.extras[0]; h.c.Schema().Tables[id] != nil {
			h.c.Drop(id)
		}
		h.extras = h.extras[1:]
	case n < 9:
		h.extras = append(h.extras, h.c.CreateIndex(t.ID, h.name("i"), pick(h.dice, others...).Name))
	default:
		h.extras = append(h.extras, h.c.CreateView(t.Database, h.name("v"), "select org from anchor", cluster.Column(tenantColumn, yaobase.Varchar)))
	}
}
