package yaobase

import "encoding/binary"

// CRC continues YaoBase's CRC-64 over data; a new one starts from 0. It is the reflected
// ISO polynomial without inversions. That has only five terms, which makes shifts and
// folding several times faster than hash/crc64's tables.
func CRC(crc uint64, data []byte) uint64 {
	if len(data) >= 2*ringWords*8 {
		crc, data = foldWords(crc, data[:len(data)&^7]), data[len(data)&^7:]
	}
	for ; len(data) >= 8; data = data[8:] {
		crc = shiftWord(crc ^ binary.LittleEndian.Uint64(data))
	}
	for _, b := range data {
		low := (crc ^ uint64(b)) << 56
		crc = crc>>8 ^ low ^ low>>1 ^ low>>3 ^ low>>4
	}
	return crc
}

func shiftWord(crc uint64) uint64 {
	crc ^= crc<<63 ^ crc<<61 ^ crc<<60
	return crc ^ crc>>1 ^ crc>>3 ^ crc>>4
}

const ringWords = 64

// foldWords uses the polynomial's 64th power, whose terms are whole words apart: a word can
// be taken out by XORing it into those 60, 61, 63 and 64 places on. Only the last 64 then
// need shifting, and no word waits for the one before it.
func foldWords(crc uint64, data []byte) uint64 {
	// ring[i] holds the word 64 places back, and ring[i+4] the one 60 back.
	var ring [ringWords + 4]uint64
	for i := range ringWords {
		ring[i] = binary.LittleEndian.Uint64(data[8*i:])
	}
	ring[0] ^= crc
	ring[60] ^= ring[0]
	ring[61] ^= ring[1] ^ ring[0]
	ring[62] ^= ring[2] ^ ring[1]
	ring[63] ^= ring[3] ^ ring[2] ^ ring[0]
	for data = data[8*ringWords:]; len(data) >= 2*8*ringWords; data = data[8*ringWords:] {
		chunk := (*[8 * ringWords]byte)(data)
		for i := range 4 {
			ring[i] ^= binary.LittleEndian.Uint64(chunk[8*i:]) ^ ring[i+1] ^ ring[i+3] ^ ring[i+4]
			ring[ringWords+i] = ring[i]
		}
		for i := 4; i < ringWords; i++ {
			ring[i] ^= binary.LittleEndian.Uint64(chunk[8*i:]) ^ ring[i+1] ^ ring[i+3] ^ ring[i+4]
		}
	}
	clear(ring[ringWords:])
	crc = 0
	for i := range ringWords {
		crc = shiftWord(crc ^ binary.LittleEndian.Uint64(data[8*i:]) ^ ring[i] ^ ring[i+1] ^ ring[i+3] ^ ring[i+4])
	}
	for data = data[8*ringWords:]; len(data) > 0; data = data[8:] {
		crc = shiftWord(crc ^ binary.LittleEndian.Uint64(data))
	}
	return crc
}
