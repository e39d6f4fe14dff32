package yaobase

import (
	"encoding/binary"
	"errors"
	"math/bits"
)

// These say nothing of the bytes, which may be a row's.
var (
	errShortValue   = errors.New("a value is cut short")
	errUnknownValue = errors.New("a value has an encoding that YaoBase does not write")
)

// The bytes of magnitude that follow an int's codes from 24 on, and a time's width codes.
var (
	intWidths  = [8]int{1, 2, 3, 4, 6, 0, 8, 0}
	timeWidths = [4]int{4, 6, 8, 0}
)

// ReadValue decodes the value at the start of b into v, and returns its length.
// v.Bytes is part of b.
func ReadValue(b []byte, v *Value) (n int, err error) {
	if len(b) == 0 {
		return 0, errShortValue
	}
	*v = Value{}
	switch first := b[0]; {
	case first < 0x80:
		v.Type, v.Add = Int, first&0x40 != 0
		code := first & 0x1F
		if code >= 24 {
			return v.readMagnitude(b, 1, intWidths[code-24], first&0x20 != 0)
		}
		if v.Int = int64(code); first&0x20 != 0 {
			v.Int = -v.Int
		}
		return 1, nil
	case first < 0xC0:
		return v.readVarchar(b)
	case first < 0xD0:
		return 0, errUnknownValue
	case first < 0xE0:
		v.Type, v.Add = DateTime, first&8 != 0
		return v.readMagnitude(b, 1, timeWidths[first&3], first&4 != 0)
	case first < 0xF0 && first&3 != 3:
		v.Type, v.Add = Timestamp, first&8 != 0
		return v.readMagnitude(b, 1, timeWidths[first&3], first&4 != 0)
	case first < 0xF0:
		return v.readExtended(b)
	case first < 0xF8:
		if v.Type = ModifyTime; first&4 != 0 {
			v.Type = CreateTime
		}
		return v.readMagnitude(b, 1, timeWidths[first&3], false)
	}
	return v.readFixed(b)
}

func (v *Value) readMagnitude(b []byte, at, width int, negative bool) (int, error) {
	if width == 0 {
		return 0, errUnknownValue
	}
	if len(b) < at+width {
		return 0, errShortValue
	}
	if v.Int = int64(littleEndian(b[at : at+width])); negative {
		v.Int = -v.Int
	}
	return at + width, nil
}

func littleEndian(b []byte) (n uint64) {
	for i, c := range b {
		n |= uint64(c) << (8 * i)
	}
	return n
}

func (v *Value) readVarchar(b []byte) (int, error) {
	at, length := 1, uint64(b[0]&0x3F)
	if length > 59 {
		return 0, errUnknownValue
	} else if length > 55 {
		if at += int(length - 55); len(b) < at {
			return 0, errShortValue
		}
		length = littleEndian(b[1:at])
	}
	if uint64(len(b)-at) < length {
		return 0, errShortValue
	}
	end := at + int(length)
	v.Type, v.Bytes = Varchar, b[at:end:end]
	return end, nil
}

// readExtended reads the types that a second byte selects.
func (v *Value) readExtended(b []byte) (int, error) {
	if len(b) < 2 {
		return 0, errShortValue
	}
	negative, second := b[0]&4 != 0, b[1]
	v.Type, v.Add = Date+Type(second>>6), b[0]&8 != 0
	switch {
	case second&0x3C != 0 || v.Type == Int32 && (negative || second&3 != 0):
		return 0, errUnknownValue
	case v.Type != Int32:
		return v.readMagnitude(b, 2, timeWidths[second&3], negative)
	case len(b) < 6:
		return 0, errShortValue
	}
	v.Int = int64(int32(binary.BigEndian.Uint32(b[2:])))
	return 6, nil
}

