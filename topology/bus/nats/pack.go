package nats

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/tidemark-backup/tidemark/topology/bus"
)

// A pack is a run of messages, each a key and then a value. Either is a uvarint
// of its length plus one, or of zero for nil, and then its bytes. A message's
// offset is its pack's stream sequence times packSlots, plus its index.
const (
	packSlots = 4096
	packBytes = 256 << 10 // unless a single message is larger
)

var errBadPack = errors.New("the pack is malformed")

// offsetOf returns the offset of a pack's first message.
func offsetOf(sequence uint64) int64 { return int64(sequence) * packSlots }

// sequenceOf returns the sequence of the pack that offset lies in.
func sequenceOf(offset int64) uint64 { return uint64(max(1, offset/packSlots)) }

type pack struct {
	data  []byte
	count int
	cost  int64 // in the producer's window
}

// fits reports whether a message can be added without exceeding limit bytes.
func (p *pack) fits(key, value []byte, limit int) bool {
	return p.count < packSlots && len(p.data)+packedSize(key, value) <= limit
}

func (p *pack) add(key, value []byte, cost int64) {
	p.data = appendField(appendField(slices.Grow(p.data, packedSize(key, value)), key), value)
	p.count++
	p.cost += cost
}

func packedSize(key, value []byte) int { return len(key) + len(value) + 2*binary.MaxVarintLen32 }

func appendField(data, field []byte) []byte {
	if field == nil {
		return append(data, 0)
	}
	return append(binary.AppendUvarint(data, uint64(len(field))+1), field...)
}

// unpack returns a pack's messages, which share data.
func unpack(sequence uint64, data []byte) (messages []bus.Message, err error) {
	for len(data) > 0 {
		if len(messages) == packSlots {
			return nil, errBadPack
		}
		m := bus.Message{Offset: offsetOf(sequence) + int64(len(messages))}
		if m.Key, data, err = cutField(data); err != nil {
			return nil, err
		}
		if m.Value, data, err = cutField(data); err != nil {
			return nil, err
		}
		messages = append(messages, m)
	}
	return messages, nil
}

func cutField(data []byte) (field, rest []byte, err error) {
	size, n := binary.Uvarint(data)
	if n <= 0 || size > uint64(len(data)-n)+1 {
		return nil, nil, errBadPack
	}
	if data = data[n:]; size == 0 {
		return nil, data, nil
	}
	return slices.Clip(data[:size-1]), data[size-1:], nil
}
