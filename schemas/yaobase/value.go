// Package yaobase is what YaoBase's commit log and SSTables have in common: values,
// the checksum and the schema, and how each appears in Tidemark's own vocabulary.
package yaobase

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/big"
)

// Engine is the engine's name.
const Engine = "yaobase"

// Type is a value's type, by the number that schemas use.
type Type uint8

// The types.
const (
	Null       Type = 0
	Int        Type = 1
	Float      Type = 2
	Double     Type = 3
	DateTime   Type = 4 // seconds since 1970
	Timestamp  Type = 5 // microseconds since 1970
	Varchar    Type = 6
	CreateTime Type = 8
	ModifyTime Type = 9
	Ext        Type = 10 // a marker
	Bool       Type = 11
	Decimal    Type = 12
	Date       Type = 13 // the instant of midnight in the server's zone
	Time       Type = 14 // microseconds since midnight
	Interval   Type = 15
	Int32      Type = 16
)

var typeNames = [...]string{"null", "int", "float", "double", "datetime", "timestamp", "varchar", "", "createtime", "modifytime", "ext", "bool", "decimal", "date", "time", "interval", "int32"}

// Known reports whether YaoBase has such a type.
func (t Type) Known() bool { return int(t) < len(typeNames) && typeNames[t] != "" }

func (t Type) String() string {
	if !t.Known() {
		return fmt.Sprintf("type %d", uint8(t))
	}
	return typeNames[t]
}

// The Ext values that lie below and above every key.
const (
	MinKey = -3
	MaxKey = -2
)

// Value is one encoded object.
type Value struct {
	Type Type
	// Add means that it is an increment.
	Add bool
	// A decimal is its 128-bit integer divided by 10^VScale.
	Precision, Scale, VScale uint8
	// Int holds every number: the IEEE bits of a float or double, 0 or 1 for a bool,
	// and the low half of a decimal, whose high half is High.
	Int, High int64
	// Bytes holds a varchar.
	Bytes []byte
}

// Is reports whether v is the marker n.
func (v *Value) Is(n int64) bool { return v.Type == Ext && v.Int == n }

// Float64 returns a float or a double.
func (v *Value) Float64() float64 {
	if v.Type == Float {
		return float64(math.Float32frombits(uint32(v.Int)))
	}
	return math.Float64frombits(uint64(v.Int))
}

// Unscaled returns a decimal's integer.
func (v *Value) Unscaled() *big.Int {
	n := big.NewInt(v.High)
	return n.Lsh(n, 64).Add(n, new(big.Int).SetUint64(uint64(v.Int)))
}

// CompareKeys orders row keys and range bounds as the engine does. A key that is the
// start of another comes first.
func CompareKeys(x, y []Value) int {
	for i := range min(len(x), len(y)) {
		if c := compare(&x[i], &y[i]); c != 0 || x[i].Type == Ext {
			return c
		}
	}
	return cmp.Compare(len(x), len(y))
}

func compare(x, y *Value) int {
	if c := cmp.Compare(x.rank(), y.rank()); c != 0 || x.rank() != 0 {
		return c
	}
	switch {
	case x.Type == Varchar && y.Type == Varchar:
		// Only strings that differ in nothing but trailing spaces are equal.
		return bytes.Compare(bytes.TrimRight(x.Bytes, " "), bytes.TrimRight(y.Bytes, " "))
	case x.Type == Decimal && y.Type == Decimal && x.VScale == y.VScale:
		return cmp.Or(cmp.Compare(x.High, y.High), cmp.Compare(uint64(x.Int), uint64(y.Int)))
	case x.Type == Decimal && y.Type == Decimal:
		a, b := x.Unscaled(), y.Unscaled()
		return a.Mul(a, power(y.VScale)).Cmp(b.Mul(b, power(x.VScale)))
	case x.Type == y.Type && (x.Type == Float || x.Type == Double):
		return cmp.Compare(x.Float64(), y.Float64())
	}
	return cmp.Compare(x.Int, y.Int)
}

// rank puts the lowest key before ordinary values, then null, then the highest key.
func (v *Value) rank() int {
	switch {
	case v.Is(MinKey):
		return -1
	case v.Type == Null:
		return 1
	case v.Is(MaxKey):
		return 2
	}
	return 0
}

func power(n uint8) *big.Int {
	return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(n)), nil)
}
