package yaobase

import (
	"encoding/hex"
	"fmt"
	"strconv"
)

// View is a value as `inspect` prints it, with every bit that it has.
type View struct {
	Type      string  `json:"t"`
	Precision *uint8  `json:"precision,omitzero"`
	Scale     *uint8  `json:"scale,omitzero"`
	VScale    *uint8  `json:"vscale,omitzero"`
	Words     int     `json:"words,omitzero"`
	Number    string  `json:"v,omitzero"`
	Text      string  `json:"text,omitzero"`
	Hex       *string `json:"hex,omitzero"`
	Bits      string  `json:"bits,omitzero"`
	Add       bool    `json:"add,omitzero"`
}

// ViewOf returns a view that outlives the value's bytes.
func ViewOf(v Value) View {
	view := View{Type: v.Type.String(), Add: v.Add}
	switch v.Type {
	case Null:
	case Varchar:
		view.Hex = new(hex.EncodeToString(v.Bytes))
	case Float:
		view.Bits = fmt.Sprintf("%08x", uint32(v.Int))
	case Double:
		view.Bits = fmt.Sprintf("%016x", uint64(v.Int))
	case Decimal:
		view.Precision, view.Scale, view.VScale, view.Words = &v.Precision, &v.Scale, &v.VScale, 1
		if v.High != 0 {
			view.Words = 2
		}
		view.Number, view.Text = v.Unscaled().String(), string(appendDecimal(nil, &v, v.Scale))
	default:
		view.Number = strconv.FormatInt(v.Int, 10)
	}
	return view
}
