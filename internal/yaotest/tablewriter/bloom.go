package tablewriter

import (
	"encoding/binary"
	"math"
	"math/big"
	"slices"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

const bloomHashes = 3

type bloom []byte

func newBloom(rows int) bloom {
	k := -math.Log(float64(float32(0.1))) / math.Ln2
	bits := int(float64(rows) * k / math.Ln2)
	return make(bloom, min((bits+7)/8, 4<<20))
}

func (b bloom) add(key Row) {
	if len(b) == 0 {
		return
	}
	var h uint64
	for range bloomHashes {
		for i := range key {
			h = hashValue(&key[i], h)
		}
		h %= uint64(8 * len(b))
		b[h/8] |= 1 << (h % 8)
	}
}

func hashValue(v *yaobase.Value, seed uint64) uint64 {
	seed = murmur([]byte{byte(v.Type), 0, 0, 0}, seed)
	var number [8]byte
	binary.LittleEndian.PutUint64(number[:], uint64(v.Int))
	switch v.Type {
	case yaobase.Null:
		return seed
	case yaobase.Varchar:
		return murmur(v.Bytes, seed)
	case yaobase.Decimal:
		return murmur(decimalBody(v), seed)
	case yaobase.Bool:
		return murmur(number[:1], seed)
	case yaobase.Int32, yaobase.Float:
		return murmur(number[:4], seed)
	}
	return murmur(number[:], seed)
}

// decimalBody adds the fraction even to a negative number, as the engine does.
func decimalBody(v *yaobase.Value) []byte {
	power := func(base, n int64) *big.Int { return new(big.Int).Exp(big.NewInt(base), big.NewInt(n), nil) }
	whole, fraction := new(big.Int).QuoRem(v.Unscaled(), power(10, int64(v.VScale)), new(big.Int))
	fraction.Mul(fraction.Abs(fraction), power(10, 37-int64(v.VScale)))
	whole.Add(whole.Mul(whole, power(10, 37)), fraction)
	body := whole.Mod(whole, power(2, 256)).FillBytes(make([]byte, 32))
	slices.Reverse(body)
	return body
}

// murmur is MurmurHash64A.
func murmur(data []byte, seed uint64) uint64 {
	const m, r = 0xc6a4a7935bd1e995, 47
	h := seed ^ uint64(len(data))*m
	for ; len(data) >= 8; data = data[8:] {
		k := binary.LittleEndian.Uint64(data) * m
		h = (h ^ (k^k>>r)*m) * m
	}
	if len(data) > 0 {
		for i, b := range data {
			h ^= uint64(b) << (8 * i)
		}
		h *= m
	}
	h = (h ^ h>>r) * m
	return h ^ h>>r
}
