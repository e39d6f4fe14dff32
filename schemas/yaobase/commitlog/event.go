package commitlog

import (
	"bytes"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Kind is what an Event is.
type Kind uint8

// The kinds, with the fields that each one sets.
const (
	Other        Kind = iota // a file switch or a control record, which changes nothing
	Partial                  // part of a series that is not complete yet; Freeze, if it is of one
	PassedOver               // part of a series that began before reading did
	Heartbeat                // Time
	Transaction              // Time, cells
	Prepare                  // Time, Txn, Coordinates, CoordinatorGroup, cells
	Commit                   // Time, Txn; the cells of the Prepare take effect here
	Rollback                 // Txn
	Snapshot                 // Schema
	SchemaChange             // Delta
	Frozen                   // Time, Freeze, Schema
)

// Event is what a record, or a series that ends with it, amounts to.
type Event struct {
	Kind Kind
	// Place, Seq and Term are those of the last record.
	Place
	Seq, Term int64
	// First is the seq of the first record of a complete series, and otherwise Seq.
	First int64
	// Time is the leader's clock, in microseconds since 1970. It can repeat and go back.
	Time int64

	Txn TxnID
	// Coordinates means that this log's group is the coordinator's.
	Coordinates      bool
	CoordinatorGroup int64

	// These may be kept after the event is gone.
	Freeze Freeze
	Schema *yaobase.Schema
	Delta  *Delta

	envelope envelope
}

// Clone returns an event that outlives the record, as a Prepare must. It checks the
// cells, and copies them without the slack.
func (e *Event) Clone() (*Event, error) {
	clone := *e
	clone.envelope.stream = nil
	if e.Kind == Transaction || e.Kind == Prepare {
		var c Cells
		if err := c.Check(e); err != nil {
			return nil, err
		}
		clone.envelope.stream = bytes.Clone(e.envelope.stream[:len(e.envelope.stream)-c.slack()])
	}
	return &clone, nil
}
