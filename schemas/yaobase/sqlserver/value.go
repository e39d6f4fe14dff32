package sqlserver

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// ErrMalformed means that a text is no value of its column's type. Any other error of
// Values describes a value that SQL cannot carry, without quoting it.
var ErrMalformed = errors.New("a value that is not of its type")

// Values turns the text of yaobase.Column.AppendText into literals, and back.
type Values struct {
	Dialect Dialect
	// Zone is the one in which the server takes and gives instants.
	Zone *time.Location
}

// AppendLiteral appends the literal that puts exactly this value in the column.
func (v Values) AppendLiteral(dst []byte, c *yaobase.Column, text string) ([]byte, error) {
	switch c.Type {
	case yaobase.Varchar:
		return appendString(dst, text), nil
	case yaobase.Int, yaobase.Int32:
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			break
		} else if n == math.MinInt64 {
			// YaoBase reads the digits before the sign, and stops at the highest number.
			return append(dst, "(-9223372036854775807 - 1)"...), nil
		}
		return strconv.AppendInt(dst, n, 10), nil
	case yaobase.Float, yaobase.Double:
		return v.appendFloat(dst, c, text)
	case yaobase.Decimal:
		return appendDecimal(dst, c, text)
	case yaobase.Bool:
		if text == "true" || text == "false" {
			return append(dst, text...), nil
		}
	case yaobase.Timestamp, yaobase.Date:
		return v.appendInstant(dst, c, text)
	case yaobase.Time:
		return v.appendTime(dst, text)
	}
	return dst, ErrMalformed
}

func floatBits(c *yaobase.Column) int {
	if c.Type == yaobase.Float {
		return 32
	}
	return 64
}

// appendFloat writes a float as the double that equals it, since both servers read and
// compare it as one.
func (v Values) appendFloat(dst []byte, c *yaobase.Column, text string) ([]byte, error) {
	f, err := strconv.ParseFloat(text, floatBits(c))
	switch {
	case err != nil:
		return dst, ErrMalformed
	case math.IsNaN(f) || math.IsInf(f, 0):
		return dst, errors.New("NaN or an infinity")
	case f == 0 && math.Signbit(f) && v.Dialect == MySQL:
		return dst, errors.New("a negative zero")
	}
	return strconv.AppendFloat(dst, f, 'e', -1, 64), nil
}

// splitDecimal takes a plain number apart. The whole part has no leading zeros.
func splitDecimal(text string) (negative bool, whole, fraction string, ok bool) {
	text, negative = strings.CutPrefix(text, "-")
	whole, fraction, _ = strings.Cut(text, ".")
	const digits = "0123456789"
	ok = len(whole)+len(fraction) > 0 && strings.Trim(whole, digits) == "" && strings.Trim(fraction, digits) == ""
	return negative, strings.TrimLeft(whole, "0"), fraction, ok
}

func appendDecimal(dst []byte, c *yaobase.Column, text string) ([]byte, error) {
	_, whole, fraction, ok := splitDecimal(text)
	if !ok || len(fraction) > int(c.Scale) {
		return dst, ErrMalformed
	} else if len(whole) > int(c.Precision)-int(c.Scale) {
		return dst, errors.New("a decimal with more digits than its column")
	}
	if dst = append(dst, text...); len(whole) > 18 && !strings.Contains(text, ".") {
		dst = append(dst, '.') // YaoBase would take it for an integer, and cut it down.
	}
	return dst, nil
}

func (v Values) appendInstant(dst []byte, c *yaobase.Column, text string) ([]byte, error) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return dst, ErrMalformed
	}
	switch t = t.In(v.Zone); {
	case t.Year() < 1 || t.Year() > 9999:
		return dst, errors.New("an instant outside the years 1 to 9999")
	case ambiguous(t):
		return dst, errAmbiguous(v.Zone)
	case c.Type == yaobase.Timestamp || v.Dialect == MySQL:
		return append(t.AppendFormat(append(dst, "TIMESTAMP '"...), "2006-01-02 15:04:05.000000"), '\''), nil
	case t.Hour()+t.Minute()+t.Second()+t.Nanosecond() != 0:
		return dst, fmt.Errorf("a date that is not a midnight in %s", v.Zone)
	}
	return append(t.AppendFormat(append(dst, "DATE '"...), time.DateOnly), '\''), nil
}

