package schemas

import (
	"bytes"
	_ "embed"
	"errors"
	"slices"

	"github.com/twmb/avro"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// TransactionSchema is the Avro schema of the records in hourly objects.
//
//go:embed transaction.avsc
var TransactionSchema string

//go:embed entry.avsc
var entrySchema string

var (
	entryCodec, headerCodec = parseSchemas()

	// entryPrefix opens every entry: Avro's single-object marker and fingerprint.
	entryPrefix = must(entryCodec.AppendSingleObject(nil, &Entry{}))[:10]
)

func parseSchemas() (entry, header *avro.Schema) {
	entry = avro.MustParse(entrySchema)
	root := entry.Root()
	payload := slices.IndexFunc(root.Fields, func(f avro.SchemaField) bool { return f.Name == "transactions" })
	root.Fields = root.Fields[:payload]
	return entry, must(root.Schema())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Encode returns the entry in Avro's single-object encoding.
func (e *Entry) Encode(sizeHint int) ([]byte, error) {
	message, err := headerCodec.AppendEncode(append(make([]byte, 0, sizeHint), entryPrefix...), &e.EntryHeader)
	return appendBytes(appendArray(message, e.Transactions, appendTransaction), e.Slice), err
}

// DecodeEntryHeader reads no further into a message than its header.
func DecodeEntryHeader(message []byte) (h EntryHeader, err error) {
	_, err = decodeHeader(message, &h)
	return h, err
}

// DecodeEntry reads a whole message. The entry's values point into it.
func DecodeEntry(message []byte) (e Entry, err error) {
	var d decoder
	if d.data, err = decodeHeader(message, &e.EntryHeader); err != nil {
		return e, err
	}
	d.array(func() { e.Transactions = append(e.Transactions, d.transaction()) })
	if e.Slice = d.bytes(); d.failed || len(d.data) > 0 {
		return Entry{}, errMalformedEntry
	}
	return e, nil
}

// The library's errors are left out of these, as they may quote a row's bytes.
var (
	errMalformedEntry = errors.New("the entry is malformed")
	errMalformedBlock = fault.New(fault.Damage, "a block of history does not hold the transactions it counts; run `tidemark check`")
)

func decodeHeader(message []byte, into *EntryHeader) ([]byte, error) {
	body, ok := bytes.CutPrefix(message, entryPrefix)
	if !ok {
		return nil, errors.New("the message is not an entry of a format that this version knows")
	}
	rest, err := headerCodec.Decode(body, into)
	if err != nil {
		return nil, errMalformedEntry
	}
	return rest, nil
}

// Append adds a transaction to the block.
func (b *Block) Append(t *Transaction) {
	b.Data = appendTransaction(b.Data, t)
	b.Count++
}

// Each calls visit with what the block holds beyond b.Read. The transaction is
// valid only during the call, though its values' bytes are the block's own.
func (b *Block) Each(visit func(*Transaction) error) error {
	d := decoder{data: b.Data}
	var t Transaction
	for range b.Count {
		d.changes, d.values = d.changes[:0], d.values[:0]
		if t = d.transaction(); d.failed {
			return errMalformedBlock
		}
		if t.Trim(b.Read) {
			if err := visit(&t); err != nil {
				return err
			}
		}
	}
	if len(d.data) > 0 {
		return errMalformedBlock
	}
	return nil
}
