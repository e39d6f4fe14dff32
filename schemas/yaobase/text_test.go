package yaobase_test

import (
	"hash/crc64"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

func TestTextOfValues(t *testing.T) {
	type (
		column = yaobase.Column
		value  = yaobase.Value
	)
	money := column{Type: yaobase.Decimal, Precision: 12, Scale: 2}
	for _, c := range []struct {
		column column
		value  value
		want   string // empty if it does not fit
	}{
		{money, value{Type: yaobase.Decimal, Int: 35, VScale: 1}, "3.50"},
		{money, value{Type: yaobase.Decimal, Int: -1, High: -1, VScale: 2}, "-0.01"},
		{money, value{Type: yaobase.Decimal, Int: -9, High: -1, VScale: 3}, "0.00"},
		{money, value{Type: yaobase.Decimal, Int: 12349, VScale: 4}, "1.23"},
		{money, value{Type: yaobase.Decimal, Int: -1, VScale: 2}, "184467440737095516.15"},
		{money, value{Type: yaobase.Int, Int: -7}, "-7.00"},
		{column{Type: yaobase.Decimal}, value{Type: yaobase.Decimal}, "0"},
		{column{Type: yaobase.Int32}, value{Type: yaobase.Int, Int: math.MinInt32}, "-2147483648"},
		{column{Type: yaobase.Int32}, value{Type: yaobase.Int, Int: math.MaxInt32 + 1}, ""},
		{column{Type: yaobase.Int}, value{Type: yaobase.Varchar}, ""},
		{column{Type: yaobase.Float}, value{Type: yaobase.Float, Int: int64(math.Float32bits(0.1))}, "0.1"},
		{column{Type: yaobase.Timestamp}, value{Type: yaobase.Timestamp, Int: -1}, "1969-12-31T23:59:59.999999Z"},
		{column{Type: yaobase.Timestamp}, value{Type: yaobase.Timestamp, Int: math.MaxInt64}, ""},
		{column{Type: yaobase.DateTime}, value{Type: yaobase.DateTime, Int: 61}, "1970-01-01T00:01:01.000000Z"},
		{column{Type: yaobase.Time}, value{Type: yaobase.Time, Int: -90_000_000_001}, "-25:00:00.000001"},
		{column{Type: yaobase.Bool}, value{Type: yaobase.Bool, Int: 1}, "true"},
	} {
		if got, err := c.column.AppendText(nil, &c.value, false); string(got) != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%+v in a %s column: got %q, %v; want %q", c.value, c.column.Type, got, err, c.want)
		}
	}
	padded, text := value{Type: yaobase.Varchar, Bytes: []byte(" a  ")}, column{Type: yaobase.Varchar}
	for inKey, want := range map[bool]string{true: " a", false: " a  "} {
		if got, _ := text.AppendText(nil, &padded, inKey); string(got) != want {
			t.Errorf("in a key: %t: got %q, want %q", inKey, got, want)
		}
	}
}

func TestCRCAgreesWithTheStandardLibrary(t *testing.T) {
	random, table := rand.NewChaCha8([32]byte{}), crc64.MakeTable(crc64.ISO)
	for length := range 3000 {
		data, start := make([]byte, length), random.Uint64()
		_, _ = random.Read(data)
		if got, want := yaobase.CRC(start, data), ^crc64.Update(^start, table, data); got != want {
			t.Fatalf("over %d bytes: got %x, want %x", length, got, want)
		}
	}
}

func TestDefaultStandbyNamesFit(t *testing.T) {
	for _, c := range []struct {
		tenant string
		n      int
		want   string
	}{{"acme", 1, "acme_restore_1"}, {"globex", 1, "globe_restore_1"}, {"globex", 12, "glob_restore_12"}, {"a.é", 2, "a____restore_2"}} {
		if got := yaobase.StandbyName(c.tenant, c.n); got != c.want {
			t.Errorf("standby %d of %q: got %q, want %q", c.n, c.tenant, got, c.want)
		}
	}
}
