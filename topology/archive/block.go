package archive

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"

	"github.com/klauspost/compress/snappy"

	"github.com/tidemark-backup/tidemark/schemas"
)

// blockSize is the size, before compression, at which a block is closed.
const blockSize = 256 << 10

// maxExpansion is more than Snappy can ever expand its input by.
const maxExpansion = 32

// errBadBlock is bytes that are no block. Callers name the object.
var errBadBlock = errors.New("a block is cut short or fails its checksum")

// appendBlock frames a block as an Avro container does with the snappy codec.
// Parts use the same framing.
func appendBlock(dst []byte, b *schemas.Block) []byte {
	packed := snappy.Encode(nil, b.Data)
	dst = binary.AppendVarint(dst, b.Count)
	dst = binary.AppendVarint(dst, int64(len(packed)+crc32.Size))
	return binary.BigEndian.AppendUint32(append(dst, packed...), crc32.ChecksumIEEE(b.Data))
}

// readBlock returns io.EOF only where the input ends between blocks.
func readBlock(r *bufio.Reader) (schemas.Block, error) {
	if _, err := r.Peek(1); err != nil {
		return schemas.Block{}, err
	}
	count, err := readLong(r)
	if err != nil {
		return schemas.Block{}, err
	}
	framed, err := readBytes(r)
	if err != nil {
		return schemas.Block{}, err
	}
	if count <= 0 || len(framed) < crc32.Size {
		return schemas.Block{}, errBadBlock
	}
	packed, sum := framed[:len(framed)-crc32.Size], framed[len(framed)-crc32.Size:]
	if n, err := snappy.DecodedLen(packed); err != nil || n > maxExpansion*len(packed) {
		return schemas.Block{}, errBadBlock
	}
	data, err := snappy.Decode(nil, packed)
	if err != nil || crc32.ChecksumIEEE(data) != binary.BigEndian.Uint32(sum) {
		return schemas.Block{}, errBadBlock
	}
	return schemas.Block{Count: count, Data: data}, nil
}

func readLong(r *bufio.Reader) (int64, error) {
	ahead, err := r.Peek(binary.MaxVarintLen64)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	v, n := binary.Varint(ahead)
	if n <= 0 {
		return 0, errBadBlock
	}
	_, err = r.Discard(n)
	return v, err
}

// readBytes reads a length and that many bytes. It allocates as they arrive, so
// a damaged length costs no memory.
func readBytes(r *bufio.Reader) ([]byte, error) {
	n, err := readLong(r)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, n))
	if err == nil && int64(len(data)) != n {
		err = errBadBlock
	}
	return data, err
}

func badBlockIsDamage(key string, err error) error {
	if errors.Is(err, errBadBlock) {
		return damaged(key, errBadBlock.Error())
	}
	return err
}