// readFixed reads the types from 0xF8 on.
func (v *Value) readFixed(b []byte) (int, error) {
	n := [8]int{5, 5, 9, 9, 1, 2, 2, 9}[b[0]&7]
	if len(b) < n {
		return 0, errShortValue
	}
	switch b[0] {
	case 0xF8, 0xF9:
		v.Type, v.Add, v.Int = Float, b[0]&1 != 0, int64(binary.BigEndian.Uint32(b[1:]))
	case 0xFA, 0xFB:
		v.Type, v.Add, v.Int = Double, b[0]&1 != 0, int64(binary.BigEndian.Uint64(b[1:]))
	case 0xFD:
		if v.Type, v.Int = Bool, int64(b[1]); b[1] > 1 {
			return 0, errUnknownValue
		}
	case 0xFE:
		marker, length := binary.Uvarint(b[1:])
		if length <= 0 {
			return 0, errShortValue
		}
		v.Type, v.Int, n = Ext, int64(marker), 1+length
	case 0xFF:
		return v.readDecimal(b)
	}
	return n, nil
}

func (v *Value) readDecimal(b []byte) (int, error) {
	v.Type, v.Add, v.Precision, v.Scale, v.VScale = Decimal, b[1] != 0, b[2], b[3], b[4]
	size := binary.BigEndian.Uint32(b[5:])
	if size != 8 && size != 16 || b[1] > 1 || v.Precision > 38 || v.Scale > 37 || v.VScale > 38 {
		return 0, errUnknownValue
	}
	if len(b) < 9+int(size) {
		return 0, errShortValue
	}
	if v.Int = int64(binary.LittleEndian.Uint64(b[9:])); size == 16 {
		v.High = int64(binary.LittleEndian.Uint64(b[17:]))
	}
	return 9 + int(size), nil
}

// AppendValue appends v in the shortest form, as YaoBase writes it.
func AppendValue(dst []byte, v *Value) []byte {
	var add, negative byte
	magnitude := uint64(v.Int)
	if v.Add {
		add = 1
	}
	if v.Int < 0 {
		negative, magnitude = 1, -magnitude
	}
	size := (bits.Len64(magnitude) + 7) / 8
	width := byte(min(2, max(0, size-3)/2))
	switch v.Type {
	case Int:
		if magnitude < 24 {
			return append(dst, add<<6|negative<<5|byte(magnitude))
		}
		code := [9]byte{0, 0, 1, 2, 3, 4, 4, 6, 6}[size]
		return appendLittle(append(dst, add<<6|negative<<5|(24+code)), magnitude, intWidths[code])
	case Varchar:
		length := uint64(len(v.Bytes))
		if length <= 55 {
			return append(append(dst, 0x80|byte(length)), v.Bytes...)
		}
		size = (bits.Len64(length) + 7) / 8
		return append(appendLittle(append(dst, 0x80|byte(55+size)), length, size), v.Bytes...)
	case DateTime:
		dst = append(dst, 0xD0|add<<3|negative<<2|width)
	case Timestamp:
		dst = append(dst, 0xE0|add<<3|negative<<2|width)
	case Date, Time, Interval:
		dst = append(dst, 0xE3|add<<3|negative<<2, byte(v.Type-Date)<<6|width)
	case ModifyTime, CreateTime:
		if negative == 1 {
			magnitude, width = uint64(v.Int), 2
		}
		dst = append(dst, 0xF0|byte(ModifyTime-v.Type)<<2|width)
	default:
		return appendFixed(dst, v, add)
	}
	return appendLittle(dst, magnitude, timeWidths[width])
}

func appendFixed(dst []byte, v *Value, add byte) []byte {
	switch v.Type {
	case Int32:
		return binary.BigEndian.AppendUint32(append(dst, 0xE3|add<<3, 0xC0), uint32(v.Int))
	case Float:
		return binary.BigEndian.AppendUint32(append(dst, 0xF8|add), uint32(v.Int))
	case Double:
		return binary.BigEndian.AppendUint64(append(dst, 0xFA|add), uint64(v.Int))
	case Bool:
		return append(dst, 0xFD, byte(v.Int))
	case Ext:
		return binary.AppendUvarint(append(dst, 0xFE), uint64(v.Int))
	case Decimal:
		dst = append(dst, 0xFF, add, v.Precision, v.Scale, v.VScale, 0, 0, 0)
		if v.High == 0 {
			return appendLittle(append(dst, 8), uint64(v.Int), 8)
		}
		return appendLittle(appendLittle(append(dst, 16), uint64(v.Int), 8), uint64(v.High), 8)
	}
	return append(dst, 0xFC)
}

func appendLittle(dst []byte, n uint64, width int) []byte {
	return binary.LittleEndian.AppendUint64(dst, n)[:len(dst)+width]
}
