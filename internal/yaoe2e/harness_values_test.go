package yaoe2e

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/yaotest/cluster"
	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// sqlTypes are those that a column can have in SQL.
var sqlTypes = []yaobase.Type{
	yaobase.Int, yaobase.Int32, yaobase.Float, yaobase.Double, yaobase.Decimal, yaobase.Bool,
	yaobase.Varchar, yaobase.Timestamp, yaobase.Date, yaobase.Time,
}

const second, day = int64(time.Second / time.Microsecond), 24 * int64(time.Hour/time.Microsecond)

// dice draws values that both export and SQL can carry.
type dice struct {
	*rand.Rand
	// clockTimes keeps a TIME to whole seconds of a day, which is all that YaoBase's SQL takes.
	clockTimes bool
}

func pick[T any](d dice, from ...T) T { return from[d.IntN(len(from))] }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d dice) within(n int64) int64 { return d.Int64N(2*n+1) - n }

func (d dice) column(name string, t yaobase.Type) yaobase.Column {
	c := cluster.Column(name, t)
	if t == yaobase.Decimal {
		shape := pick(d, [2]uint8{5, 0}, [2]uint8{18, 2}, [2]uint8{38, 0}, [2]uint8{38, 20})
		c.Precision, c.Scale = shape[0], shape[1]
	} else if t == yaobase.Int32 && d.oneIn(2) {
		c.Default = new("7") // A cell that was never set is null all the same.
	}
	return c
}

// key draws from a few values, so that rows meet again.
func (d dice) key(c yaobase.Column) yaobase.Value {
	if c.Type == yaobase.Varchar {
		return cluster.Text(pick(d, "a", "a  ", "A", " a", "", "á", "a\tb", `o'\N`, "a\x00"))
	}
	return dice{rand.New(rand.NewPCG(uint64(d.IntN(6)), 0)), d.clockTimes}.value(c)
}

func (d dice) cell(c yaobase.Column) yaobase.Value {
	switch {
	case d.oneIn(8):
		return cluster.Null
	case d.IntN(3) > 0 || c.Type == yaobase.Varchar || c.Type == yaobase.Bool || c.Type == yaobase.Time && d.clockTimes:
		return d.value(c)
	case c.Type == yaobase.Timestamp || c.Type == yaobase.Time:
		return cluster.Add(cluster.Of(c.Type, d.within(day/24)))
	case c.Type == yaobase.Date:
		return cluster.Add(cluster.Of(c.Type, d.within(30)*day))
	}
	return cluster.Add(d.value(c))
}

func (d dice) value(c yaobase.Column) yaobase.Value {
	switch c.Type {
	case yaobase.Int:
		return cluster.Int(pick(d, d.within(30), d.within(1<<40), d.within(1<<40), math.MaxInt64, math.MinInt64))
	case yaobase.Int32:
		return cluster.Of(c.Type, pick(d, d.within(30), d.within(1<<20), d.within(1<<20), math.MaxInt32, math.MinInt32))
	case yaobase.Float:
		return cluster.Float(pick(d, 0, 0.1, float32(d.NormFloat64()), float32(d.NormFloat64()*1e30), float32(d.NormFloat64()*1e-30)))
	case yaobase.Double:
		return cluster.Double(pick(d, 0, 0.1, d.NormFloat64(), d.NormFloat64()*1e300, d.NormFloat64()*1e-300))
	case yaobase.Decimal:
		return cluster.Decimal(pick(d, "", "-") + "0" + d.digits(d.IntN(int(c.Precision-c.Scale)+1)) + "." + d.digits(int(c.Scale)))
	case yaobase.Bool:
		return cluster.Of(c.Type, d.Int64N(2))
	case yaobase.Timestamp:
		return cluster.Of(c.Type, d.within(100*365*day))
	case yaobase.Date:
		return cluster.Of(c.Type, d.within(100*365)*day)
	case yaobase.Time:
		if d.clockTimes {
			return cluster.Of(c.Type, d.Int64N(day/second)*second)
		}
		return cluster.Of(c.Type, d.within(3*day))
	}
	var text strings.Builder
	for range d.IntN(6) {
		text.WriteString(pick(d, "x", " ", "'", `"`, `\`, `\N`, "\t", "\n", "\r", "\x00", "\x1a", "%", "?", "--", "NULL", "é", "多租户", "🌊"))
	}
	return cluster.Text(text.String())
}

func (d dice) digits(n int) (text string) {
	for range n {
		text += fmt.Sprint(d.IntN(10))
	}
	return text
}
