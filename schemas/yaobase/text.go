package yaobase

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"
)

// ErrMisfit means that a column cannot hold a value.
var ErrMisfit = errors.New("a value does not fit its column's type")

// AppendText appends the text that Tidemark stores for v in this column. v is not
// null, and is taken as a plain value even if it is an increment. Equal values have
// equal text: a key's varchar loses its trailing spaces, as it does in an SSTable.
//
//	int, int32                  -12
//	float, double               the shortest text that reads back the same: 1.5e+30, NaN, +Inf
//	decimal                     with the column's scale: 12.50
//	bool                        true, false
//	timestamp, datetime, date   2026-01-31T12:00:00.000000Z
//	time, interval              -25:00:00.000000
//	varchar                     its bytes
func (c *Column) AppendText(dst []byte, v *Value, inKey bool) ([]byte, error) {
	whole := v.Type == Int || v.Type == Int32
	switch {
	case whole && c.Type == Int, whole && c.Type == Int32 && v.Int == int64(int32(v.Int)):
		return strconv.AppendInt(dst, v.Int, 10), nil
	case whole && c.Type == Decimal:
		return appendDecimal(dst, &Value{Type: Decimal, Int: v.Int, High: v.Int >> 63}, c.Scale), nil
	case v.Type != c.Type:
		return dst, ErrMisfit
	}
	switch c.Type {
	case Varchar:
		if inKey {
			return append(dst, bytes.TrimRight(v.Bytes, " ")...), nil
		}
		return append(dst, v.Bytes...), nil
	case Float:
		return strconv.AppendFloat(dst, v.Float64(), 'g', -1, 32), nil
	case Double:
		return strconv.AppendFloat(dst, v.Float64(), 'g', -1, 64), nil
	case Decimal:
		return appendDecimal(dst, v, c.Scale), nil
	case Bool:
		return strconv.AppendBool(dst, v.Int != 0), nil
	case Time, Interval:
		return appendSpan(dst, v.Int), nil
	case DateTime:
		if v.Int > math.MaxInt64/1_000_000 || v.Int < math.MinInt64/1_000_000 {
			return dst, ErrMisfit
		}
		return appendInstant(dst, v.Int*1_000_000)
	case Timestamp, Date:
		return appendInstant(dst, v.Int)
	}
	return dst, ErrMisfit
}

func appendInstant(dst []byte, micros int64) ([]byte, error) {
	t := time.UnixMicro(micros).UTC()
	if year := t.Year(); year < 0 || year > 9999 {
		return dst, ErrMisfit
	}
	// The standard layout has a fast path, and one with a fixed fraction has none.
	dst = t.AppendFormat(dst, time.RFC3339)
	start := len(dst) - 1
	dst = strconv.AppendInt(dst[:start], 1_000_000+int64(t.Nanosecond()/1000), 10)
	dst[start] = '.'
	return append(dst, 'Z'), nil
}

func appendSpan(dst []byte, micros int64) []byte {
	n := uint64(micros)
	if micros < 0 {
		dst, n = append(dst, '-'), -n
	}
	return fmt.Appendf(dst, "%02d:%02d:%02d.%06d", n/3_600_000_000, n/60_000_000%60, n/1_000_000%60, n%1_000_000)
}

// appendDecimal drops the digits beyond scale, which the engine does not show either.
func appendDecimal(dst []byte, v *Value, scale uint8) []byte {
	var buffer [96]byte
	var digits []byte
	if v.High == v.Int>>63 {
		digits = strconv.AppendInt(buffer[:0], v.Int, 10)
	} else {
		digits = v.Unscaled().Append(buffer[:0], 10)
	}
	digits, negative := bytes.CutPrefix(digits, []byte("-"))
	for range int(scale) - int(v.VScale) {
		digits = append(digits, '0')
	}
	digits = bytes.TrimLeft(digits[:max(0, len(digits)-max(0, int(v.VScale)-int(scale)))], "0")
	if negative && len(digits) > 0 {
		dst = append(dst, '-')
	}
	point := len(digits) - int(scale)
	if point > 0 {
		dst, digits = append(dst, digits[:point]...), digits[point:]
	} else {
		dst = append(dst, '0')
	}
	if scale == 0 {
		return dst
	}
	dst = append(dst, '.')
	for range -point {
		dst = append(dst, '0')
	}
	return append(dst, digits...)
}

// Adds reports whether an increment adds to a column of this type. On any other but
// an interval it overwrites.
func (c *Column) Adds() bool { return c.arithmetic() != "" }

// AppendIncrement appends the text of an increment to a column that Adds: a number,
// which for the types of time counts microseconds.
func (c *Column) AppendIncrement(dst []byte, v *Value) ([]byte, error) {
	switch {
	case c.Type == DateTime && v.Type == DateTime && v.Int == v.Int*1_000_000/1_000_000:
		return strconv.AppendInt(dst, v.Int*1_000_000, 10), nil
	case c.Type == v.Type && (c.Type == Timestamp || c.Type == Date || c.Type == Time):
		return strconv.AppendInt(dst, v.Int, 10), nil
	}
	return c.AppendText(dst, v, false)
}
