package schemas

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// Position is a commit's place in one shard's log, and the only thing that
// history is ordered or deduplicated by. "Up to p" includes p.
type Position struct {
	// Era counts the unbroken stretches of the log, from 1. It keeps positions
	// ordered when the log is lost or the server is replaced.
	Era int32 `avro:"era"`
	// Offset is the engine's own place: for PostgreSQL, an LSN.
	Offset int64 `avro:"offset"`
}

// Compare orders positions as cmp.Compare does.
func (p Position) Compare(q Position) int {
	return cmp.Or(cmp.Compare(p.Era, q.Era), cmp.Compare(p.Offset, q.Offset))
}

// After reports whether p is later than q.
func (p Position) After(q Position) bool { return p.Compare(q) > 0 }

// String gives the era, a colon and the offset's halves in hex: 1:0/16B3748.
func (p Position) String() string {
	return fmt.Sprintf("%d:%X/%X", p.Era, p.Offset>>32, p.Offset&math.MaxUint32)
}

var positionPattern = regexp.MustCompile(`^(?:([0-9]+):)?([0-9A-Fa-f]{1,8})/([0-9A-Fa-f]{1,8})$`)

var decimalPattern = regexp.MustCompile(`^(?:([0-9]{1,9}):)?([0-9]{1,18})$`)

// ParsePosition reads the form that String writes, or an offset in decimal. Without an
// era, as in a bare LSN, Era is 0.
func ParsePosition(text string) (Position, error) {
	if m := decimalPattern.FindStringSubmatch(strings.TrimSpace(text)); m != nil {
		// The pattern keeps both in range.
		era, _ := strconv.ParseInt("0"+m[1], 10, 32)
		offset, _ := strconv.ParseInt(m[2], 10, 64)
		return Position{Era: int32(era), Offset: offset}, nil
	}
	if m := positionPattern.FindStringSubmatch(strings.TrimSpace(text)); m != nil {
		era, eraErr := strconv.ParseInt("0"+m[1], 10, 32)
		offset, offsetErr := strconv.ParseInt(fmt.Sprintf("%s%08s", m[2], m[3]), 16, 64)
		if eraErr == nil && offsetErr == nil {
			return Position{Era: int32(era), Offset: offset}, nil
		}
	}
	return Position{}, fmt.Errorf("%q is not a position; write it as 0/16B3748 or in decimal, or with its era as 1:0/16B3748", text)
}

// MarshalJSON writes the form of String.
func (p Position) MarshalJSON() ([]byte, error) { return json.Marshal(p.String()) }

// UnmarshalJSON reads the form of String.
func (p *Position) UnmarshalJSON(data []byte) (err error) {
	var text string
	if err = json.Unmarshal(data, &text); err == nil {
		*p, err = ParsePosition(text)
	}
	return err
}

// Mark is a place in the log with the log's clock there. As a watermark it
// promises every transaction up to Position, and so every one before Time.
type Mark struct {
	Position Position `avro:"position" json:"position"`
	Time     Time     `avro:"time" json:"time"`
	// Resume is whatever else the engine needs to read on from here.
	Resume string `avro:"resume" json:"resume,omitempty"`
}

// Cursor is how far one tenant's history has been read, to the single change.
type Cursor struct {
	Position Position `json:"position"`
	// Partial means that only the first Changes changes at Position are read.
	Partial bool  `json:"partial,omitempty"`
	Changes int64 `json:"changes,omitempty"`
}

// Compare orders cursors as cmp.Compare does.
func (c Cursor) Compare(d Cursor) int {
	return cmp.Or(c.Position.Compare(d.Position), cmp.Compare(c.rank(), d.rank()))
}

func (c Cursor) rank() int64 {
	if c.Partial {
		return c.Changes
	}
	return math.MaxInt64
}

// Leads reports whether a fragment that starts at next may follow c, with no
// change of a transaction left out or repeated.
func (c Cursor) Leads(next Cursor) bool {
	if c.Partial {
		return next == c
	}
	return next.Changes == 0 && next.Position.After(c.Position)
}

// Cut selects a prefix of the log: the transactions within both bounds.
type Cut struct {
	Position Position `json:"position"`
	Time     Time     `json:"time"`
}

// CutAtTime keeps an era's transactions up to t.
func CutAtTime(era int32, t Time) Cut {
	return Cut{Position: Position{Era: era, Offset: math.MaxInt64}, Time: t}
}

// CutAtPosition keeps the transactions up to p.
func CutAtPosition(p Position) Cut { return Cut{Position: p, Time: endOfTime} }

// Keeps reports whether a commit is inside the cut.
func (c Cut) Keeps(p Position, t Time) bool { return !p.After(c.Position) && t <= c.Time }

// CoveredBy reports whether a watermark promises all that the cut keeps.
func (c Cut) CoveredBy(w Mark) bool {
	return w.Position.Era == c.Position.Era && (w.Position.Offset >= c.Position.Offset || w.Time > c.Time)
}

// BusPlace is how far a partition has been read: where to go on, and the last
// entry that was accepted.
type BusPlace struct {
	TopicID string `json:"topic_id"`
	Offset  int64  `json:"offset"`
	Epoch   int64  `json:"epoch"`
	Seq     int64  `json:"seq"`
}
