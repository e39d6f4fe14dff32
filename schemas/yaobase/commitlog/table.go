package commitlog

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func (d *decoder) columnID() int32 {
	id := d.v64()
	if id != int64(int32(id)) {
		d.failf("column id %d is out of range", id)
	}
	return int32(id)
}

func (d *decoder) columnType() yaobase.Type {
	id := d.v32()
	if uint32(id) > math.MaxUint8 || !yaobase.Type(id).Known() {
		d.failf("unknown column type %d", id)
	}
	return yaobase.Type(id)
}

func (d *decoder) tableKind() yaobase.Kind {
	kind := yaobase.Kind(d.v32())
	if kind < yaobase.KindTable || kind > yaobase.KindView {
		d.failf("unknown kind of table %d", kind)
	}
	return kind
}

func (d *decoder) setDecimal(c *yaobase.Column, precision, scale int64) {
	if uint64(precision) > 38 || uint64(scale) > 37 {
		d.failf("column %d is a decimal(%d,%d)", c.ID, precision, scale)
	}
	c.Precision, c.Scale = uint8(precision), uint8(scale)
}

// settle brings a table into the one form that snapshots and deltas both lead to.
func settle(t *yaobase.Table) error {
	if t.Database != "" && t.ID >= yaobase.FirstUserTable {
		t.Name = t.Database + "." + t.Name
	}
	t.Database = ""
	if database, name, ok := strings.Cut(t.Name, "."); ok {
		t.Database, t.Name = database, name
	}
	// A snapshot does not have the kind of a table with a key.
	if len(t.Key) > 0 && t.Kind != yaobase.KindView {
		t.Kind = yaobase.KindTable
	}
	// A column is listed once for each column group that it is in.
	slices.SortStableFunc(t.Columns, func(x, y yaobase.Column) int { return cmp.Compare(x.ID, y.ID) })
	t.Columns = slices.CompactFunc(t.Columns, func(x, y yaobase.Column) bool { return x.ID == y.ID })
	if len(t.Key) > maxKey {
		return fmt.Errorf("table %d has %d key columns", t.ID, len(t.Key))
	}
	for _, id := range t.Key {
		if t.HoldsRows() && t.Column(id) == nil {
			return fmt.Errorf("table %d lacks its key column %d", t.ID, id)
		}
	}
	return nil
}
