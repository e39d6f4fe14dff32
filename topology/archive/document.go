package archive

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/schemas"
	"github.com/tidemark-backup/tidemark/schemas/fault"
	"github.com/tidemark-backup/tidemark/topology/store"
)

// A document is a JSON object whose first member is its version, and whose last
// is the SHA-256 of all the bytes before that member.
const (
	documentEnd    = ",\"sha256\":\"%x\"}\n"
	documentEndLen = len(documentEnd) - len("%x") + 2*sha256.Size
)

func encodeDocument(v any) ([]byte, error) {
	members, err := json.Marshal(v)
	if err != nil {
		return nil, err
	}
	data := fmt.Appendf(nil, `{"version":%d`, schemas.FormatVersion)
	if len(members) > len("{}") {
		data = append(append(data, ','), members[1:len(members)-1]...)
	}
	return fmt.Appendf(data, documentEnd, sha256.Sum256(data)), nil
}

func decodeDocument(key string, data []byte, into any) error {
	body := data[:max(0, len(data)-documentEndLen)]
	if !bytes.Equal(data[len(body):], fmt.Appendf(nil, documentEnd, sha256.Sum256(body))) {
		return damaged(key, "its checksum does not match")
	}
	var head struct{ Version int }
	if err := json.Unmarshal(data, &head); err != nil {
		return damaged(key, "it is not JSON")
	}
	if head.Version != schemas.FormatVersion {
		return unknownVersion(key, head.Version)
	}
	if err := json.Unmarshal(data, into); err != nil {
		return damaged(key, err.Error())
	}
	return nil
}

// PutDocument creates a versioned, checksummed JSON object from a struct. It
// fails with store.ErrExists if the key is taken.
func PutDocument(ctx context.Context, s store.Store, key string, v any) error {
	data, err := encodeDocument(v)
	if err != nil {
		return fmt.Errorf("encode %s: %w", key, err)
	}
	return store.Put(ctx, s, key, data)
}

// GetDocument reads what PutDocument wrote. An absent one is fault.Damage that
// wraps store.ErrNotFound.
func GetDocument(ctx context.Context, s store.Store, key string, into any) error {
	data, err := store.Get(ctx, s, key)
	if err != nil {
		return missingIsDamage(key, err)
	}
	return decodeDocument(key, data, into)
}

// IgnoreExists is for writes whose content follows from their key, so that an
// earlier attempt's object is as good.
func IgnoreExists(err error) error {
	if errors.Is(err, store.ErrExists) {
		return nil
	}
	return err
}

const damageFix = "put it back from a copy of the store; `tidemark check` lists all damage"

func damaged(key, why string) error {
	return fault.New(fault.Damage, "%s is damaged: %s; %s", key, why, damageFix)
}

// misplaced is a sound object under another's key. Following it would skip history.
func misplaced(key string) error { return damaged(key, "it was written under another key") }

func missing(key string) error {
	return fault.New(fault.Damage, "%s: %w; %s", key, store.ErrNotFound, damageFix)
}

func missingIsDamage(key string, err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return missing(key)
	}
	return err
}

func unknownVersion(key string, version any) error {
	return fault.New(fault.Damage, "%s has format version %v, and this build reads only version %d; use the Tidemark that wrote it, or a later one",
		key, version, schemas.FormatVersion)
}
