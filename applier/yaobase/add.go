package yaobase

import (
	"errors"
	"math"
	"strconv"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/row"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
	"github.com/tidemark-backup/tidemark/schemas/yaobase/sqlserver"
)

// add returns the field that an increment makes of another, as YaoBase would. It is not
// left to SQL, where null is no zero, integers do not wrap and floats add as doubles.
func add(c *yaobase.Column, field, increment string) (string, error) {
	sum := yaobase.Value{Type: c.Type}
	var fieldErr, incrementErr error
	switch c.Type {
	case yaobase.Float, yaobase.Double:
		bits := 64
		if c.Type == yaobase.Float {
			bits = 32
		}
		var x, y float64
		if y, incrementErr = strconv.ParseFloat(increment, bits); field != row.Null {
			x, fieldErr = strconv.ParseFloat(field, bits)
		}
		if sum.Int = int64(math.Float64bits(x + y)); bits == 32 {
			sum.Int = int64(math.Float32bits(float32(x) + float32(y)))
		}
	case yaobase.Int, yaobase.Int32, yaobase.Timestamp, yaobase.Date, yaobase.Time:
		var x, y int64
		if y, incrementErr = strconv.ParseInt(increment, 10, 64); field != row.Null {
			x, fieldErr = whole(c, field)
		}
		if sum.Int = x + y; c.Type == yaobase.Int32 {
			sum.Int = int64(int32(sum.Int))
		}
	default:
		return "", sqlserver.ErrMalformed
	}
	if fieldErr != nil || incrementErr != nil {
		return "", sqlserver.ErrMalformed
	}
	text, err := c.AppendText(nil, &sum, false)
	if err != nil {
		return "", errors.New("an instant outside the years 1 to 9999")
	}
	return string(text), nil
}

// whole returns an integer, or the microseconds of an instant or a time.
func whole(c *yaobase.Column, field string) (int64, error) {
	switch c.Type {
	case yaobase.Timestamp, yaobase.Date:
		t, err := time.Parse(time.RFC3339, field)
		return t.UnixMicro(), err
	case yaobase.Time:
		return sqlserver.ParseSpan(field)
	}
	return strconv.ParseInt(field, 10, 64)
}
