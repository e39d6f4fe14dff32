package yaobase

import "encoding/binary"

// CRC continues YaoBase's CRC-64 over data; a new one starts from 0. It is the
// reflected ISO polynomial without inversions. That has only five terms, so a few
// shifts take in eight bytes, several times faster than hash/crc64's tables.
func CRC(crc uint64, data []byte) uint64 {
	for ; len(data) >= 8; data = data[8:] {
		crc ^= binary.LittleEndian.Uint64(data)
		crc ^= crc<<63 ^ crc<<61 ^ crc<<60
		crc ^= crc>>1 ^ crc>>3 ^ crc>>4
	}
	for _, b := range data {
		low := (crc ^ uint64(b)) << 56
		crc = crc>>8 ^ low ^ low>>1 ^ low>>3 ^ low>>4
	}
	return crc
}