// ParseSpan returns the microseconds of a text like -25:00:00.5.
func ParseSpan(text string) (int64, error) {
	text, negative := strings.CutPrefix(text, "-")
	clock, fraction, _ := strings.Cut(text, ".")
	parts := strings.Split(clock, ":")
	if len(parts) != 3 || len(fraction) > 6 {
		return 0, ErrMalformed
	}
	var micros int64
	for i, part := range append(parts, (fraction + "000000")[:6]) {
		n, err := strconv.ParseUint(part, 10, 32)
		if err != nil {
			return 0, ErrMalformed
		}
		micros += int64(n) * [...]int64{3_600_000_000, 60_000_000, 1_000_000, 1}[i]
	}
	if negative {
		micros = -micros
	}
	return micros, nil
}

func (v Values) appendTime(dst []byte, text string) ([]byte, error) {
	micros, err := ParseSpan(text)
	const second, hour = 1_000_000, 3_600_000_000
	switch {
	case err != nil:
		return dst, err
	case v.Dialect == YaoBase && (micros < 0 || micros >= 24*hour || micros%second != 0):
		// Its lexer rejects a fraction, and its results leave one out.
		return dst, errors.New("a time that is not a whole second of one day")
	case micros <= -839*hour || micros >= 839*hour:
		return dst, errors.New("a time of 839 hours or more")
	}
	return append(append(append(dst, "TIME '"...), strings.TrimSuffix(text, ".000000")...), '\''), nil
}

// Selector is what to select for AppendText.
func (v Values) Selector(c *yaobase.Column) string {
	if c.Type == yaobase.Float {
		return "CAST(" + v.Dialect.Ident(c.Name) + " AS DOUBLE)" // A float is sent rounded to six digits.
	}
	return v.Dialect.Ident(c.Name)
}

// AppendText appends Tidemark's text for what a server gave for a column's Selector.
func (v Values) AppendText(dst []byte, c *yaobase.Column, given []byte, inKey bool) ([]byte, error) {
	value := yaobase.Value{Type: c.Type}
	var err error
	switch c.Type {
	case yaobase.Varchar:
		value.Bytes = given
	case yaobase.Int, yaobase.Int32, yaobase.Bool:
		value.Int, err = strconv.ParseInt(string(given), 10, 64)
	case yaobase.Float, yaobase.Double:
		var f float64
		f, err = strconv.ParseFloat(string(given), 64)
		if value.Int = int64(math.Float64bits(f)); c.Type == yaobase.Float {
			value.Int = int64(math.Float32bits(float32(f)))
		}
	case yaobase.Decimal:
		return appendScaled(dst, string(given), int(c.Scale))
	case yaobase.Time:
		value.Int, err = ParseSpan(string(given))
	case yaobase.Timestamp, yaobase.Date:
		layout := time.DateTime
		if !bytes.Contains(given, []byte(" ")) {
			layout = time.DateOnly
		}
		var t time.Time
		if t, err = time.ParseInLocation(layout, string(given), v.Zone); err == nil && ambiguous(t) {
			return dst, errAmbiguous(v.Zone)
		}
		value.Int = t.UnixMicro()
	}
	if err == nil {
		dst, err = c.AppendText(dst, &value, inKey)
	}
	if err != nil {
		return dst, ErrMalformed
	}
	return dst, nil
}

// appendScaled gives a decimal exactly scale digits after its point.
func appendScaled(dst []byte, text string, scale int) ([]byte, error) {
	negative, whole, fraction, ok := splitDecimal(text)
	if !ok {
		return dst, ErrMalformed
	}
	fraction = (fraction + strings.Repeat("0", max(0, scale-len(fraction))))[:scale]
	if negative && (whole != "" || strings.Trim(fraction, "0") != "") {
		dst = append(dst, '-')
	}
	if dst = append(dst, whole...); whole == "" {
		dst = append(dst, '0')
	}
	if scale > 0 {
		dst = append(append(dst, '.'), fraction...)
	}
	return dst, nil
}
