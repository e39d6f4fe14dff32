package archive

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"

	"github.com/tidemark-backup/tidemark/schemas"
)

// tally measures the bytes written to it.
type tally struct {
	hash   hash.Hash
	length int64
}

func newTally() *tally { return &tally{hash: sha256.New()} }

func (t *tally) Write(p []byte) (int, error) {
	t.length += int64(len(p))
	return t.hash.Write(p)
}

func (t *tally) blob(key string) schemas.Blob {
	return schemas.Blob{Key: key, Length: t.length, SHA256: hex.EncodeToString(t.hash.Sum(nil))}
}

func (a *Archive) createBlob(ctx context.Context, key string, write func(io.Writer) error) (schemas.Blob, error) {
	t := newTally()
	err := a.store.Create(ctx, key, func(w io.Writer) error { return write(io.MultiWriter(w, t)) })
	return t.blob(key), err
}

// readBlob lets read consume as much of a blob as it likes, then checks all of
// it. Damage is reported in place of read's own error, which it may have caused.
func (a *Archive) readBlob(ctx context.Context, want schemas.Blob, read func(io.Reader) error) error {
	r, err := a.store.Open(ctx, want.Key, 0, -1)
	if err != nil {
		return missingIsDamage(want.Key, err)
	}
	defer r.Close()
	t := newTally()
	readErr := read(io.TeeReader(r, t))
	if ctx.Err() != nil {
		return errors.Join(readErr, ctx.Err())
	}
	if _, err := io.Copy(t, r); err != nil {
		return fmt.Errorf("read %s: %w", want.Key, err)
	}
	if t.length != want.Length {
		return damaged(want.Key, fmt.Sprintf("it has %d bytes, and was written with %d", t.length, want.Length))
	}
	if t.blob(want.Key) != want {
		return damaged(want.Key, "its SHA-256 is not the one it was written with")
	}
	return readErr
}

// CheckBlob reads a blob and checks its length and hash.
func (a *Archive) CheckBlob(ctx context.Context, b schemas.Blob) error {
	return a.readBlob(ctx, b, func(io.Reader) error { return nil })
}

func hashOf(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}
