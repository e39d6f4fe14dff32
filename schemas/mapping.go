package schemas

// Mapping ties a tenant's ids to a standby's. It is saved when the standby is
// created.
type Mapping struct {
	Standby string `json:"standby"`
	// Tables is keyed by the tenant's table id.
	Tables map[int64]TableMapping `json:"tables"`
}

// TableMapping gives a table's ids in the standby.
type TableMapping struct {
	ID int64 `json:"id"`
	// Columns is keyed by the tenant's column id.
	Columns map[int32]int32 `json:"columns"`
}

// Edit is a row change rewritten for a standby. Keys and rows are lines of
// package row; a row has the standby's stored columns in order of their ids.
// Tables without a key see only inserts, deletes and truncations, with the whole
// row as the key.
type Edit struct {
	Op Op
	// Partial means that Row has unchanged values.
	Partial bool
	Table   int64
	OldKey  string
	NewKey  string
	Row     string
}

// Batch is a block of history rewritten for a standby.
type Batch struct {
	Edits []Edit
	// Start and End are around the batch's fragments. Both are zero without any.
	Start, End Cursor
	// Last is the last transaction that ends in the batch, if Transactions is not
	// 0, and Whole counts the edits up to its end.
	Last         Mark
	Whole        int
	Transactions int64
	// Bus is the place on the bus just after Last, if that is known.
	Bus      *BusPlace
	Counters Counters
	// Size is the memory that the edits hold on to.
	Size int
}

// Counters holds the extremes of the values seen in columns that a counter
// numbers, by the counter's id. Rows come and go, but a number that was once
// handed out must not be handed out again.
type Counters map[string]Extremes

// Extremes are the least and the greatest of some numbers.
type Extremes struct {
	Min int64 `json:"min"`
	Max int64 `json:"max"`
}

// Widen makes the counter's extremes cover e.
func (c Counters) Widen(id string, e Extremes) {
	if old, ok := c[id]; ok {
		e = Extremes{Min: min(old.Min, e.Min), Max: max(old.Max, e.Max)}
	}
	c[id] = e
}
