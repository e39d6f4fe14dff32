package archive

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"strconv"

	"github.com/tidemark-backup/tidemark/schemas"
)

// Hourly objects are standard Avro container files. They are framed here, not by
// a library, because history moves in whole blocks: a roll-up merges blocks and
// a restore hands them to its workers, neither decoding a record.

const (
	containerMagic = "Obj\x01"
	syncLen        = 16
	versionMeta    = "tidemark.version"
)

type containerWriter struct {
	w    io.Writer
	sync []byte
	open schemas.Block
}

// newContainerWriter derives the sync marker from the key, so that writing the
// same history twice gives the same bytes.
func newContainerWriter(w io.Writer, key, source, tenant string) (*containerWriter, error) {
	meta := []string{
		"avro.schema", schemas.TransactionSchema,
		"avro.codec", "snappy",
		versionMeta, strconv.Itoa(schemas.FormatVersion),
		"tidemark.source", source,
		"tidemark.tenant", tenant,
	}
	header := binary.AppendVarint([]byte(containerMagic), int64(len(meta)/2))
	for _, s := range meta {
		header = append(binary.AppendVarint(header, int64(len(s))), s...)
	}
	sum := sha256.Sum256([]byte(key))
	c := &containerWriter{w: w, sync: sum[:syncLen]}
	_, err := w.Write(append(append(header, 0), c.sync...))
	return c, err
}

// add merges small blocks, which compress badly alone.
func (c *containerWriter) add(b schemas.Block) error {
	c.open.Count += b.Count
	c.open.Data = append(c.open.Data, b.Data...)
	if len(c.open.Data) < blockSize {
		return nil
	}
	return c.flush()
}

func (c *containerWriter) flush() error {
	if c.open.Count == 0 {
		return nil
	}
	_, err := c.w.Write(append(appendBlock(nil, &c.open), c.sync...))
	c.open = schemas.Block{Data: c.open.Data[:0]}
	return err
}

// readContainer calls visit with each block.
func readContainer(key string, from io.Reader, visit func(schemas.Block) error) error {
	r := bufio.NewReaderSize(from, 64<<10)
	meta, sync, err := readContainerHeader(r)
	if err != nil {
		return badBlockIsDamage(key, err)
	}
	if meta[versionMeta] != strconv.Itoa(schemas.FormatVersion) {
		return unknownVersion(key, strconv.Quote(meta[versionMeta]))
	}
	for {
		b, err := readBlock(r)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = expect(r, sync)
		}
		if err != nil {
			return badBlockIsDamage(key, err)
		}
		if err := visit(b); err != nil {
			return err
		}
	}
}

func readContainerHeader(r *bufio.Reader) (meta map[string]string, sync []byte, err error) {
	if err := expect(r, []byte(containerMagic)); err != nil {
		return nil, nil, err
	}
	pairs, err := readLong(r)
	meta = map[string]string{}
	for ; err == nil && pairs > 0; pairs-- {
		var name, value []byte
		if name, err = readBytes(r); err == nil {
			value, err = readBytes(r)
		}
		meta[string(name)] = string(value)
	}
	if err == nil {
		err = expect(r, []byte{0})
	}
	if err == nil {
		sync, err = io.ReadAll(io.LimitReader(r, syncLen))
	}
	if err == nil && len(sync) < syncLen {
		err = errBadBlock
	}
	return meta, sync, err
}

func expect(r *bufio.Reader, want []byte) error {
	got, err := r.Peek(len(want))
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.Equal(got, want) {
		return errBadBlock
	}
	_, err = r.Discard(len(want))
	return err
}
