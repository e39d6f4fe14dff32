package schemas

import (
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

const passItBy = "restore to before this transaction, or from a later baseline"

// fits checks that a row change can be applied to a table. Whatever does not fit
// is refused, never skipped.
func (c *Change) fits(t *Table) error {
	if t.Blind {
		return c.fitsBlind(t)
	} else if len(c.Columns) > 0 {
		return errLaterKind
	}
	logged := 0
	for i := range t.Columns {
		if !t.Columns[i].Unlogged {
			logged++
		}
	}
	beforeFits := len(c.Before) == logged && c.Op != OpInsert || len(c.Before) == 0 && c.Op != OpDelete
	afterFits := len(c.After) == logged || c.Op == OpDelete
	if c.Layout != t.Layout || !beforeFits || !afterFits {
		return misfit(t)
	}
	for _, values := range [][]Value{c.Before, c.After} {
		for _, v := range values {
			if v.Kind == Increment {
				return errLaterKind
			}
		}
	}
	return nil
}

// fitsBlind wants the key's columns first, and then cells that the table can take.
func (c *Change) fitsBlind(t *Table) error {
	values := c.After
	if c.Op == OpDelete {
		values = c.Before
	}
	if len(values) != len(c.Columns) || len(values) < len(t.Key) || !slices.Equal(c.Columns[:len(t.Key)], t.Key) {
		return misfit(t)
	}
	for i, id := range c.Columns {
		at, kind := IndexOf(t.Columns, id), values[i].Kind
		if at < 0 || t.Columns[at].Unlogged || kind == Unchanged || kind == Increment && (i < len(t.Key) || t.Columns[at].Arithmetic == "") {
			return misfit(t)
		}
	}
	return nil
}

func misfit(t *Table) error {
	return fault.New(fault.NotRestorable, "table %q has other columns than its catalog says; %s", t.Name, passItBy)
}

var errLaterKind = fault.New(fault.NotRestorable, "it has a kind of change that this version does not apply; use the Tidemark that wrote it")

// Discontinuity is the error for a fragment that does not follow what was read.
func Discontinuity(read, next Cursor) error {
	return fault.New(fault.Damage, "the history is not whole: change %d at %s does not follow change %d at %s; run `tidemark check`",
		next.Changes, next.Position, read.Changes, read.Position)
}
