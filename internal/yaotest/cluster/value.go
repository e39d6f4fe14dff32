package cluster

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Null is the null of any type.
var Null yaobase.Value

// Of makes a value of a type that counts: an int32, a bool as 0 or 1, or microseconds.
func Of(t yaobase.Type, n int64) yaobase.Value { return yaobase.Value{Type: t, Int: n} }

// Int makes a BIGINT.
func Int(n int64) yaobase.Value { return Of(yaobase.Int, n) }

// Text makes a VARCHAR.
func Text(s string) yaobase.Value { return yaobase.Value{Type: yaobase.Varchar, Bytes: []byte(s)} }

// Timestamp makes a TIMESTAMP.
func Timestamp(t time.Time) yaobase.Value { return Of(yaobase.Timestamp, t.UnixMicro()) }

// Float makes a FLOAT.
func Float(f float32) yaobase.Value { return Of(yaobase.Float, int64(math.Float32bits(f))) }

// Double makes a DOUBLE.
func Double(f float64) yaobase.Value { return Of(yaobase.Double, int64(math.Float64bits(f))) }

// Decimal makes a DECIMAL with the scale that it is written in, such as "-12.50".
func Decimal(s string) yaobase.Value {
	whole, fraction, _ := strings.Cut(s, ".")
	n, ok := new(big.Int).SetString(whole+fraction, 10)
	if !ok {
		panic("not a decimal: " + s)
	}
	high := new(big.Int).Rsh(n, 64)
	low := n.Sub(n, new(big.Int).Lsh(high, 64))
	scale := uint8(len(fraction))
	return yaobase.Value{Type: yaobase.Decimal, Precision: 38, Scale: scale, VScale: scale, Int: int64(low.Uint64()), High: high.Int64()}
}

// Add makes an increment of a value.
func Add(v yaobase.Value) yaobase.Value {
	v.Add = true
	return v
}

// updated applies a cell. A null's bits are those of zero in every type.
func updated(old, v yaobase.Value) yaobase.Value {
	adds := v.Add
	switch v.Add = false; {
	case !adds || v.Type == yaobase.Decimal:
	case v.Type == yaobase.Float:
		v = Float(float32(floatOf(old)) + float32(floatOf(v)))
	case v.Type == yaobase.Double:
		v = Double(floatOf(old) + floatOf(v))
	case v.Type == yaobase.Int32:
		v.Int = int64(int32(old.Int) + int32(v.Int))
	default:
		v.Int += old.Int
	}
	return v
}

func floatOf(v yaobase.Value) float64 {
	if v.Type == yaobase.Float {
		return float64(math.Float32frombits(uint32(v.Int)))
	}
	return math.Float64frombits(uint64(v.Int))
}

func decimalOf(v yaobase.Value) *big.Rat {
	n := new(big.Int).Lsh(big.NewInt(v.High), 64)
	n.Add(n, new(big.Int).SetUint64(uint64(v.Int)))
	return new(big.Rat).SetFrac(n, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(v.VScale)), nil))
}

// compare orders the values of one key column. Null comes last.
func compare(x, y yaobase.Value) int {
	switch {
	case x.Type == yaobase.Null || y.Type == yaobase.Null:
		return cmp.Compare(y.Type, x.Type)
	case x.Type == yaobase.Varchar:
		return bytes.Compare(x.Bytes, y.Bytes)
	case x.Type == yaobase.Decimal:
		return decimalOf(x).Cmp(decimalOf(y))
	case x.Type == yaobase.Float || x.Type == yaobase.Double:
		return cmp.Compare(floatOf(x), floatOf(y))
	}
	return cmp.Compare(x.Int, y.Int)
}

const instantLayout = "2006-01-02T15:04:05.000000Z"

// text is a value as an export has it. A decimal must have no digits beyond its column's.
func text(c yaobase.Column, v yaobase.Value) *string {
	switch v.Type {
	case yaobase.Null:
		return nil
	case yaobase.Varchar:
		return new(string(v.Bytes))
	case yaobase.Bool:
		return new(strconv.FormatBool(v.Int != 0))
	case yaobase.Float:
		return new(strconv.FormatFloat(floatOf(v), 'g', -1, 32))
	case yaobase.Double:
		return new(strconv.FormatFloat(floatOf(v), 'g', -1, 64))
	case yaobase.Decimal:
		return new(decimalOf(v).FloatString(int(c.Scale)))
	case yaobase.Timestamp, yaobase.Date:
		return new(time.UnixMicro(v.Int).UTC().Format(instantLayout))
	case yaobase.Time:
		sign, d := "", time.Duration(v.Int)*time.Microsecond
		if d < 0 {
			sign, d = "-", -d
		}
		return new(fmt.Sprintf("%s%02d:%s", sign, d/time.Hour, time.Time{}.Add(d).Format("04:05.000000")))
	}
	return new(strconv.FormatInt(v.Int, 10))
}
