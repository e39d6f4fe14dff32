package sstable

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// A range's flags.
const (
	startIncluded = 1 << iota
	endIncluded
	startIsMin
	endIsMax
)

var (
	minKey = []yaobase.Value{{Type: yaobase.Ext, Int: yaobase.MinKey}}
	maxKey = []yaobase.Value{{Type: yaobase.Ext, Int: yaobase.MaxKey}}
)

// Range is the keys above Start, up to and including End. A nil bound is MIN or MAX,
// so the zero Range is a whole table. Bounds are users' data: keep them out of messages.
type Range struct {
	Start, End []yaobase.Value
}

func (r Range) low() []yaobase.Value {
	if r.Start == nil {
		return minKey
	}
	return r.Start
}

func (r Range) high() []yaobase.Value {
	if r.End == nil {
		return maxKey
	}
	return r.End
}

// Equal reports whether both hold the same keys, however their bounds are encoded.
func (r Range) Equal(o Range) bool { return r.Compare(o) == 0 }

// Compare orders ranges by their starts, then by their ends.
func (r Range) Compare(o Range) int {
	if c := yaobase.CompareKeys(r.low(), o.low()); c != 0 {
		return c
	}
	return yaobase.CompareKeys(r.high(), o.high())
}

// Precedes reports whether next starts where r ends.
func (r Range) Precedes(next Range) bool { return yaobase.CompareKeys(r.high(), next.low()) == 0 }

func (r Range) contains(o Range) bool {
	return yaobase.CompareKeys(r.low(), o.low()) <= 0 && yaobase.CompareKeys(o.high(), r.high()) <= 0
}

// Text gives each bound as its encoded values in hex, and MIN or MAX as "".
func (r Range) Text() (start, end string) {
	return hex.EncodeToString(appendKey(nil, r.Start)), hex.EncodeToString(appendKey(nil, r.End))
}

// ParseRange reverses Text.
func ParseRange(start, end string) (Range, error) {
	from, err1 := hex.DecodeString(start)
	to, err2 := hex.DecodeString(end)
	if err1 != nil || err2 != nil {
		return Range{}, fault.New(fault.Damage, "a tablet's bound is not in hex; use another backup")
	}
	r, err := decodeBounds(from, to)
	if err == nil {
		err = r.check(r.flags())
	}
	if err != nil {
		return Range{}, fault.New(fault.Damage, "a tablet's range: %w; use another backup", err)
	}
	return r, nil
}

// flags are those that the engine would give r.
func (r Range) flags() byte {
	if r.End == nil {
		return 0
	}
	return endIncluded
}

// check refuses a range that its flags make other than a tablet's.
func (r Range) check(flags byte) error {
	switch {
	case flags >= endIsMax<<1, r.Start != nil && flags&startIncluded != 0, r.End != nil && flags&endIncluded == 0:
		return fmt.Errorf("range flags %#x are not a tablet's", flags)
	case yaobase.CompareKeys(r.low(), r.high()) >= 0:
		return errors.New("the start is not below the end")
	}
	return nil
}

// unbound gives MIN and MAX their one form.
func (r Range) unbound(flags byte) Range {
	if flags&startIsMin != 0 || len(r.Start) > 0 && r.Start[0].Is(yaobase.MinKey) {
		r.Start = nil
	}
	if flags&endIsMax != 0 || len(r.End) > 0 && r.End[0].Is(yaobase.MaxKey) {
		r.End = nil
	}
	return r
}

func appendKey(dst []byte, key []yaobase.Value) []byte {
	for i := range key {
		dst = yaobase.AppendValue(dst, &key[i])
	}
	return dst
}

// decodeKey appends all of b's values to key.
func decodeKey(key []yaobase.Value, b []byte) ([]yaobase.Value, error) {
	for len(b) > 0 {
		if len(key) == maxKeyLength {
			return nil, errors.New("a key has too many values")
		}
		key = append(key, yaobase.Value{})
		n, err := yaobase.ReadValue(b, &key[len(key)-1])
		if err != nil {
			return nil, err
		}
		b = b[n:]
	}
	return key, nil
}

func decodeBounds(start, end []byte) (r Range, err error) {
	if r.Start, err = decodeKey(nil, start); err == nil {
		r.End, err = decodeKey(nil, end)
	}
	return r.unbound(0), err
}

func (f *File) decodeRange(b []byte) (err error) {
	table, n := binary.Uvarint(b)
	if n <= 0 || n == len(b) {
		return errors.New("it is cut short")
	} else if int64(table) != f.TableID {
		return fmt.Errorf("it is of table %d, and the trailer of table %d", table, f.TableID)
	}
	f.rangeFlags, b = b[n], b[n+1:]
	if f.Range.Start, b, err = cutCountedKey(b); err != nil {
		return err
	}
	if f.Range.End, b, err = cutCountedKey(b); err != nil {
		return err
	}
	if len(b) > 0 {
		return errors.New("bytes follow the end key")
	}
	f.Range = f.Range.unbound(f.rangeFlags)
	return f.Range.check(f.rangeFlags)
}

func cutCountedKey(b []byte) (key []yaobase.Value, rest []byte, err error) {
	count, n := binary.Uvarint(b)
	if n <= 0 || count < 1 || count > maxKeyLength {
		return nil, nil, errors.New("a bound has no values, or too many")
	}
	key, b = make([]yaobase.Value, count), b[n:]
	for i := range key {
		if n, err = yaobase.ReadValue(b, &key[i]); err != nil {
			return nil, nil, err
		}
		b = b[n:]
	}
	return key, b, nil
}

func encodeRange(table int64, r Range) []byte {
	b := append(binary.AppendUvarint(nil, uint64(table)), r.flags())
	b = appendKey(append(b, byte(len(r.low()))), r.low())
	return appendKey(append(b, byte(len(r.high()))), r.high())
}
