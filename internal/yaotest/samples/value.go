package samples

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/big"

	"github.com/tidemark-backup/tidemark/schemas/yaobase"
)

// Value reads a value as the expectations of YaoBase's commit logs spell it.
type Value yaobase.Value

func (v *Value) UnmarshalJSON(text []byte) error {
	var spelled struct {
		T, V, Hex, Bits          string
		Add                      bool
		Precision, Scale, VScale uint8
	}
	err := json.Unmarshal(text, &spelled)
	if err != nil {
		return err
	}
	*v = Value{Add: spelled.Add, Precision: spelled.Precision, Scale: spelled.Scale, VScale: spelled.VScale}
	for ; v.Type.String() != spelled.T; v.Type++ {
		if v.Type > yaobase.Int32 {
			return fmt.Errorf("unknown type in %s", text)
		}
	}
	n, ok := new(big.Int), true
	switch v.Type {
	case yaobase.Null:
	case yaobase.Varchar:
		v.Bytes, err = hex.DecodeString(spelled.Hex)
	case yaobase.Float, yaobase.Double:
		_, ok = n.SetString(spelled.Bits, 16)
	default:
		_, ok = n.SetString(spelled.V, 10)
	}
	if !ok {
		return fmt.Errorf("no number in %s", text)
	}
	words := n.Mod(n, new(big.Int).Lsh(big.NewInt(1), 128)).FillBytes(make([]byte, 16))
	if v.Int = int64(binary.BigEndian.Uint64(words[8:])); v.Type == yaobase.Decimal {
		v.High = int64(binary.BigEndian.Uint64(words))
	}
	return err
}
