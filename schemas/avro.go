package schemas

import (
	"bytes"
	_ "embed"
	"errors"
	"fmt"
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
	transactionCodec, entryCodec, headerCodec = parseSchemas()

	// entryPrefix opens every entry: Avro's single-object marker and fingerprint.
	entryPrefix = must(entryCodec.AppendSingleObject(nil, &Entry{}))[:10]
)

func parseSchemas() (transaction, entry, header *avro.Schema) {
	transaction, entry = avro.MustParse(TransactionSchema), avro.MustParse(entrySchema)
	root := entry.Root()
	payload := slices.IndexFunc(root.Fields, func(f avro.SchemaField) bool { return f.Name == "transactions" })
	root.Fields = root.Fields[:payload]
	return transaction, entry, must(root.Schema())
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Encode returns the entry in Avro's single-object encoding.
func (e *Entry) Encode(sizeHint int) ([]byte, error) {
	return entryCodec.AppendSingleObject(make([]byte, 0, sizeHint), e)
}

// DecodeEntryHeader reads no further into a message than its header.
func DecodeEntryHeader(message []byte) (h EntryHeader, err error) {
	_, err = decodeMessage(headerCodec, message, &h)
	return h, err
}

// DecodeEntry reads a whole message. The entry's values point into it.
func DecodeEntry(message []byte) (e Entry, err error) {
	rest, err := decodeMessage(entryCodec, message, &e, avro.AliasInput())
	if err == nil && len(rest) > 0 {
		err = errMalformedEntry
	}
	return e, err
}

// The library's errors are left out of these, as they may quote a row's bytes.
var (
	errMalformedEntry = errors.New("the entry is malformed")
	errMalformedBlock = fault.New(fault.Damage, "a block of history does not hold the transactions it counts; run `tidemark check`")
)

func decodeMessage(codec *avro.Schema, message []byte, into any, opts ...avro.Opt) ([]byte, error) {
	body, ok := bytes.CutPrefix(message, entryPrefix)
	if !ok {
		return nil, errors.New("the message is not an entry of a format that this version knows")
	}
	rest, err := codec.Decode(body, into, opts...)
	if err != nil {
		return nil, errMalformedEntry
	}
	return rest, nil
}

// Append adds a transaction to the block.
func (b *Block) Append(t *Transaction) error {
	data, err := transactionCodec.AppendEncode(b.Data, t)
	if err != nil {
		return fmt.Errorf("encode the transaction at %s: %w", t.Position, err)
	}
	b.Data = data
	b.Count++
	return nil
}

// Each calls visit with what the block holds beyond b.Read. The transaction is
// valid only during the call, though its values' bytes are the block's own.
func (b *Block) Each(visit func(*Transaction) error) error {
	data := b.Data
	var decoded Transaction
	for range b.Count {
		var err error
		if data, err = transactionCodec.Decode(data, &decoded, avro.AliasInput()); err != nil {
			return errMalformedBlock
		}
		if t := decoded; t.Trim(b.Read) {
			if err := visit(&t); err != nil {
				return err
			}
		}
	}
	if len(data) > 0 {
		return errMalformedBlock
	}
	return nil
}
