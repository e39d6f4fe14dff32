package schemas

// Transaction is one tenant's share of a committed transaction. A large one
// travels as several fragments with the same position.
type Transaction struct {
	Position Position `avro:"position"`
	// Time is the running maximum of commit times, so it never goes back.
	Time Time `avro:"time"`
	// First counts the changes in earlier fragments.
	First   int64    `avro:"first"`
	Last    bool     `avro:"last"`
	Branch  *Branch  `avro:"branch"`
	Changes []Change `avro:"changes"`
}

// Branch identifies one shard's part of a distributed transaction.
type Branch struct {
	GlobalID []byte   `avro:"global_id"`
	Prepared Position `avro:"prepared"`
	TSO      int64    `avro:"tso"`
}

// Start is the cursor just before the fragment.
func (t *Transaction) Start() Cursor {
	return Cursor{Position: t.Position, Partial: true, Changes: t.First}
}

// End is the cursor just after the fragment.
func (t *Transaction) End() Cursor {
	if t.Last {
		return Cursor{Position: t.Position}
	}
	return Cursor{Position: t.Position, Partial: true, Changes: t.First + int64(len(t.Changes))}
}

// Trim drops the changes that read has passed, and reports whether any of the
// fragment is left. A tap that starts again may cut its fragments elsewhere, so
// repeats are found by change and not by fragment.
func (t *Transaction) Trim(read Cursor) bool {
	if t.End().Compare(read) <= 0 {
		return false
	}
	if t.Position == read.Position && t.First < read.Changes {
		n := min(read.Changes-t.First, int64(len(t.Changes)))
		t.Changes, t.First = t.Changes[n:], t.First+n
	}
	return true
}

// Op is what a change does.
type Op uint8

// The operations, in the order of the Avro enum.
const (
	OpInsert Op = iota
	OpUpdate
	OpDelete
	OpTruncate
	OpCatalog // Detail describes a change of the catalog
	OpGap     // the history cannot be followed past here; Detail says why
)

func (o Op) String() string {
	return [...]string{"insert", "update", "delete", "truncate", "catalog", "gap"}[o]
}

// Change is one step of a transaction.
type Change struct {
	Op    Op    `avro:"op"`
	Table int64 `avro:"table"`
	// Layout fingerprints the logged columns as the tap saw them. A reader whose
	// catalog has another fingerprint must refuse the change.
	Layout int32 `avro:"layout"`
	// Columns holds the ids of the values' columns. Empty means every logged
	// column of the table, in the order of the catalog at this position.
	Columns []int32 `avro:"columns"`
	// Before is the old row, as far as the log has it. It is empty for an insert,
	// and may be for an update that keeps its key.
	Before []Value `avro:"before"`
	After  []Value `avro:"after"`
	Detail []byte  `avro:"detail"`
}

// ValueKind tells a value from its absence.
type ValueKind uint8

// The kinds of value, in the order of the Avro enum.
const (
	Bytes     ValueKind = iota // Data is the engine's text form
	Null                       // SQL NULL
	Unchanged                  // not in the log: the row keeps what it has
	Increment                  // Data is added to what the row has
)

// Value is one column of one row.
type Value struct {
	Kind ValueKind `avro:"kind"`
	Data []byte    `avro:"data"`
}
